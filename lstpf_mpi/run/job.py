"""A run once its catalogues are read: what is known, and what follows from it."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..domain.box.randoms import AnalyticRandoms
from ..domain.inputs.survey import Survey
from ..engines.base import Engine, Problem
from ..engines.tiling import Tiling
from ..estimate.sums import Sums
from ..model.basis import Basis
from ..model.cosmology import Cosmology
from ..model.intervals import RADIANS_PER, Intervals
from ..model.pairing import Pairing
from ..model.settings import Settings
from ..parallel.report import byte_size
from ..results.measurement import Measurement
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.version import __version__
from .checkpoint import PLAN, PORTABLE_ROWS, ROWS, Fingerprint, digest
from .summation import split_sums, sum_shapes

MAX_SUMS_BYTES = 8e9


def check_size(pairings: list[Pairing], patches: int, intervals: int) -> None:
    size = 8 * sum(int(np.prod(shape)) for shape in sum_shapes(pairings, patches, intervals))
    if size > MAX_SUMS_BYTES:
        raise InputError(
            f"{len(pairings)} correlations with {intervals} intervals and {patches} patches need "
            f"{byte_size(size)} of sums on every rank; the limit is {byte_size(MAX_SUMS_BYTES)}"
        )


def _spelled_out(pairing: Pairing) -> str:
    """Describe a pairing in the very words whose checksum stored checkpoints hold."""
    first, second = (
        f"Field(name={field.name!r}, kind={field.kind.name!r}, spin={field.spin})"
        for field in (pairing.first, pairing.second)
    )
    return f"Pairing(first={first}, second={second}, degree={pairing.degree})"


@dataclass
class Job:
    settings: Settings
    survey: Survey
    problem: Problem
    engine: Engine
    cosmology: Cosmology | None = None
    analytic_randoms: AnalyticRandoms | None = None

    @property
    def basis(self) -> Basis:
        return self.problem.basis

    @property
    def pairings(self) -> list[Pairing]:
        return self.problem.pairings

    @property
    def tiling(self) -> Tiling:
        return self.problem.tiling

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
        shape = [intervals.geometry.name, intervals.spacing, intervals.metric, intervals.units]
        values = ("angle_units", "flip_g1", "flip_g2", "c", "m", "response", "subtract_mean")
        # What only some runs have is left out of the others, whose checksums must not change.
        frames = [[each["coordinates"], each["polarisation"]] for each in inputs]
        frames = [] if set(np.ravel(np.array(frames, object))) <= {None, "equatorial"} else frames
        return {
            ROWS: digest([record["fingerprint"] for record in inputs]),
            PORTABLE_ROWS: digest([record["portable_fingerprint"] for record in inputs]),
            "calibration": digest(
                [[record["options"][name] for name in values] for record in inputs] + frames
            ),
            "intervals": digest(
                [f"{edge:.12g}" for edge in intervals.edges], shape + self._distance_settings()
            ),
            "basis": digest(self.basis.degree, self.basis.jump),
            "correlations": digest([_spelled_out(pairing) for pairing in self.pairings]),
            "tolerance": digest(float(self.settings.tolerance or 0)),
            "patches": digest(self.tiling.patches, self.tiling.counts, self.engine.tasks),
        } | ({PLAN: self.engine.stored_plan} if self.engine.stored_plan else {})

    def _distance_settings(self) -> list[Any]:
        settings, lensing, slabs = self.settings, self.problem.lensing, self.settings.slabs
        found: list[Any] = [*self.intervals.geometry.period, *[repr(slabs)] * bool(slabs)]
        if self.cosmology:
            found += [f"{distance:.9g}" for distance in self.cosmology.distances[::512]]
        if lensing:
            found += [settings.physical, lensing.margin, settings.boost_correction]
            found += [digest(*map(np.ascontiguousarray, lensing.distributions.values()))]
        return found

    def measurement(self, flat_sums: Array) -> Measurement:
        """With analytic randoms, this completes the sums in place."""
        if self.analytic_randoms:
            self.analytic_randoms.fill(split_sums(flat_sums, self.shapes))
        fields, weights = self.survey.fields, self.tiling.patch_weights
        rounding = self.engine.rounding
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
            "typical_weights": self.survey.typical_weights,
            "method": self.engine.name,
            "bands": self.engine.record(),
        } | ({"cosmology": self.cosmology.name} if self.cosmology else {})

    def _patch_size_with_distances(self) -> float:
        """Return the patches' median angle across, times a typical distance."""
        positions, patches = self.tiling.footprint[:, :3].astype(float), self.tiling.footprint[:, 3]
        distances, lensing = np.linalg.norm(positions, axis=1).clip(1e-30), self.problem.lensing
        directions = positions / distances[:, None]
        sides = [np.ptp(directions[patches == patch], axis=0) for patch in np.unique(patches)]
        distance = self.intervals.reach / lensing.typical_reach if lensing else np.median(distances)
        return float(np.median(np.linalg.norm(sides, axis=1)) / np.sqrt(2) * distance)

    def patch_size(self) -> float:
        """Return the median width of the patches, as a separation."""
        if self.intervals.geometry.of_patches != self.intervals.geometry:
            return self._patch_size_with_distances()
        tiles = np.flatnonzero(self.tiling.counts.any(axis=0))
        groups = np.split(tiles, np.flatnonzero(np.diff(self.tiling.patches[tiles])) + 1)
        width = np.median([self.tiling.diagonal(group) for group in groups]) / np.sqrt(
            self.intervals.geometry.dimensions
        )
        return float(self.intervals.sep_at_distance(width))

    def no_pairs_error(self) -> InputError:
        intervals = self.intervals
        extent = float(intervals.sep_at_distance(self.tiling.extent))
        low, high = (intervals.describe(edge) for edge in intervals.edges[[0, -1]])
        if self.problem.lensing:
            return InputError(
                f"no source lies behind a lens and between {low} and {high} Mpc/h from it; check "
                "the redshifts and --redshift-margin, and that the catalogues overlap"
            )
        message = (
            f"no pairs lie between {low} and {high}. The catalogue's extent is "
            f"about {intervals.describe(float(f'{extent:.2g}'))}"
        )
        if intervals.geometry.is_curved:
            degrees = extent * RADIANS_PER[intervals.units] / RADIANS_PER["deg"]
            message += (
                f" ({degrees:.2g} deg); check the units, --sep-units for the range and "
                "--angle-units for RA and Dec"
            )
        elif intervals.geometry.is_on_sky:
            message += "; min_sep and max_sep are in Mpc/h, or in the units of r"
        else:
            message += "; min_sep and max_sep are in the same units as x and y"
        return InputError(
            message + ("" if self.pairings[0].auto else ". Do the catalogues overlap?")
        )
