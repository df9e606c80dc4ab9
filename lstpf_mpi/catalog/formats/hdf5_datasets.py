"""Opening HDF5 files, and refusing datasets that HDF5 would fill in or cannot unpack."""

import contextlib
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...support.errors import InputError
from .units import decoded


def open_file(path: Path) -> Any:
    """Open without locks, which fail on Lustre and NFS, unless the caller's own files have them.

    HDF5 refuses to open one file in two ways, even through a link.
    """
    for other in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        with contextlib.suppress(OSError):
            if (access := other.get_access_plist()).get_driver() == h5py.h5fd.SEC2:
                return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))
    return h5py.File(path, "r", locking=False)


def _has_source(dataset: Any, file_name: str, name: str) -> bool:
    if file_name == ".":
        return dataset.file.get(name) is not None
    folder, given = Path(dataset.file.filename).parent, Path(file_name)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder)).split(":")
    relative = Path(given.name) if given.is_absolute() else given
    places = [Path(place, relative) for place in (*filter(None, prefixes), str(folder), ".")]
    for path in [given] * given.is_absolute() + places:  # in the order that HDF5 tries
        if path.is_file():
            access = dataset.file.id.get_access_plist()
            with h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access)) as file:
                return file.get(name) is not None
    return False


def check_readable(dataset: Any) -> None:
    creation = dataset.id.get_create_plist()
    for code, flags, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with contextlib.suppress(OSError):  # an optional filter may not have been applied
                if flags & h5py.h5z.FLAG_OPTIONAL and dataset[:1] is not None:
                    continue
            raise InputError(
                f"{dataset.name} is compressed with {decoded(name) or code}, which this HDF5 "
                "lacks; save it with zlib, or set HDF5_PLUGIN_PATH"
            )
    if not dataset.is_virtual:
        return
    sources = dataset.virtual_sources()
    for file_name, name in sorted({(each.file_name, each.dset_name) for each in sources}):
        is_pattern = "%b" in file_name + name  # such a dataset ends where its sources do
        if not is_pattern and not _has_source(dataset, file_name.replace("%%", "%"), name):
            raise InputError(
                f"the virtual dataset {dataset.name} needs {name} in {file_name}, which is missing"
            )
    if None in dataset.maxshape or (dataset.dtype.kind == "f" and np.isnan(dataset.fillvalue)):
        return
    if sum(each.vspace.get_select_npoints() for each in sources) < dataset.size:
        raise InputError(f"the virtual dataset {dataset.name} has rows without a source")
