"""The Python call."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from threadpoolctl import threadpool_limits

from .catalog.description import Catalog
from .catalog.inspection import as_catalog
from .domain.tracers import name_catalogs
from .model.basis import CustomBasis
from .model.settings import Settings, Storage
from .parallel.report import Reporter
from .parallel.team import Team
from .results.result import Result
from .run import pipeline
from .support.errors import InputError, LstpfWarning


def arrange(
    catalog: Any, catalog2: Any = None, **options: Any
) -> tuple[list[Catalog], Settings, Storage]:
    """Sort the arguments of `correlate` into its catalogues, settings and storage."""
    is_survey = isinstance(catalog, list | tuple) and any(
        isinstance(each, Catalog) for each in catalog
    )
    catalogs = [as_catalog(each) for each in (catalog if is_survey else [catalog])]
    if catalog2 is not None:
        if is_survey:
            raise InputError("give either a list of catalogues, or two to cross-correlate")
        catalogs.append(as_catalog(catalog2))
        options["pairs"] = options.get("pairs") or [name_catalogs(catalogs)]
    storage = {
        field.name: options.pop(field.name) for field in fields(Storage) if field.name in options
    }
    return catalogs, Settings(**options), Storage(**storage)


def correlate(
    catalog: Any,
    catalog2: Any = None,
    *,
    min_sep: float | None = None,
    max_sep: float | None = None,
    nbins: int | None = None,
    nodes: Sequence[float] | None = None,
    sep_units: str | None = None,
    basis: str | CustomBasis = "linear",
    spacing: str = "log",
    metric: str = "arc",
    pairs: Sequence[Sequence[str]] | None = None,
    patches: int | None = None,
    patch_centers: Any = None,
    jackknife: str = "match",
    tolerance: float | None = None,
    verify: bool | float = False,
    strict: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 600.0,
    resume: bool = False,
    comm: Any = None,
    verbose: bool = False,
) -> Result:
    """Estimate two-point functions by least squares (Tessore 2018, eq. 6).

    Parameters
    ----------
    catalog, catalog2
        Each a `Catalog`, or a source with usual column names. One gives its
        auto-correlation and two their cross-correlation. A list of `Catalog`
        gives all the correlations among them, or those in ``pairs``.
    min_sep, max_sep, nbins
        The range, and the number of intervals in it.
    nodes
        The edges of the intervals, in place of the last three.
    sep_units
        On the sphere: ``arcmin`` (default), ``arcsec``, ``deg`` or ``rad``.
    basis
        ``linear``, ``cubic``, ``bin`` or a `CustomBasis`.
    spacing
        ``log`` or ``linear``, for both the nodes and the interpolation.
    metric
        ``arc`` or ``chord``: the measure of separation in which that is done.
    pairs
        Pairs of names of tracers or of their bins.
    patches, patch_centers
        The number of jackknife patches, or a file or array of their centres.
        By default a patch column is used, or else 64. With 1 there is no jackknife.
    jackknife
        How pairs between patches are dropped: ``match``, ``simple`` or ``mean``.
    tolerance
        Use the tree, with at most this rms error in units of the shot noise.
    verify
        Measure the tree's error on this share of the tile pairs; True is 0.01.
    strict
        Refuse rows with NaN or infinite values, where the default drops them.
    output, overwrite
        An HDF5 file to write, and whether it may replace one.
    checkpoint, checkpoint_interval, resume
        Where finished work is kept (by default beside the output), how many
        seconds apart, and whether to continue from it.
    comm
        An mpi4py communicator, all of whose ranks make this call. By default
        this process works alone.
    verbose
        Report progress on standard error.

    Returns
    -------
    Result
        The same on every rank.
    """
    arguments = dict(locals())
    options = {field.name: arguments[field.name] for field in (*fields(Settings), *fields(Storage))}
    team = Team(comm)
    try:
        with team.together():
            catalogs, settings, storage = arrange(catalog, catalog2, **options)
        report = Reporter(sys.stderr if verbose and team.rank == 0 else None)
        # Ranks already fill the cores, so BLAS must not start threads of its own.
        with threadpool_limits(1 if team.size > 1 else None):
            result = pipeline.run(team, catalogs, settings, storage, report)
    finally:
        team.close()
    for message in () if verbose else result.metadata["warnings"]:
        warnings.warn(message, LstpfWarning, stacklevel=2)
    return result
