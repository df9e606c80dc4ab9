"""A run once its catalogues are read: what is known, and what follows from it."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import __version__
from ..domain.decomposition import Tiling
from ..domain.survey import Survey
from ..engines.cells.forest import Method, Style
from ..engines.choice import Strategy
from ..estimate.sums import Sums
from ..model.basis import Basis
from ..model.fields import Pairing
from ..model.intervals import RADIANS_PER, Intervals
from ..model.settings import Settings
from ..parallel.report import byte_size
from ..results.measurement import Measurement
from ..support.arrays import Array
from ..support.errors import InputError
from .checkpoint import PORTABLE_ROWS, ROWS, Fingerprint, digest
from .summation import split_sums, sum_shapes

MAX_SUMS_BYTES = 8e9
_ROUNDING = {False: 1e-13, True: 1e-6}


def check_size(pairings: list[Pairing], patches: int, intervals: int) -> None:
    size = 8 * sum(int(np.prod(shape)) for shape in sum_shapes(pairings, patches, intervals))
    if size > MAX_SUMS_BYTES:
        raise InputError(
            f"{len(pairings)} correlations with {intervals} intervals and {patches} patches need "
            f"{byte_size(size)} of sums on every rank; the limit is {byte_size(MAX_SUMS_BYTES)}"
        )


@dataclass
class Job:
    settings: Settings
    basis: Basis
    survey: Survey
    pairings: list[Pairing]
    tiling: Tiling
    strategy: Strategy
    exact_style: Style
    method: Method

    @property
    def intervals(self) -> Intervals:
        return self.basis.intervals

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        return sum_shapes(self.pairings, len(self.tiling.patch_labels), len(self.intervals))

    @property
    def sum_count(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.shapes)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Checksums of all that the sums depend on, under names that an error can use."""
        intervals, inputs = self.intervals, self.survey.inputs
        shape = [intervals.geometry, intervals.spacing, intervals.metric, intervals.units]
        values = ("angle_units", "flip_g1", "flip_g2", "c", "m", "response", "subtract_mean")
        return {
            ROWS: digest([record["fingerprint"] for record in inputs]),
            PORTABLE_ROWS: digest([record["portable_fingerprint"] for record in inputs]),
            "calibration": digest(
                [[record["options"][name] for name in values] for record in inputs]
            ),
            "intervals": digest([f"{edge:.12g}" for edge in intervals.edges], shape),
            "basis": digest(self.basis.degree, self.basis.jump),
            "correlations": digest([repr(pairing) for pairing in self.pairings]),
            "tolerance": digest(float(self.settings.tolerance or 0)),
            "patches": digest(self.tiling.patches, self.tiling.counts, self.strategy.tile_pairs),
        }

    def measurement(self, flat_sums: Array) -> Measurement:
        fields, weights = self.survey.fields, self.tiling.patch_weights
        rounding = _ROUNDING[self.strategy.rule is not None]
        sums = [
            Sums(
                pairing,
                by_patch,
                weights[[fields.index(pairing.first), fields.index(pairing.second)]],
                rounding,
            )
            for pairing, by_patch in zip(
                self.pairings, split_sums(flat_sums, self.shapes), strict=True
            )
        ]
        tiling = self.tiling
        return Measurement(
            self.basis,
            sums,
            self.settings.jackknife,
            tiling.patch_labels,
            tiling.patch_centres,
            tiling.footprint,
            self.survey.nz,
        )

    def metadata(self) -> dict[str, Any]:
        packages = ("numpy", "scipy", "numba", "h5py")
        versions = {name: importlib.import_module(name).__version__ for name in packages}
        return {
            "configuration": self.settings.record(),
            "versions": {"lstpf_mpi": __version__, **versions},
            "tracers": [field.name for field in self.survey.fields],
            "inputs": self.survey.inputs,
            "fingerprint": self.fingerprint,
            "rows_dropped": sum(record["rows"]["invalid"] for record in self.survey.inputs),
            "calibration": self.survey.calibration,
            "method": "exact" if self.strategy.rule is None else "tree",
        }

    def _diagonal(self, tiles: Array) -> float:
        return float(np.linalg.norm(self.tiling.lows[tiles].min(axis=0).sum(axis=0)))

    def patch_size(self) -> float:
        """Return the median width of the patches, as a separation."""
        tiles = np.flatnonzero(self.tiling.counts.any(axis=0))
        groups = np.split(tiles, np.flatnonzero(np.diff(self.tiling.patches[tiles])) + 1)
        width = np.median([self._diagonal(group) for group in groups]) / np.sqrt(
            self.intervals.dimensions
        )
        return float(self.intervals.sep_at_distance(width))

    def no_pairs_error(self) -> InputError:
        intervals = self.intervals
        extent = float(
            intervals.sep_at_distance(self._diagonal(self.tiling.counts.sum(axis=0) > 0))
        )
        low, high = (intervals.describe(edge) for edge in intervals.edges[[0, -1]])
        message = (
            f"no pairs lie between {low} and {high}. The catalogue's extent is "
            f"about {intervals.describe(float(f'{extent:.2g}'))}"
        )
        if intervals.on_sphere:
            degrees = extent * RADIANS_PER[intervals.units] / RADIANS_PER["deg"]
            message += (
                f" ({degrees:.2g} deg); check the units, --sep-units for the range and "
                "--angle-units for RA and Dec"
            )
        else:
            message += "; min_sep and max_sep are in the same units as x and y"
        return InputError(
            message + ("" if self.pairings[0].auto else ". Do the catalogues overlap?")
        )
