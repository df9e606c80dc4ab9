"""Summing one level of the grids, panel by panel."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ...model.band import Band
from ...model.fields import Field
from ...model.intervals import Intervals
from ...model.pairing import Pairing
from ...support.arrays import Array
from ..cells.forest import BlockFormat
from ..cells.summer import unscaling
from ..kernels.blocks import aligned_zeros
from . import lags, spectra, spreading
from .channels import Content, Product, Workload, restore_randoms
from .columns import ColumnPass
from .rows import RowPass, strips_shape
from .transforms import PAD
from .window import Window

TABLE_BYTES = 2.5e8  # of kernels' transforms that are kept for other panels


@dataclass(frozen=True)
class Level:
    """The grids of one band."""

    band: Band
    pixel: float  # in the forest's units
    content: Content


@dataclass(frozen=True)
class Source:
    """The points for one of a panel's grids, and the pairs that it makes with the panel's own."""

    runs: Array  # of blocks, by field and tile
    box: Array
    is_cross: bool | None  # whether those pairs leave the patch; None if they are not wanted


class Arena:
    """Memory that is used again and again, since fresh pages cost as much as a transform."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self.row_pass, self.column_pass = functools.cache(RowPass), functools.cache(ColumnPass)

    def take(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays.pop(name, None)
            self._arrays[name] = aligned_zeros((size,), np.uint8)
        return self._arrays[name][:size].view(dtype).reshape(shape)


class LevelSummer:
    def __init__(
        self,
        level: Level,
        fields: Sequence[Field],
        pairings: list[Pairing],
        intervals: Intervals,
        block_format: BlockFormat,
        arena: Arena,
    ) -> None:
        self.level, self.fields, self.pairings = level, fields, pairings
        self.intervals, self.block_format, self.arena = (
            level.band.of(intervals),
            block_format,
            arena,
        )
        ends = [(fields.index(each.first), fields.index(each.second)) for each in pairings]
        self.work = Workload(pairings, ends, level.content)
        starts = np.cumsum([0, *self.work.planes.values()]).tolist()
        self.first_planes, self.plane_count = (
            dict(zip(self.work.planes, starts, strict=False)),
            starts[-1],
        )
        self._tables: dict[int, dict[lags.Harmonic, Array]] = {}

    @cached_property
    def _lag_kernels(self) -> dict[lags.Harmonic, Array]:
        level, degree = self.level, self.pairings[0].degree
        return lags.lag_kernels(self.intervals, level.band, degree, level.pixel, self.work.powers)

    def _tables_for(self, size: int) -> dict[lags.Harmonic, Array]:
        if size not in self._tables:
            kept = sum(
                table.nbytes for tables in self._tables.values() for table in tables.values()
            )
            if kept * (1 + 1 / max(len(self._tables), 1)) > TABLE_BYTES:
                self._tables.clear()
            self._tables[size] = {
                harmonic: spectra.as_table(lags.transformed(kernels, harmonic, size))
                for harmonic, kernels in self._lag_kernels.items()
            }
        return self._tables[size]

    def _spread(self, source: Source, window: Window, strips: Array) -> None:
        """Spread every field, and transform it along x."""
        block_format, rows = self.block_format, window.rows(source.box)
        (x, y), (middle_x, middle_y) = window.origin, window.own_box.mean(axis=0)
        half_width, half_height = np.diff(window.own_box, axis=0)[0] / 2
        arguments = spreading.SpreadArguments.filled(
            run_count=source.runs.shape[1],
            frame=window.frame,
            per_length=window.per_length,
            origin_x=x,
            origin_y=y + rows.start,
            middle_x=middle_x,
            middle_y=middle_y,
            half_width=half_width,
            half_height=half_height,
            reach=window.reach,
            pitch=window.size + PAD,
            scratch=self.arena.take("spreading", (spreading.SCRATCH_NUMBERS,), np.float32),
        )
        for number, layers in self.work.layers.items():
            field, first, planes = (
                self.fields[number],
                self.first_planes[number],
                self.work.planes[number],
            )
            shape = len(rows), window.size + PAD, spreading.pixel_width(len(layers)) // 2
            grid = self.arena.take("grid", shape, np.complex64)  # always left blank
            arguments["runs"], arguments["grid"] = source.runs[number].ctypes.data, grid.ctypes.data
            spreading.compile_spreading(
                block_format.geometry, block_format.single, field.spin, layers, field.has_randoms
            ).ctypes(arguments.ctypes.data)
            self.arena.row_pass(window.size, planes, shape[2])(grid, strips[first : first + planes])

    def _by_place(
        self, products: tuple[Product, ...], first: int, second: int
    ) -> tuple[Product, ...]:
        """Name the layers of some products by their places within two fields."""
        ours, theirs = self.work.layers[first], self.work.layers[second]
        return tuple(
            each._replace(
                terms=tuple((x, ours.index(a), theirs.index(b)) for x, a, b in each.terms)
            )
            for each in products
        )

    @cached_property
    def _functions(self) -> Array:
        """The address of each pairing's kernel, for pairs within a patch and across."""
        addresses = np.zeros((len(self.pairings), 2), np.int64)
        for number, (ends, products) in enumerate(
            zip(self.work.ends, self.work.products, strict=True)
        ):
            for is_cross in (False, True):
                both_ways = is_cross and ends[0] != ends[1]
                kernel = spectra.compile_products(self._by_place(products, *ends), both_ways)
                addresses[number, int(is_cross)] = kernel.address
        return addresses

    def _requests(self, grid: int, is_cross: bool, tables: Array, sums: Array, pitch: int) -> Array:
        """Return the `ProductArguments` of every pairing between the own grid and one other."""
        first, second = (
            pitch * np.array([self.first_planes[field] for field in side])
            for side in zip(*self.work.ends, strict=True)
        )
        scratch = self.arena.take(
            "products", (spectra.VECTORS_AT_ONCE, sums.shape[1], spectra.LANES), np.float32
        )
        request = spectra.ProductArguments.filled(
            plane_pitch=pitch,
            interval_count=len(self.intervals),
            scratch=scratch,
            sums_pitch=sums[0, 0].size,
        )
        requests, other = (
            np.repeat(request, len(self.pairings)),
            grid * self.plane_count * pitch,
        )
        requests["function"] = self._functions[:, int(is_cross)]
        requests["own_first"], requests["other_second"] = first, other + second
        requests["other_first"], requests["own_second"] = other + first, second
        for name, array in (("tables", tables), ("sums", sums)):
            requests[name] = array.ctypes.data + array.strides[0] * np.arange(len(array))
        return requests

    def _multiply(
        self, grids: list[tuple[Array, range]], targets: list[tuple[int, bool]], size: int
    ) -> Array:
        """Finish the transforms, and return sums as [target, pairing, product, kernel]."""
        by_harmonic, most_products = self._tables_for(size), max(map(len, self.work.products))
        tables = np.zeros((len(self.pairings), most_products, 2), np.int64)
        places = {key: (table.ctypes.data, table.shape[2]) for key, table in by_harmonic.items()}
        for row, products in zip(tables, self.work.products, strict=True):
            row[: len(products)] = [places[product.harmonic] for product in products]
        kernel_count = tables[..., 1].max() + spectra.KERNEL_GROUP
        sums = np.zeros((len(targets), *tables.shape[:2], kernel_count, spectra.SUM_LANES))
        columns = self.arena.column_pass(size)
        shape = columns.folded_shape(len(grids) * self.plane_count)
        folded = self.arena.take("folded", shape, np.float32)
        requests = [
            self._requests(*target, tables, own, folded[0].size)
            for target, own in zip(targets, sums, strict=True)
        ]
        in_turn = np.stack(requests, axis=1).ravel()  # a pairing's targets share their own layers
        for first_vector, vector_count in columns.fold(grids, folded):
            spectra.add_products(in_turn, folded, first_vector, vector_count)
        return np.asarray(sums @ np.full(spectra.SUM_LANES, 1 / 4))  # folding doubled each layer

    @cached_property
    def _to_moments(self) -> Array:
        """What each sum adds to the moments, as [pairing, product, power, moment]."""
        sizes = max(map(len, self.work.products)), max(self.work.powers.values())
        maps = np.zeros((len(self.pairings), *sizes, max(x.moment_count for x in self.pairings)))
        for number, pairing in enumerate(self.pairings):
            own = maps[number, ..., : pairing.moment_count]
            for rows, product in zip(own, self.work.products[number], strict=False):
                rows[: product.powers, pairing.channels[product.channel]] = np.eye(product.powers)
            restore_randoms(pairing, own)
            own *= unscaling(pairing, *self.work.ends[number], self.block_format)
        return maps

    def add(self, window: Window, sources: list[Source], patch: int, sums: Sequence[Array]) -> int:
        """Add the pairs of the first source, a panel, with each source. Count the pixels."""
        rows = [window.rows(source.box) for source in sources]
        shapes = [strips_shape(self.plane_count, window.size, len(each)) for each in rows]
        stops = np.cumsum(list(map(math.prod, shapes)))
        memory = np.split(self.arena.take("strips", (stops[-1],), np.complex64), stops[:-1])
        strips = [part.reshape(shape) for part, shape in zip(memory, shapes, strict=True)]
        for source, of_source in zip(sources, strips, strict=True):
            self._spread(source, window, of_source)
        targets = [
            (n, each.is_cross) for n, each in enumerate(sources) if each.is_cross is not None
        ]
        totals = self._multiply(list(zip(strips, rows, strict=True)), targets, window.size)

        maps, count = self._to_moments, len(self.intervals)
        totals = totals[..., : maps.shape[2] * count].reshape(*totals.shape[:2], -1, count)
        moments = totals.swapaxes(2, 3) @ maps.reshape(len(maps), -1, maps.shape[3])
        for (_, is_cross), of_target in zip(targets, moments, strict=True):
            for pairing, found, target in zip(self.pairings, of_target, sums, strict=True):
                is_twice = pairing.auto and not is_cross  # met from both ends
                found = found[:, : target.shape[-1]] / (1 + is_twice)
                target[patch, int(is_cross), self.level.band.chosen] += found
        return len(sources) * self.plane_count * window.size**2
