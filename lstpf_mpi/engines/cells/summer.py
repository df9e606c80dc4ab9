"""Summing the moments of every pairing over lists of tile pairs."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.band import Band
from ...model.fields import POINT_COLUMNS, POSITION, Field
from ...model.intervals import Intervals
from ...model.pairing import Pairing
from ...support.arrays import Array
from ..kernels.library import GENERAL, Kernels
from ..kernels.tables import Tables
from ..kernels.variant import Variant
from .forest import BlockFormat, Forest, OwnedPoints, grow_forest
from .rule import OpeningRule
from .walk import TREE_PLACE, WalkRules, make_workspace, sum_tile_pairs

_MOST_DIRECT_EDGES = 24  # with more, the walk's tables find a slot sooner
_TIMED_POINTS, _TIMINGS = 320, 16  # the points are in each of two tiles
RUN_COLUMNS = 3  # of a run of blocks: the addresses of its positions and values, and its length


class WalkMethod(NamedTuple):
    """All that decides how two trees are summed."""

    intervals: Intervals
    block_format: BlockFormat
    tables: Tables
    rule: OpeningRule | None  # without one, every cell is opened
    values_only: bool = False  # leaves out the channels of counts, weights and noise
    band: Band | None = None  # that those intervals are, if they are not all


def unscaling(pairing: Pairing, first: int, second: int, block_format: BlockFormat) -> Array:
    """Return, per moment, the factor that undoes the scaling of weights and values."""
    weights, values = block_format.weight_scales, block_format.value_scales
    factors = np.empty(pairing.moment_count)
    for name, moments in pairing.channels.items():
        if name.endswith("pairs"):
            factors[moments] = 1
        elif name.endswith("weight"):
            factors[moments] = 1 / (weights[first] * weights[second])
        else:
            factors[moments] = (values[first] * values[second]) ** (-2 if name == "noise" else -1)
    return factors


def find_trees(forests: tuple[Forest, Forest], fields: int, tile_patches: Array) -> Array:
    """Return a `TREE_PLACE` by field and tile. Its node is -1 where neither forest has the tree."""
    own, halo = (forest.directory(fields, len(tile_patches)) for forest in forests)
    places = np.empty((fields, len(tile_patches)), TREE_PLACE)
    places["forest"] = in_halo = own[..., 0] < 0
    places["node"], places["block"] = np.where(
        in_halo, halo.transpose(2, 0, 1), own.transpose(2, 0, 1)
    )
    places["patch"] = tile_patches
    return places


def leaf_runs(forests: tuple[Forest, Forest], places: Array) -> Array:
    """Return the leaves of the trees at some places as runs of blocks, empty if there is none."""
    runs = np.zeros((*places.shape, RUN_COLUMNS), np.int64)
    for number, forest in enumerate(forests):
        is_here = (places["forest"] == number) & (places["node"] >= 0)
        here = places[is_here]
        addresses = [array.ctypes.data + here["block"] * array.strides[0] for array in forest[2:]]
        runs[is_here] = np.column_stack([*addresses, forest.nodes["leaves"][here["node"]]])
    return runs


def _walk_rules(method: WalkMethod) -> WalkRules:
    is_curved, rule = method.intervals.geometry.is_curved, method.rule
    never_near = np.zeros(len(method.tables.slots))
    if rule is None:
        nothing = np.zeros((0, 0, 2))
        return WalkRules(
            True, is_curved, nothing.astype(np.float32), nothing, never_near, 0.0, np.zeros(0)
        )
    near_radii = rule.near_radii if method.block_format.single else never_near
    edges = method.intervals.distance(method.intervals.edges) * method.block_format.length_scale
    is_direct = not rule.has_proxies and len(edges) <= _MOST_DIRECT_EDGES
    return WalkRules(
        False,
        is_curved,
        rule.limits,
        rule.lone_steps,
        near_radii,
        rule.slice_thickness,
        edges if is_direct else np.zeros(0),
    )


class Summer:
    """The kernels of a run, bound to one rank's own and halo trees."""

    def __init__(
        self,
        fields: Sequence[Field],
        pairings: Sequence[Pairing],
        method: WalkMethod,
        forests: tuple[Forest, Forest],
        tile_patches: Array,
    ) -> None:
        block_format = method.block_format
        self.forests, self.lanes = forests, block_format.lanes
        self.workspace = make_workspace(method.tables, method.rule, *forests)
        self.rules = _walk_rules(method)
        self.places = find_trees(forests, len(fields), tile_patches)
        self.band = method.band or Band(0, len(method.intervals))
        degree = pairings[0].degree
        tapers = self.band.tapers(degree)
        powers = max([*pairings[0].powers.values(), *map(len, tapers)])
        self.shares = self.band.shares(degree, powers)[: len(self.band) * bool(tapers)]

        kernels: dict[Variant, Kernels] = {}
        self.by_pairing = []
        for pairing in pairings:
            variant = Variant.of(
                pairing,
                method.intervals,
                self.lanes,
                block_format.single,
                tapers,
                method.values_only,
            )
            if variant not in kernels:
                kernels[variant] = Kernels(variant, method.tables)
                if method.rule is None:
                    kernels[variant].load(GENERAL)
            first, second = fields.index(pairing.first), fields.index(pairing.second)
            scales = unscaling(pairing, first, second, block_format)
            for name in set(pairing.channels) - set(pairing.value_channels):
                scales[pairing.channels[name]] *= not method.values_only
            self.by_pairing.append((first, second, kernels[variant], scales))

    def add(self, tile_pairs: Array, sums: Sequence[Array]) -> int:
        """Add some tile pairs to each pairing's sums, and count the pairs evaluated."""
        reversed_pairs = tile_pairs[tile_pairs[:, 0] != tile_pairs[:, 1], ::-1]
        both_ways = np.concatenate([tile_pairs, reversed_pairs])
        block_pairs = 0.0
        for (first, second, kernels, scales), target in zip(self.by_pairing, sums, strict=True):
            tree_pairs = self.places[[first, second], tile_pairs if first == second else both_ways]
            block_pairs += sum_tile_pairs(
                tree_pairs[(tree_pairs["node"] >= 0).all(axis=1)],
                self.forests,
                self.rules,
                self.workspace,
                kernels.addresses,
                kernels.arguments,
                kernels.histogram,
                kernels.histogram_places,
                scales,
                self.shares,
                target,
                self.band.start,
            )
            kernels.check_loading()
        return round(block_pairs * self.lanes**2)


