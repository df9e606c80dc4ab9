"""The columns of the data frames that pandas stores in HDF5, in blocks of one type each."""

import pickletools
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .table import with_missing
from .units import decoded


class Part:
    """One column of a dataset: a field, a place in a block, or both."""

    def __init__(
        self, dataset: Any, field: str | None, place: int | None = None, labels: Any = None
    ) -> None:
        self.dataset, self.field, self.place, self.labels = dataset, field, place, labels
        self.dtype = dataset.dtype[field] if field else dataset.dtype
        self.shape = dataset.shape
        if place is not None:
            self.dtype, self.shape = self.dtype.base, self.shape[:1]

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, rows: slice) -> Array:
        values: Array = (self.dataset.fields(self.field) if self.field else self.dataset)[rows]
        if self.place is not None:
            values = values.reshape(len(values), -1)[:, self.place]
        if self.labels is not None:  # a categorical column stores codes
            return with_missing(self.labels["values"][values], values < 0)
        return values


class Unreadable:
    """A column that is an error only if it is used."""

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def __len__(self) -> int:
        raise InputError(self.reason)


def _pickled_names(pickled: bytes) -> list[str]:
    """List the names in a pickle without loading it, which could run code."""
    return [
        str(argument)
        for code, argument, _ in pickletools.genops(bytes(pickled))
        if any(kind in code.name for kind in ("UNICODE", "STRING", "INT", "LONG1"))
    ]


def fixed_columns(group: Any) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for block in range(group.attrs["nblocks"]):
        values = group[f"block{block}_values"]
        for place, name in enumerate(map(decoded, group[f"block{block}_items"][:])):
            columns[name] = (
                Part(values, None, place)
                if values.dtype.kind != "O" and values.attrs.get("transposed")
                else Unreadable(
                    f"pandas has pickled column '{name}', or it is empty; "
                    "save the frame with format='table'"
                )
            )
    return {name: columns[name] for name in map(decoded, group["axis0"][:])}


def table_columns(group: Any) -> dict[str, Any]:
    """Return the dataset's own fields, and then the columns that its blocks hold."""
    dataset = group["table"]
    own, in_blocks = {}, {}
    for field in dataset.dtype.names:
        labels = group.get(f"meta/{field}/meta/table")
        if field.startswith("values_block_"):
            own[field] = Part(
                dataset, field, 0 if np.prod(dataset.dtype[field].shape) == 1 else None
            )
            for place, name in enumerate(_pickled_names(dataset.attrs[f"{field}_kind"])):
                in_blocks[name] = Part(dataset, field, place, labels)
        else:
            own[field] = Part(dataset, field, labels=labels)
    return own | in_blocks
