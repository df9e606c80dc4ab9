"""Results as the files that likelihoods read: SACC, CosmoSIS's 2point FITS and plain tables."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..results.result import Result
from ..support.errors import InputError, LstpfWarning, check_choice
from ..support.validation import check_flag
from ..support.writing import atomically, check_writable
from .names import NAMINGS
from .redshifts import distributions, nz_files
from .sacc import write_sacc
from .table import write_table
from .twopoint import write_twopoint
from .vector import Request

FORMATS = ("sacc", "2point", "table")
_BY_SUFFIX = {".sacc": "sacc", ".txt": "table", ".csv": "table", ".dat": "table"}
# What sampling costs in sigma_8, and how to compare with theory instead.
_SAMPLING_BIAS = {
    "linear": ("1.1%", "compare with Result.predict"),
    "bin": ("2.2%", "average the theory over the exported edges"),
}


def export(
    result: Result,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    covariance: str | None = None,
    nz: Any = None,
    naming: str = "lstpf",
    overwrite: bool = False,
    inputs: Iterable[Path] = (),
    warn: Callable[[str], None] | None = None,
) -> list[Path]:
    """Write a result for a likelihood, and return the files written.

    Parameters
    ----------
    format
        ``sacc``, ``2point`` or ``table``; by default from the suffix.
    covariance
        Its kind, as for `Result.covariance`.
    nz
        Replaces the stored n(z): a file or an array, with a column of z and one of n for
        each bin, or a mapping to those from the names of tracers or bins.
    naming
        ``lstpf``, or the names that ``des`` or ``txpipe`` set-ups expect.
    inputs
        Files that not even ``overwrite`` may replace.
    warn
        Takes each warning, in place of an `LstpfWarning`.
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError(f"the export's path must be a file name, not {path!r}")
    path = Path(path).expanduser()
    format = format or _BY_SUFFIX.get(path.suffix.lower())
    if format is None:
        raise InputError(f"say with --format whether {path} is to be sacc, 2point or table")
    check_choice("format", format, FORMATS)
    check_choice("naming", naming, NAMINGS)
    check_flag("overwrite", overwrite)
    paths = [path, path.with_name(f"{path.stem}_cov.txt")] if format == "table" else [path]
    protected = [*inputs, *nz_files(nz)]
    for each in paths:
        check_writable(each, overwrite=overwrite, inputs=protected)

    request = Request(result, result._kind(covariance), distributions(result, nz), naming)
    with atomically(path, overwrite=overwrite) as temporary:
        if format == "table":
            write_table(request, temporary, is_csv=path.suffix.lower() == ".csv")
            with atomically(paths[1], overwrite=overwrite) as beside:
                np.savetxt(beside, result.covariance(covariance), "%.17g")
        else:
            (write_sacc if format == "sacc" else write_twopoint)(request, temporary)

    if format == "table" and nz is not None:
        request.warnings.append("a table has no place for n(z), so --nz is not used")
    if result.basis in _SAMPLING_BIAS:
        size, remedy = _SAMPLING_BIAS[result.basis]
        request.warnings.append(
            "a likelihood that samples its theory at the exported angles is biased for the "
            f"{result.basis} basis (sigma_8 low by {size} with 9 intervals from 0.5' to 300'), "
            f"but not for cubic; run with --basis cubic, or {remedy}"
        )
    for message in request.warnings:
        if warn is None:
            warnings.warn(message, LstpfWarning, stacklevel=2)
        else:
            warn(message)
    return paths
