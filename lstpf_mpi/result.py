"""The result of a run, as Python's users see it."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .estimate.gaussian import Spectra
from .estimate.theory import Theory
from .exports import export
from .exports.redshifts import GivenNz
from .model.basis import CustomBasis
from .model.filters import Derivation
from .results import file
from .results.deriving import derive
from .results.resolving import resolve
from .results.solution import BOOTSTRAP_DRAWS, Solution
from .support.arrays import Array, frozen
from .support.errors import LstpfWarning
from .support.writing import check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("tracer1", "tracer2", "statistic", "sep", "value", "jackknife_samples")


def as_result(solution: Solution) -> Result:
    return Result(*(getattr(solution, name) for name in _COLUMNS), _solution=solution)


def pass_on(messages: Iterable[str]) -> None:
    """Warn from the line that called a public function."""
    for message in messages:
        warnings.warn(message, LstpfWarning, stacklevel=3)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates, one per row, with all that is needed for their covariance.

    Results come from `correlate`, `load` and `resolve`, and cannot be changed.

    Attributes
    ----------
    tracer1, tracer2, statistic, sep, value
        The columns of the data vector. ``sep`` rises within each statistic, and ``value`` is NaN
        where the pairs do not determine it.
    jackknife_samples
        The values with each patch dropped, one row per patch; none for one patch.

    Examples
    --------
    >>> result = correlate("shear.fits", min_sep=2, max_sep=16, nbins=3)
    >>> result.sep[result.select("xi_plus")].tolist()
    [2.0, 4.0, 8.0, 16.0]
    """

    tracer1: Array
    tracer2: Array
    statistic: Array
    sep: Array
    value: Array
    jackknife_samples: Array
    _solution: Solution = field(kw_only=True)

    def __post_init__(self) -> None:
        # After `dataclasses.replace`, as for blinding, files and plots must show the new columns.
        columns: dict[str, Any] = {name: frozen(getattr(self, name)) for name in _COLUMNS}
        self.__dict__.update(columns, _solution=replace(self._solution, **columns))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        statistics = ", ".join(dict.fromkeys(self.statistic))
        return f"<Result: {len(self.value)} values of {statistics}, {self.basis} basis>"

    @property
    def metadata(self) -> dict[str, Any]:
        """A copy of the run's configuration, inputs, calibration, timings and warnings."""
        return copy.deepcopy(self._solution.metadata)

    @property
    def basis(self) -> str:
        """``linear``, ``cubic``, ``bin`` or ``custom``."""
        return self._solution.basis

    @property
    def basis_error(self) -> float:
        """For a custom basis, the largest error of a function's polynomials, over its peak."""
        return self._solution.measurement.basis.error

    @property
    def edges(self) -> Array:
        """The edges of the intervals."""
        return frozen(self._solution.edges)

    @property
    def sep_units(self) -> str:
        """The unit of separations; empty if the positions are not angles."""
        return self._solution.sep_units

    @property
    def patch_centers(self) -> Array:
        """Rows of x, y, z, which are unit vectors on the sphere."""
        return frozen(self._solution.measurement.patch_centres)

    def select(
        self, statistic: str | None = None, tracer1: str | None = None, tracer2: str | None = None
    ) -> Array:
        """Return the numbers of the rows that match.

        >>> result.select("xi_minus").tolist()
        [4, 5, 6, 7]
        """
        return self._solution.select(statistic, tracer1, tracer2)

    def covariance(
        self,
        kind: str | None = None,
        *,
        rows: ArrayLike | None = None,
        spectra: Spectra | None = None,
    ) -> Array:
        """Return the ``jackknife``, ``shot`` or ``bootstrap`` covariance of all or some rows.

        The default is the jackknife, or the shot noise if the run had one patch. The kind
        ``gaussian`` takes ``spectra``: a mapping from each two tracers' names to ``(ell, c_ell)``.

        >>> result.covariance("shot", rows=result.select("xi_plus")).shape
        (4, 4)
        """
        return self._solution.covariance(kind, rows=rows, spectra=spectra)

    def error(self, kind: str | None = None, *, spectra: Spectra | None = None) -> Array:
        """Return the square root of the diagonal of `covariance`, without building it.

        >>> signal_to_noise = result.value / result.error()
        """
        return self._solution.error(kind, spectra)

    def bootstrap_samples(self, draws: int = BOOTSTRAP_DRAWS, seed: int = 0) -> Array:
        """Return the values for patches drawn with replacement, one row per draw.

        >>> result.bootstrap_samples(draws=20).shape
        (20, 12)
        """
        return self._solution.bootstrap_samples(draws, seed)

    def binned(self) -> dict[str, Array]:
        """Return the standard binned estimate (eq. 1) as columns.

        They are ``tracer1``, ``tracer2``, ``statistic``, ``sep``, ``value``,
        ``shot_error``, ``mean_sep``, ``log_mean_sep`` (exp of the mean log),
        ``weight`` and ``npairs``. For more, use ``resolve(basis="bin")``.

        >>> pair_counts = result.binned()["npairs"]
        """
        self._solution.check_not_derived("bins")
        return self._solution.measurement.binned()

    def slabs(self) -> dict[str, Array]:
        """Return xi(rp, pi) or xi(s, mu) in bins, of a run with ``pi_max`` or ``multipoles``.

        The columns are ``tracer1``, ``tracer2``, ``statistic``, ``sep``, ``pi`` or ``mu``,
        ``value``, ``shot_error``, and the data's ``weight`` and ``npairs``.

        >>> box = {"x": [1, 2, 4], "y": [1, 3, 2], "z": [5, 1, 4]}
        >>> correlate(box, period=9, nodes=[1, 4], pi_max=4, pi_bins=2).slabs()["pi"].tolist()
        [1.0, 3.0]
        """
        return self._solution.measurement.by_slab()

    def predict(self, theory: Theory) -> Array:
        """Return the expectation of each row (eq. 7) over the survey's own pairs.

        ``theory`` is a function of separation or a table ``(sep, xi)``, or a
        mapping to those from ``statistic`` or ``(tracer1, tracer2, statistic)``.
        Imaginary parts and ``gamma_x`` default to zero, and other missing rows to NaN.

        >>> expected = result.predict({"xi_plus": lambda sep: 1e-3 / sep})
        """
        return self._solution.predict(theory)

    def window(self, sep: ArrayLike) -> Array:
        """Return the matrix that turns a theory, tabulated at ``sep``, into `predict`'s values.

        Each row acts on its own statistic. The table must cover the range.

        >>> result.window([2, 3, 4.5, 7, 11, 16]).shape
        (12, 6)
        """
        return self._solution.window(sep)

    def derive(
        self,
        *,
        cosebis: int | None = None,
        band_powers: Sequence[float] | None = None,
        aperture_mass: Sequence[float] | None = None,
        pure_eb: bool = False,
        boost: bool = False,
        min_sep: float | None = None,
        max_sep: float | None = None,
    ) -> Result:
        """Return one derived statistic, by default the one that the run was told of.

        Its ``sep`` holds the mode, the multipole, the radius or the separation.

        Parameters
        ----------
        cosebis
            The number of logarithmic modes.
        band_powers
            The lowest and highest multipole, and the number of bands.
        aperture_mass
            The radii, in `sep_units`.
        pure_eb, boost
            The E and B parts of xi_plus and xi_minus; the boost factor of lenses with randoms.
        min_sep, max_sep
            A part of the range, between two of the `edges`.

        Examples
        --------
        >>> result.derive(cosebis=2)
        <Result: 4 values of cosebis_e, cosebis_b, linear basis>
        """
        derivation = Derivation(cosebis, band_powers, aperture_mass, pure_eb, boost)
        solution, notes = derive(self._solution, derivation, min_sep, max_sep)
        pass_on(notes)
        return as_result(solution)

    def null_tests(
        self, kind: str | None = None, *, spectra: Spectra | None = None
    ) -> dict[str, dict[str, float]]:
        """Return ``chi2``, ``dof`` and ``p`` for each B mode of a derived result, over all tracers.

        The arguments are as for `covariance`.

        >>> p_value = result.derive(cosebis=2).null_tests("shot")["cosebis_b"]["p"]
        """
        return self._solution.null_tests(kind, spectra)

    def curve(
        self,
        sep: ArrayLike,
        statistic: str | None = None,
        tracer1: str | None = None,
        tracer2: str | None = None,
        *,
        errors: str | None = None,
    ) -> tuple[Array, Array]:
        """Return the fitted function and its error at any separations in the range.

        The default statistic is the first. ``errors`` is as for `covariance`.

        >>> value, error = result.curve([3.0, 10.0], "xi_minus")
        """
        return self._solution.curve(sep, statistic, tracer1, tracer2, errors=errors)

    def resolve(
        self,
        *,
        basis: str | CustomBasis | None = None,
        min_sep: float | None = None,
        max_sep: float | None = None,
        nbins: int | None = None,
        nodes: Sequence[float] | None = None,
        jackknife: str | None = None,
    ) -> Result:
        """Solve the stored sums again, without the catalogue.

        The basis may be of no higher degree than the run's. The limits and
        nodes must be among `edges`, and ``nbins`` must divide the intervals.

        >>> result.resolve(basis="bin", min_sep=4)
        <Result: 6 values of xi_plus, xi_minus, xi_minus_imag, bin basis>
        """
        solution, notes = resolve(self._solution, basis, min_sep, max_sep, nbins, nodes, jackknife)
        pass_on(notes)
        return as_result(solution)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str = "curves",
        statistics: Sequence[str] | None = None,
        pair: Sequence[str] | None = None,
        scale: str | None = None,
        errors: str | None = None,
        theory: Theory | str | os.PathLike[str] | None = None,
        published: str | os.PathLike[str] | None = None,
        title: str | None = None,
        spectra: Spectra | None = None,
        overwrite: bool = False,
    ) -> Figure:
        """Return the figure that the command ``plot`` draws, and save it if given a path.

        Parameters
        ----------
        kind
            ``curves``, ``triangle``, ``correlation`` or ``patches``.
        statistics, pair
            Draw only these statistics, or these two tracers. By default all but the parity-odd.
        scale
            ``scaled`` (sep times the value), ``symlog`` or ``linear``.
        errors, spectra
            As for `covariance`.
        theory, published
            Drawn as a line and as open circles: files with sep and a column per statistic. A
            theory may also be as for `predict`.

        Examples
        --------
        >>> figure = result.plot("xi.png", theory={"xi_plus": lambda sep: 1e-3 / sep})
        """
        from .plots.figure import FigureRequest, draw

        request = FigureRequest(
            kind, statistics, pair, scale, errors, theory, published, title, spectra
        )
        return draw(self._solution, request, None if path is None else Path(path), overwrite)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        covariance: str | None = None,
        nz: GivenNz | None = None,
        naming: str = "lstpf",
        spectra: Spectra | None = None,
        theory: Theory | str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write the result for a likelihood, as the command ``export`` does; return the files.

        Parameters
        ----------
        format
            ``sacc``, ``2point``, ``table``, ``treecorr`` or ``pair-counts``; by default
            from the suffix.
        covariance, spectra
            Its kind, as for `covariance`.
        theory
            A fiducial model, as for `plot`, whose bias from the basis is taken off the values.
        nz
            Replaces the stored n(z): a file or an array, with a column of z and one of n for
            each bin, or a mapping to those from the names of tracers or bins.
        naming
            ``lstpf``, or the names that ``des`` or ``txpipe`` set-ups expect.

        Examples
        --------
        >>> [path.name for path in result.export("xi.txt")]
        ['xi.txt', 'xi_cov.txt']
        """
        paths, notes = export(
            self._solution, path, format, covariance, nz, naming, overwrite, (), spectra, theory
        )
        pass_on(notes)
        return paths

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the HDF5 file that `load` reads.

        >>> result.save("copy.h5")
        """
        check_writable(Path(path), overwrite=overwrite)
        file.write(self._solution, Path(path), overwrite)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result from its HDF5 file.

    >>> load("xi.h5").basis
    'linear'
    """
    return as_result(file.read(Path(path)))
