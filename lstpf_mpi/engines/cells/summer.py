"""Summing the moments of every pairing over lists of tile pairs."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.fields import POINT_COLUMNS, Field, Pairing
from ...model.intervals import Intervals
from ...support.arrays import Array
from ..kernels.library import GENERAL, Kernels
from ..kernels.variant import Variant
from .forest import Forest, Holding, Method, Style, grow_forest
from .walk import NOTHING, Course, make_workspace, sum_tile_pairs


def _unscaling(pairing: Pairing, first: int, second: int, style: Style) -> Array:
    """Return, per slot, the factor that undoes the scaling of weights and values."""
    weights, values = style.weight_scales, style.value_scales
    factors = np.empty(pairing.slots)
    for name, slots in pairing.channels.items():
        if name.endswith("pairs"):
            factors[slots] = 1
        elif name.endswith("weight"):
            factors[slots] = 1 / (weights[first] * weights[second])
        else:
            factors[slots] = (values[first] * values[second]) ** (-2 if name == "noise" else -1)
    return factors


def _course(method: Method) -> Course:
    style, tables, rule = method
    on_sphere, never_flat = style.geometry == "sphere", np.zeros(len(tables.slots))
    if rule is None:
        return Course(True, on_sphere, np.zeros((0, 4)), never_flat, 0.0)
    flat_radii = rule.flat_radii if style.single else never_flat
    return Course(False, on_sphere, rule.crossings, flat_radii, rule.slice_thickness)


class Engine:
    """The kernels of a run, bound to one rank's own and halo trees."""

    def __init__(
        self,
        fields: Sequence[Field],
        pairings: Sequence[Pairing],
        intervals: Intervals,
        method: Method,
        forests: tuple[Forest, Forest],
        tile_patches: Array,
    ) -> None:
        self.style, self.tables, self.rule = method
        self.forests, self.tile_patches = forests, tile_patches
        self.workspace = make_workspace(self.tables, self.rule, *forests)
        self.course = _course(method)
        own, halo = (forest.directory(len(fields), len(tile_patches)) for forest in forests)
        in_halo = own[..., :1] < 0
        self.directory = np.concatenate([in_halo, np.where(in_halo, halo, own)], axis=-1)

        kernels: dict[Variant, Kernels] = {}
        self.stages = []
        for pairing in pairings:
            variant = Variant.of(pairing, intervals, self.style.lanes, self.style.single)
            if variant not in kernels:
                kernels[variant] = Kernels(variant, self.tables)
                if self.rule is None:
                    kernels[variant].load(GENERAL)
            first, second = fields.index(pairing.first), fields.index(pairing.second)
            scales = _unscaling(pairing, first, second, self.style)
            self.stages.append((first, second, kernels[variant], scales))

    def add(self, tile_pairs: Array, sums: Sequence[Array]) -> int:
        """Add some tile pairs to each pairing's sums, and count the pairs evaluated."""
        both_ways = np.concatenate(
            [tile_pairs, tile_pairs[tile_pairs[:, 0] != tile_pairs[:, 1], ::-1]]
        )
        work = 0.0
        for (first, second, kernels, scales), target in zip(self.stages, sums, strict=True):
            tiles = tile_pairs if first == second else both_ways
            jobs = np.empty((len(tiles), 2, 4), np.int64)
            jobs[:, :, :3] = self.directory[[first, second], tiles]
            jobs[:, :, 3] = self.tile_patches[tiles]
            jobs = jobs[(jobs[:, :, 1] >= 0).all(axis=1)]
            while True:
                cost, done, missing = sum_tile_pairs(
                    jobs,
                    self.forests,
                    self.course,
                    self.workspace,
                    kernels.addresses,
                    kernels.arguments,
                    kernels.histogram,
                    kernels.layout,
                    scales,
                    target,
                )
                work, jobs = work + cost, jobs[done:]
                if missing == NOTHING:
                    break
                kernels.load(missing)
        return round(work * self.style.lanes**2)


def measure_rate(
    fields: Sequence[Field], pairings: Sequence[Pairing], intervals: Intervals, method: Method
) -> float:
    """Time the kernels on a few made-up points, and return their pairs per second."""
    size = 320
    points = np.full((2 * size, POINT_COLUMNS), 1.0)
    nearest, reach = intervals.distance(intervals.edges[[0, -1]])
    between = (nearest + reach) / 2
    points[:, :3] = np.random.default_rng(0).uniform(
        0, 0.15 * min(between, 2 * (reach - between)), (2 * size, 3)
    )
    if intervals.on_sphere:
        longitude = points[:, 0] + np.repeat([0, 2 * np.arcsin(between / 2)], size)
        points[:, :2] = np.sqrt(1 - points[:, 2:3] ** 2) * np.column_stack(
            [np.cos(longitude), np.sin(longitude)]
        )
    else:
        points[size:, 0] += between
        points[:, 2] *= intervals.geometry == "space"
    if method.rule is not None:  # with proxies there would be next to nothing to time
        method = method._replace(rule=method.rule._replace(smooth=0.0, sliced=0.0))
    ones = np.ones(len(fields))
    style = replace(method.style, rotation=None, weight_scales=ones, value_scales=ones)
    holding = Holding(points, np.full(2, size))
    forest = grow_forest(fields, [holding] * len(fields), style)
    forests = (forest, style.empty_forest(np.zeros((0, 4), np.int64)))
    timed = pairings[:: len(pairings) // 4 + 1]
    engine = Engine(
        fields, timed, intervals, method._replace(style=style), forests, np.zeros(2, int)
    )
    sums = [np.zeros((1, 2, len(intervals), pairing.slots)) for pairing in timed]
    rates = []
    for _ in range(4):
        start = time.perf_counter()
        work = engine.add(np.array([[0, 1]]), sums)
        rates.append(max(work, 1) / (time.perf_counter() - start))
    return max(rates)
