"""The least-squares estimate of one pairing, and its shot noise."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..model.basis import Basis
from ..support.arrays import Array
from .normal import NormalMatrix, Rows, apply_rows, band_matrix, band_times, dense_rows, project
from .sums import Sums, Totals

_COLUMNS_AT_ONCE = 256


class Fit:
    """Solves a pairing's sums in a basis, and reads some combinations of the parameters.

    Results run over the pairing's statistics in turn, and within each over the rows.
    """

    def __init__(self, sums: Sums, basis: Basis, rows: Rows | None = None) -> None:
        self.sums, self.basis, self.pairing = sums, basis, sums.pairing
        self.rows = basis.value_rows() if rows is None else rows
        compensated = self.pairing.has_randoms and not self.pairing.is_clustering
        is_own = compensated and not self.pairing.is_boosted
        self.weight_channel = "data_weight" if is_own else "weight"

    @property
    def along_sep(self) -> "Fit":
        """The fit to all pairs in separation alone, whatever slabs they have."""
        return self

    @property
    def rounding(self) -> float:
        return self.sums.rounding

    def channel(self, sample: Totals, name: str) -> Array:
        return sample.moments[:, self.pairing.channels[name]]

    def _matrix(self, sample: Totals, channel: str) -> NormalMatrix:
        full_weights = self.channel(self.sums.total, channel)[:, 0]
        return NormalMatrix(self.basis, self.channel(sample, channel), full_weights, self.rounding)

    @cached_property
    def matrix(self) -> NormalMatrix:
        """A of the whole survey."""
        return self._matrix(self.sums.total, self.weight_channel)

    def right_sides(self, sample: Totals, prefix: str = "") -> Array:
        """Return b, with a column for each statistic."""
        statistics = self.pairing.statistics
        if not (self.pairing.is_clustering or self.pairing.is_boosted):
            moments = [self.channel(sample, prefix + name) for name in statistics]
            return np.column_stack([project(self.basis, each) for each in moments])
        # Landy-Szalay: DD - DR - RD + RR, each term scaled to the total weight of RR. Where only
        # the first field is counts, that is the data's term less the randoms'.
        used = slice(None) if self.pairing.is_clustering else slice(1, 2)
        norms, columns = sample.norms[:, used], []
        with np.errstate(divide="ignore", invalid="ignore"):
            scales = sample.norms[1, 1] / norms * np.array([[1, -1], [-1, 1]])[:, : norms.shape[1]]
            for name in statistics:
                channels = np.array([[name, "data_weight"], [f"random_{name}", "weight"]])
                terms = zip(channels[:, : norms.shape[1]].flat, scales.flat, strict=True)
                columns.append(
                    sum(x * project(self.basis, self.channel(sample, term)) for term, x in terms)
                )
        has_data = np.all(norms > 1e-12 * self.sums.total.norms[:, used])
        return np.where(has_data, np.column_stack(columns), np.nan)

    def values(self, sample: Totals | None = None) -> Array:
        matrix = self.matrix if sample is None else self._matrix(sample, self.weight_channel)
        sample = sample or self.sums.total
        values = matrix.read(self.rows, self.right_sides(sample))
        if self.weight_channel == "data_weight":
            values -= self._matrix(sample, "weight").read(
                self.rows, self.right_sides(sample, "random_")
            )
        return values.T.ravel()

    def _shot_columns(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield the inverse of A times some rows, and X'W Sigma WX times that."""
        noise = band_matrix(
            self.basis, self.pairing.noise_share * self.channel(self.sums.total, "noise")
        )
        for start in range(0, len(self.rows[0]), _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            solved = self.matrix.solve(
                dense_rows((self.rows[0][part], self.rows[1][part]), self.basis.size).T
            )
            yield part, solved, band_times(noise, solved)

    def shot_variance(self) -> Array:
        variance = np.concatenate([np.einsum("pn,pn->n", a, b) for _, a, b in self._shot_columns()])
        variance = np.where(self.matrix.determines(self.rows), np.maximum(variance, 0), np.nan)
        return np.tile(variance, len(self.pairing.statistics))

    def shot_block(self) -> Array:
        """Return the shot-noise covariance within one statistic; it is the same for each."""
        block = np.hstack(
            [apply_rows(self.rows, self.matrix.solve(b)) for _, _, b in self._shot_columns()]
        )
        return (block + block.T) / 2
