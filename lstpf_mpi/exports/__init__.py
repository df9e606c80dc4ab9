"""Results as the files that likelihoods read: SACC, CosmoSIS's 2point FITS and plain tables."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..estimate.gaussian import Spectra
from ..estimate.theory import Theory, find_curve
from ..results.reference import read_theory
from ..results.solution import Solution
from ..support.errors import InputError, check_choice
from ..support.validation import check_flag
from ..support.writing import atomically, check_writable
from .names import NAMINGS
from .per_pairing import pair_count_tables, suffixes, treecorr_tables
from .redshifts import GivenNz, distributions, nz_files
from .sacc import write_sacc
from .table import write_table
from .twopoint import write_twopoint
from .vector import ExportRequest

FORMATS = ("sacc", "2point", "table", "treecorr", "pair-counts")
_PER_PAIRING = {"treecorr": treecorr_tables, "pair-counts": pair_count_tables}
_BY_SUFFIX = {".sacc": "sacc", ".txt": "table", ".csv": "table", ".dat": "table"}
# What sampling costs in sigma_8, and how to compare with theory instead.
_SAMPLING_BIAS = {
    "linear": ("1.1%", "compare with Result.predict"),
    "bin": ("2.2%", "average the theory over the exported edges"),
}


def _without_bias(
    solution: Solution, theory: Theory | str | os.PathLike[str], naming: str
) -> Solution:
    """Take off the values a theory's expectation less the theory at the exported angles."""
    solution.check_not_derived("a correction by --theory")
    curves = read_theory(theory, solution) if isinstance(theory, str | os.PathLike) else theory
    runs = ExportRequest(solution, "shot", {}, naming).sep.reshape(-1, solution.run_length)
    sampled = []
    for key, sep in zip(solution.correlations, runs, strict=True):
        if (curve := find_curve(curves, *key)) is None:
            raise InputError(f"the theory lacks {key[2]} of {key[0]} and {key[1]}")
        sampled.append(curve(sep))
    return replace(
        solution, value=solution.value - solution.predict(curves) + np.concatenate(sampled)
    )


def export(
    solution: Solution,
    path: str | os.PathLike[str],
    format: str | None,
    covariance: str | None,
    nz: GivenNz | None,
    naming: str,
    overwrite: bool,
    inputs: Iterable[Path] = (),
    spectra: Spectra | None = None,
    theory: Theory | str | os.PathLike[str] | None = None,
) -> tuple[list[Path], list[str]]:
    """Do `Result.export`, sparing some ``inputs``. Return the files written, and warnings."""
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError(f"the export's path must be a file name, not {path!r}")
    path = Path(path).expanduser()
    format = format or _BY_SUFFIX.get(path.suffix.lower())
    if format is None:
        raise InputError(f"say with --format whether {path} is to be {', '.join(FORMATS)}")
    check_choice("format", format, FORMATS)
    check_choice("naming", naming, NAMINGS)
    check_flag("overwrite", overwrite)
    if format != "sacc" and format != "table":
        solution.check_not_derived(f"the format {format}")
    if theory is not None:
        if format in _PER_PAIRING:
            raise InputError(f"the format {format} has bins as they are, and takes no --theory")
        solution = _without_bias(solution, theory, naming)
    kind = solution.covariance_kind(covariance)
    request = ExportRequest(
        solution, kind, distributions(solution, nz), naming, spectra, theory is None
    )
    paths = [path, path.with_name(f"{path.stem}_cov.txt")] if format == "table" else [path]
    if format in _PER_PAIRING:
        paths = [path.with_stem(path.stem + suffix) for suffix in suffixes(request)]
    protected = [*inputs, *nz_files(nz)]
    for each in paths:
        check_writable(each, overwrite=overwrite, inputs=protected)
    if format in _PER_PAIRING:
        for each, text in zip(paths, list(_PER_PAIRING[format](request)), strict=True):
            with atomically(each, overwrite=overwrite) as temporary:
                temporary.write_text(text)
        return paths, request.warnings

    with atomically(path, overwrite=overwrite) as temporary:
        if format == "table":
            write_table(request, temporary, is_csv=path.suffix.lower() == ".csv")
            with atomically(paths[1], overwrite=overwrite) as beside:
                np.savetxt(beside, solution.covariance(covariance, spectra=spectra), "%.17g")
        else:
            (write_sacc if format == "sacc" else write_twopoint)(request, temporary)

    if format == "table" and nz is not None:
        request.warnings.append("a table has no place for n(z), so --nz is not used")
    if (
        solution.basis in _SAMPLING_BIAS
        and theory is None
        and "derivation" not in solution.metadata
        and solution.sep_units
    ):
        size, remedy = _SAMPLING_BIAS[solution.basis]
        request.warnings.append(
            "a likelihood that samples its theory at the exported angles is biased for the "
            f"{solution.basis} basis (sigma_8 low by {size} with 9 intervals from 0.5' to 300'), "
            f"but not for cubic; run with --basis cubic, give a fiducial --theory, or {remedy}"
        )
    return paths, request.warnings
