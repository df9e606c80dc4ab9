"""Results as the files that likelihoods read: SACC, CosmoSIS's 2point FITS and plain tables."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..results.solution import Solution
from ..support.errors import InputError, check_choice
from ..support.validation import check_flag
from ..support.writing import atomically, check_writable
from .names import NAMINGS
from .redshifts import GivenNz, distributions, nz_files
from .sacc import write_sacc
from .table import write_table
from .twopoint import write_twopoint
from .vector import ExportRequest

FORMATS = ("sacc", "2point", "table")
_BY_SUFFIX = {".sacc": "sacc", ".txt": "table", ".csv": "table", ".dat": "table"}
# What sampling costs in sigma_8, and how to compare with theory instead.
_SAMPLING_BIAS = {
    "linear": ("1.1%", "compare with Result.predict"),
    "bin": ("2.2%", "average the theory over the exported edges"),
}


def export(
    solution: Solution,
    path: str | os.PathLike[str],
    format: str | None,
    covariance: str | None,
    nz: GivenNz | None,
    naming: str,
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> tuple[list[Path], list[str]]:
    """Do `Result.export`, sparing some ``inputs``. Return the files written, and warnings."""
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

    request = ExportRequest(
        solution, solution.covariance_kind(covariance), distributions(solution, nz), naming
    )
    with atomically(path, overwrite=overwrite) as temporary:
        if format == "table":
            write_table(request, temporary, is_csv=path.suffix.lower() == ".csv")
            with atomically(paths[1], overwrite=overwrite) as beside:
                np.savetxt(beside, solution.covariance(covariance), "%.17g")
        else:
            (write_sacc if format == "sacc" else write_twopoint)(request, temporary)

    if format == "table" and nz is not None:
        request.warnings.append("a table has no place for n(z), so --nz is not used")
    if solution.basis in _SAMPLING_BIAS:
        size, remedy = _SAMPLING_BIAS[solution.basis]
        request.warnings.append(
            "a likelihood that samples its theory at the exported angles is biased for the "
            f"{solution.basis} basis (sigma_8 low by {size} with 9 intervals from 0.5' to 300'), "
            f"but not for cubic; run with --basis cubic, or {remedy}"
        )
    return paths, request.warnings
