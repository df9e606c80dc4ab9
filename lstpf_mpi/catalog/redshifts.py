"""The redshift distributions that exports carry."""

import os
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError
from .formats.files import expand, read_small_table


def read_nz(given: Any, bins: int) -> list[Array]:
    """Return rows of (z, n) for each bin, from files of z and one or more columns of n."""
    paths = expand(given)
    if paths is None:
        raise InputError(f"nz must name one or more files, not {given!r}")
    distributions = []
    for path in paths:
        table = read_small_table(path)[1]
        if table.shape[1] < 2 or len(table) < 2 or np.any(np.diff(table[:, 0]) <= 0):
            raise InputError(
                f"{os.fspath(path)}: an n(z) needs a rising column of z, and then one of n"
            )
        distributions += [table[:, [0, column]] for column in range(1, table.shape[1])]
    if len(distributions) != bins:
        raise InputError(f"nz gives {len(distributions)} distributions for {bins} bins")
    return distributions
