"""Each channel as products of two fields' grids, times a harmonic of the pair's direction.

A *layer* is one real grid of a field: one of the rows of its blocks, spread. A contrast's real
layer is its data less its randoms, so that large terms cancel before they are rounded.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...model.fields import Field
from ...model.pairing import Pairing
from ...support.arrays import Array
from ..kernels import blocks
from .lags import Harmonic

# Only the values need a fine grid or a rim, unless the signal is strong; then "all" is summed
# alike. With "both", values and weights share a grid, but not the rim.
Content = Literal["all", "values", "weights", "both"]

MOST_LAYERS = 16  # in a pixel
_SAME_IN_TWINS = (blocks.COUNT_ROW, blocks.WEIGHT_ROW)
_VALUE_ROWS = (blocks.REAL_ROW, blocks.IMAG_ROW)


class Product(NamedTuple):
    """A part of a channel: a sum of (factor, the first field's layer, the second's)."""

    channel: str
    powers: int
    harmonic: Harmonic
    terms: tuple[tuple[float, int, int], ...]


def _harmonics_of_form(pairing: Pairing, statistic: str) -> dict[Harmonic, Array]:
    """Turning both values to the pair's direction makes the form a sum of up to four harmonics."""
    spins, form = (pairing.first.spin, pairing.second.spin), pairing.form(statistic)
    angles = np.linspace(0, 2 * np.pi, 2 * sum(spins) + 1, endpoint=False)
    turns = [
        np.array(
            [
                [np.cos(spin * angles), np.sin(spin * angles)],
                [-np.sin(spin * angles), np.cos(spin * angles)],
            ]
        )[:size, :size]
        for spin, size in zip(spins, form.shape, strict=True)
    ]
    turned = np.einsum("aik,ab,bjk->ijk", turns[0], form, turns[1])
    harmonics = {}
    for order in sorted({abs(spins[0] - spins[1]), sum(spins)}):
        for is_sine, wave in ((False, np.cos), (True, np.sin)):
            factors = (turned * wave(order * angles)).mean(axis=2) * (2 if order else 1)
            harmonics[Harmonic(order, is_sine)] = factors.round(12)
    return harmonics


def _products_of_statistic(pairing: Pairing, statistic: str, channel: str) -> list[Product]:
    first_rows = _VALUE_ROWS if channel == statistic else (blocks.WEIGHT_ROW,)
    return [
        Product(
            channel,
            pairing.powers[channel],
            harmonic,
            tuple(
                (float(factors[i, j]), first_rows[i], _VALUE_ROWS[j])
                for i, j in np.argwhere(factors)
            ),
        )
        for harmonic, factors in _harmonics_of_form(pairing, statistic).items()
        if factors.any()
    ]


def products_of(pairing: Pairing, content: Content) -> tuple[Product, ...]:
    data_count = blocks.DATA_COUNT_ROW if pairing.is_clustering else blocks.COUNT_ROW
    layers = {
        "pairs": (blocks.COUNT_ROW, blocks.COUNT_ROW),
        "weight": (blocks.WEIGHT_ROW, blocks.WEIGHT_ROW),
        "noise": (blocks.NOISE_ROW, blocks.NOISE_ROW),
        "data_pairs": (blocks.DATA_COUNT_ROW, data_count),
        "data_weight": (blocks.REAL_ROW, blocks.WEIGHT_ROW),
    }
    products = []
    for channel, powers in pairing.powers.items():
        is_value = channel in pairing.value_channels
        if content == ("weights" if is_value else "values"):
            continue
        if channel in layers:
            harmonic = Harmonic(0, False, keeps_step=content == "both" and not is_value)
            products.append(Product(channel, powers, harmonic, ((1.0, *layers[channel]),)))
        else:
            products += _products_of_statistic(pairing, channel.removeprefix("random_"), channel)
    return tuple(products)


def restore_randoms(pairing: Pairing, moments: Array) -> None:
    """Turn rows of moments of the layers, in which data lack their randoms, into the pairing's."""

    def add(target: str, source: str) -> None:
        into = moments[..., pairing.channels[target]]
        into += moments[..., pairing.channels[source]][..., : into.shape[-1]]

    if pairing.has_randoms:
        add("data_weight", "weight")
    for statistic in pairing.statistics if pairing.has_randoms else ():
        add(statistic, f"random_{statistic}")
        if pairing.is_clustering:
            add(statistic, "data_weight")
            add(f"random_{statistic}", "weight")


class Contribution(NamedTuple):
    """What one field puts on a grid."""

    spin: int
    is_contrast: bool
    rows: tuple[int, ...]


class Stack:
    """Layers that are spread together: those of one field, and of its twins."""

    def __init__(self, layers: list[tuple[int, int]]) -> None:
        """Each layer is a field and a row."""
        self.layers, self.fields = layers, sorted({field for field, _ in layers})
        self.planes, self.width = (len(layers) + 1) // 2, pixel_width(len(layers))

    def contributions(self, fields: Sequence[Field]) -> tuple[Contribution, ...]:
        return tuple(
            Contribution(
                fields[n].spin,
                fields[n].has_randoms,
                tuple(row for field, row in self.layers if field == n),
            )
            for n in self.fields
        )


def pixel_width(layers: int) -> int:
    """Return how many numbers a pixel has room for: a whole vector."""
    return max(1 << (layers - 1).bit_length(), 2)


def _stack_up(used: set[tuple[int, int]], twins: Sequence[int]) -> tuple[list[Stack], Array]:
    """Return the stacks for some layers, and each layer's place in them by field and row."""
    stand_ins = {(n, row): (twins[n] if row in _SAME_IN_TWINS else n, row) for n, row in used}
    stacks: list[Stack] = []
    for first in sorted(set(twins)):
        layers = sorted({each for each in stand_ins.values() if twins[each[0]] == first})
        stacks += [Stack(layers[n : n + MOST_LAYERS]) for n in range(0, len(layers), MOST_LAYERS)]
    places, start = np.zeros((len(twins), blocks.TOTALS_ROW), np.int64), 0
    for stack in stacks:
        places[tuple(np.transpose(stack.layers))] = start + np.arange(len(stack.layers))
        start += 2 * stack.planes
    for layer, stand_in in stand_ins.items():
        places[layer] = places[stand_in]
    return stacks, places


class Workload:
    """The layers and products that some pairings need, for one content of a grid."""

    def __init__(
        self,
        pairings: list[Pairing],
        ends: list[tuple[int, int]],
        twins: Sequence[int],
        content: Content,
    ) -> None:
        self.pairings, self.ends = pairings, ends
        shapes: dict[object, tuple[Product, ...]] = {}
        self.products = []
        for pairing in pairings:
            shape = pairing.statistics, *((f.kind, f.spin) for f in (pairing.first, pairing.second))
            if shape not in shapes:
                shapes[shape] = products_of(pairing, content)
            self.products.append(shapes[shape])

        used: set[tuple[int, int]] = set()
        self.powers: dict[Harmonic, int] = {}  # the most of each harmonic
        for (first, second), products in zip(ends, self.products, strict=True):
            for product in products:
                for _, a, b in product.terms:
                    used |= {(first, a), (second, b)}
                self.powers[product.harmonic] = max(
                    self.powers.get(product.harmonic, 0), product.powers
                )
        self.stacks, self.places = _stack_up(used, twins)
        self.plane_count = sum(stack.planes for stack in self.stacks)
        every_product = [product for products in self.products for product in products]
        self.term_count = sum(len(product.terms) for product in every_product)
        self.kernel_count = sum(product.powers for product in every_product)  # for each interval
