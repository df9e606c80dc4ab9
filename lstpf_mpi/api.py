"""The Python call."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .catalog.description import Catalog, Source
from .domain.inputs.request import make_request
from .model.basis import CustomBasis
from .parallel.report import Reporter
from .parallel.team import Team
from .result import Result, as_result, pass_on
from .run import pipeline

if TYPE_CHECKING:
    from astropy.cosmology import FLRW
    from mpi4py import MPI


def correlate(
    catalog: Catalog | Source | Sequence[Catalog],
    catalog2: Catalog | Source | None = None,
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
    patch_centers: Source | ArrayLike | None = None,
    jackknife: str = "match",
    tolerance: float | None = None,
    verify: bool | float = False,
    strict: bool = False,
    cosebis: int | None = None,
    band_powers: Sequence[float] | None = None,
    aperture_mass: Sequence[float] | None = None,
    period: float | Sequence[float] | None = None,
    cosmology: str | float | FLRW | None = None,
    pi_max: float | None = None,
    pi_bins: int | None = None,
    multipoles: Sequence[int] | None = None,
    mu_bins: int | None = None,
    delta_sigma: bool = False,
    physical: bool = False,
    redshift_margin: float | None = None,
    boost_correction: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 600.0,
    resume: bool = False,
    comm: MPI.Comm | None = None,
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
        Use grids or the tree, with at most this rms error in units of the shot noise.
    verify
        Measure the approximation's error on this share of the tile pairs; True is 0.01.
    strict
        Refuse rows with NaN or infinite values, where the default drops them.
    cosebis, band_powers, aperture_mass
        The statistic that `Result.derive` will be asked for. Without ``nbins`` or
        ``nodes``, the run then takes the cubic basis on intervals that suit it.
    period
        The side of a periodic box, or one for each axis. Counts then need no randoms.
    cosmology
        Turns the role ``redshift`` into distances in Mpc/h: a flat astropy cosmology, the
        name of one, or Omega_m. With ``delta_sigma`` the default is ``Planck15``.
    pi_max, pi_bins
        Sum along the line of sight up to this distance, in so many slabs (10), for ``wp``
        and for intrinsic alignments.
    multipoles, mu_bins
        Fit these even multipoles, and also keep so many bins (10) of mu.
    delta_sigma
        Measure the excess surface density around lenses, in h Msun / pc**2.
    physical, redshift_margin, boost_correction
        For that: physical in place of comoving units; the least by which a source's redshift
        must pass its lens's; and whether to multiply by the boost factor.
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

    Examples
    --------
    >>> correlate("shear.fits", min_sep=2, max_sep=16, nbins=3, basis="cubic")
    <Result: 12 values of xi_plus, xi_minus, xi_minus_imag, cubic basis>
    """
    arguments, team = dict(locals()), Team(comm)
    try:
        with team.together():
            request = make_request(catalog, catalog2, arguments)
        report = Reporter(sys.stderr if verbose and team.rank == 0 else None)
        # Ranks already fill the cores, so BLAS must not start threads of its own.
        with threadpool_limits(1 if team.size > 1 else None):
            solution = pipeline.run(team, request, report)
    finally:
        team.close()
    pass_on(() if verbose else solution.metadata["warnings"])
    return as_result(solution)
