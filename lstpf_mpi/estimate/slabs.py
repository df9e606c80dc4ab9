"""Estimates from slabs: sums along the line of sight, and multipoles.

Each is an ordinary fit, in which every interval appears once for each slab or value of mu.
"""

from dataclasses import replace

import numpy as np

from ..model.basis import Basis
from ..support.arrays import Array
from .fit import Fit
from .normal import Rows
from .sums import Sums, Totals


class SlabFit(Fit):
    """Fits each slab by itself. Results run over the slabs, and within each over the rows."""

    def __init__(self, sums: Sums, basis: Basis, rows: Rows | None = None) -> None:
        self._along_sep = Fit(sums, basis, rows)
        super().__init__(sums, *self._extended(basis, self._along_sep.rows))

    @property
    def along_sep(self) -> Fit:
        return self._along_sep

    def _extended(self, basis: Basis, rows: Rows) -> tuple[Basis, Rows]:
        count, (columns, entries) = self._along_sep.pairing.slabs.count, rows
        starts = basis.size * np.arange(count)
        first, pieces = np.add.outer(starts, basis.first), np.tile(basis.pieces, (count, 1, 1))
        extended = replace(basis, sep=np.tile(basis.sep, count), first=first.ravel(), pieces=pieces)
        return extended, (
            np.vstack([columns + start for start in starts]),
            np.tile(entries, (count, 1)),
        )

    def _rows_of(self, sample: Totals, name: str) -> Array:
        """Return a channel as [row, interval, power]."""
        rows = sample.moments.reshape(len(sample.moments), -1, self.pairing.row_length)
        return rows[..., self.pairing.channels[name]].swapaxes(0, 1)

    def channel(self, sample: Totals, name: str) -> Array:
        slabs = self._rows_of(sample, name)[self.pairing.slabs.slab_rows]
        return slabs.reshape(-1, slabs.shape[2])


class ProjectedFit(SlabFit):
    """Adds up the slabs' fits, from -pi_max to pi_max."""

    def _extended(self, basis: Basis, rows: Rows) -> tuple[Basis, Rows]:
        slabs, (extended, by_slab) = (
            self._along_sep.pairing.slabs,
            super()._extended(basis, rows),
        )
        columns, entries = (np.hstack(np.split(each, slabs.count)) for each in by_slab)
        return extended, (columns, entries * 2 * slabs.edges[1])


class MultipoleFit(SlabFit):
    """Fits the sum of f(s) L(mu) over the Legendre polynomials L, each with a function f."""

    def _extended(self, basis: Basis, rows: Rows) -> tuple[Basis, Rows]:
        slabs, (columns, entries) = self._along_sep.pairing.slabs, rows
        mu, count = slabs.mu_quadrature[0], len(slabs.multipoles)
        legendre = np.polynomial.legendre.legvander(mu, slabs.mu_powers)[:, slabs.multipoles]
        # A node's multipoles are neighbours among the parameters, which keeps A banded.
        pieces = np.einsum("kqm,jl->jkqlm", basis.pieces, legendre)
        extended = replace(
            basis,
            sep=np.repeat(basis.sep, count),
            first=np.tile(basis.first * count, len(mu)),
            pieces=pieces.reshape(len(mu) * len(basis.pieces), -1, basis.degree + 1),
        )
        columns = np.vstack([columns * count + number for number in range(count)])
        return extended, (columns, np.tile(entries, (count, 1)))

    @property
    def rounding(self) -> float:
        """The polynomials are differences of the powers of mu."""
        return self.sums.rounding * 4.0**self.pairing.slabs.mu_powers

    def channel(self, sample: Totals, name: str) -> Array:
        moments = np.tensordot(self.pairing.slabs.mu_quadrature[1], self._rows_of(sample, name), 1)
        return moments.reshape(-1, moments.shape[2])


def make_fit(sums: Sums, basis: Basis, rows: Rows | None = None) -> Fit:
    slabs = sums.pairing.slabs
    return (ProjectedFit if slabs.pi_max else MultipoleFit if slabs else Fit)(sums, basis, rows)