def _two_clouds(intervals: Intervals) -> Array:
    """Make up two tiles of points, all of whose pairs are in range."""
    geometry, (nearest, reach) = intervals.geometry, intervals.distance(intervals.edges[[0, -1]])
    between = (nearest + reach) / 2
    width = 0.15 * min(between, 2 * (reach - between))
    coordinates = np.random.default_rng(0).uniform(0, width, (3, 2 * _TIMED_POINTS))
    coordinates[0, _TIMED_POINTS:] += geometry.span(between)
    points = np.ones((2 * _TIMED_POINTS, POINT_COLUMNS))
    points[:, POSITION] = geometry.positions(dict(zip(geometry.roles, coordinates, strict=False)))
    return points


def measure_rate(fields: Sequence[Field], pairings: Sequence[Pairing], method: WalkMethod) -> float:
    """Time the kernels on a few made-up points, and return their pairs per second."""
    ones = np.ones(len(fields))
    plain = replace(method.block_format, rotation=None, weight_scales=ones, value_scales=ones)
    owned = OwnedPoints(_two_clouds(method.intervals), np.full(2, _TIMED_POINTS))
    forests = grow_forest(fields, [owned] * len(fields), plain), plain.empty_forest()
    # With slices there would be next to nothing to time.
    method = method._replace(
        band=method.band and replace(method.band, start=0, stop=len(method.band)),
        block_format=plain,
        rule=method.rule and method.rule._replace(sliced_radius=0.0),
    )
    timed = pairings[:: len(pairings) // 4 + 1]
    summer = Summer(fields, timed, method, forests, np.zeros(2, int))
    sums = [np.zeros((1, 2, len(method.intervals), each.moment_count)) for each in timed]
    rates = []
    for _ in range(_TIMINGS):
        start = time.perf_counter()
        evaluations = summer.add(np.array([[0, 1]]), sums)
        rates.append(max(evaluations, 1) / (time.perf_counter() - start))
    return max(rates)
