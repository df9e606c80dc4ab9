"""HDF5 catalogues: a compound dataset, a group of columns, or columns in several groups."""

import contextlib
import json
import posixpath
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...model.intervals import unit_name
from .hdf5_datasets import check_readable, open_file
from .hdf5_pandas import Part, Unreadable, fixed_columns, table_columns
from .memory import ColumnsTable
from .table import Page, Share, Table
from .units import UNIT_KEYS, astropy_header, decoded, stated_unit

_ASTROPY_HEADER = "__table_column_meta__"


class _Hdf5Table(ColumnsTable):
    def __init__(self, sources: dict[str, Any], units: dict[str, str], *paths: str) -> None:
        super().__init__(sources, units)
        self.path, self.named_sources, self.units = paths[0], sources, units
        self.aliases = tuple(alias for path in paths for alias in (path, path.lstrip("/")))

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        sources = [self.sources[field] for field in fields]
        datasets = {getattr(source, "dataset", source) for source in sources}
        for dataset in datasets:
            if isinstance(dataset, h5py.Dataset):
                check_readable(dataset)
        if len(datasets) > 1 or not all(
            isinstance(x, Part) and x.field and x.place is None and x.labels is None
            for x in sources
        ):
            yield from super().stored(fields, share, as_text)
            return
        # One pass over a compound dataset's rows serves all the fields.
        wanted = sources[0].dataset.fields([source.field for source in sources])
        for rows in share.pages(len(sources[0])):
            page = wanted[rows]
            yield [page[source.field] for source in sources]


def _listed_units(listed: Any, names: list[str]) -> dict[str, str]:
    """Read one attribute that gives the units of all the fields."""
    if getattr(getattr(listed, "dtype", None), "names", None):
        return {name: decoded(listed[name]) for name in listed.dtype.names}
    if np.size(listed) == 1:
        text = decoded(listed)
        if unit_name(text):
            return dict.fromkeys(names, text)
        with contextlib.suppress(ValueError, AttributeError):
            return {name: str(unit) for name, unit in json.loads(text).items()}
        listed = text.split(",")
    if len(listed) != len(names):
        return {}
    return {name: decoded(unit).strip() for name, unit in zip(names, listed, strict=True)}


def _units(owner: Any, names: list[str]) -> dict[str, str]:
    """Return the units that a compound dataset or a group states for its columns."""
    attributes = owner.attrs
    units: dict[str, str] = {}
    keys = {key.lower(): key for key in attributes}
    for key in UNIT_KEYS:
        if key in attributes and not isinstance(attributes[key], h5py.Empty):
            # A group's members have no order for a list to follow.
            ordered = isinstance(owner, h5py.Dataset)
            if ordered or unit_name(decoded(attributes[key])):
                units |= _listed_units(attributes[key], names)
    for number, name in enumerate(names):
        spellings = [f"{name}_unit", f"{name}_units", f"{name}.unit", f"unit_{name}"]
        if isinstance(owner, h5py.Dataset):
            spellings += [f"tunit{number + 1}", f"field_{number}_unit", f"field_{number}_units"]
        for key in spellings:
            if key.lower() in keys:
                units[name] = decoded(attributes[keys[key.lower()]])
    header = attributes.get(_ASTROPY_HEADER, owner.file.get(f"{owner.name}.{_ASTROPY_HEADER}"))
    if header is not None:
        units |= astropy_header("\n".join(map(decoded, header[:])))[0]
    return units


def _compound(dataset: Any, path: str) -> _Hdf5Table:
    names = list(dataset.dtype.names)
    parts = {name: Part(dataset, name) for name in names}
    return _Hdf5Table(parts, _units(dataset, names), path, dataset.name)


def _rows(source: Any) -> int | None:
    return None if isinstance(source, Unreadable) else len(source)


def _joined(own: dict[str, Any], below: list[_Hdf5Table], path: str) -> dict[str, tuple[Any, str]]:
    """Name by their paths the columns below a group that could share rows with another table's."""
    parts = [own, *(table.named_sources for table in below)]
    lengths = Counter(rows for part in parts for rows in set(map(_rows, part.values())))
    return {
        posixpath.relpath(f"{table.path}/{name}", path): (source, table.units.get(name, ""))
        for table in below
        for name, source in table.named_sources.items()
        if lengths[_rows(source)] > 1
    }


def _tables_under(group: Any, path: str, depth: int = 0) -> list[_Hdf5Table]:
    """Return the tables below a group, and then the group's own."""
    pandas_type = decoded(group.attrs.get("pandas_type", ""))
    if pandas_type == "frame" and "axis0" in group:
        return [_Hdf5Table(fixed_columns(group), {}, path)]
    if pandas_type == "frame_table":
        return [_Hdf5Table(table_columns(group), {}, posixpath.join(path, "table"), path)]
    tables: list[_Hdf5Table] = []
    own, broken = {}, []
    for name, item in group.items():
        place = posixpath.join(path, name)
        if item is None:
            link = group.get(name, getlink=True)
            target = getattr(link, "filename", "this file")
            broken.append(f"{place} links to {link.path} in {target}, which cannot be opened")
            own[name] = Unreadable(broken[-1])
        elif isinstance(item, h5py.Group) and depth < 8:  # links can form loops
            tables += _tables_under(item, place, depth + 1)
        elif isinstance(item, h5py.Dataset) and item.ndim and not name.endswith(_ASTROPY_HEADER):
            if item.dtype.names:
                tables.append(_compound(item, place))
            else:
                own[name] = item
    units = _units(group, list(own))
    units |= {name: unit for name, item in own.items() if (unit := stated_unit(item, name))}
    joined = _joined(own, [_without_paths(table) for table in tables], path)
    if own or joined:
        sources = own | {name: source for name, (source, _) in joined.items()}
        units |= {name: unit for name, (_, unit) in joined.items()}
        tables.append(_Hdf5Table(sources, units, path, group.name))
        tables[-1].is_ordered, tables[-1].remark = False, "; ".join(broken)
    return tables


def _without_paths(table: _Hdf5Table) -> _Hdf5Table:
    own = {name: source for name, source in table.named_sources.items() if "/" not in name}
    return _Hdf5Table(own, table.units, table.path)


def tables_of_object(item: Any) -> list[Table]:
    """Wrap a file, group or compound dataset that the caller has open."""
    if isinstance(item, h5py.Dataset):
        return [_compound(item, item.name)] if item.dtype.names else []
    tables = _tables_under(item, item.name)
    if tables and tables[-1].path == item.name and _without_paths(tables[-1]).names:
        tables[-1].is_ordered = True  # like any other mapping of columns
        return [tables[-1]]
    return list(tables)


@contextlib.contextmanager
def open_tables(path: Path) -> Iterator[list[Table]]:
    with open_file(path) as file:
        yield list(_tables_under(file, "/"))
