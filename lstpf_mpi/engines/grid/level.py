"""Summing one level of the grids, panel by panel."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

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
from .transforms import RowTransform
from .window import ROW_GROUP, Window

_PAD = 8  # complex numbers after each row, which also keeps rows apart in the caches
_PIXELS_AT_ONCE = 1 << 14  # in the second cache, with their transform
_STRIP_ROW = np.dtype((np.void, 8 * spectra.COLUMN_GROUP))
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

    runs: dict[int, Array]  # of blocks, by field
    box: Array
    is_cross: bool | None  # whether those pairs leave the patch; None if they are not wanted


def _columns_at_once(size: int) -> int:
    group = spectra.COLUMN_GROUP
    return max(min(_PIXELS_AT_ONCE // (2 * size), size // 2) // group, 1) * group


class Arena:
    """Memory that is used again and again, since fresh pages cost as much as a transform."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self.transform = RowTransform()

    def take(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays.pop(name, None)
            self.transform.forget()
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
        return lags.lag_kernels(self.intervals, self.level.band, self.level.pixel, self.work.powers)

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

    def _spread(self, field: int, source: Source, window: Window, planes: Array) -> None:
        """Fill a field's planes, and transform them along x."""
        layers, first_row = self.work.layers[field], window.rows(source.box).start
        width, shape = spreading.pixel_width(len(layers)), (planes.shape[-1], window.size + _PAD)
        grid = self.arena.take("grid", (*shape, width // 2), np.complex64)  # always left blank
        (x, y), (middle_x, middle_y) = window.origin, window.own_box.mean(axis=0)
        half_width, half_height = np.diff(window.own_box, axis=0)[0] / 2
        request = spreading.SpreadArguments.filled(
            runs=source.runs[field],
            run_count=len(source.runs[field]),
            frame=window.frame,
            per_length=window.per_length,
            origin_x=x,
            origin_y=y + first_row,
            middle_x=middle_x,
            middle_y=middle_y,
            half_width=half_width,
            half_height=half_height,
            reach=window.reach,
            grid=grid,
            pitch=shape[1],
            scratch=self.arena.take("spreading", (spreading.SCRATCH_NUMBERS,), np.float32),
        )
        block_format, kind = self.block_format, self.fields[field]
        spreading.compile_spreading(
            block_format.geometry, block_format.single, kind.spin, layers, kind.has_randoms
        ).ctypes(request.ctypes.data)
        self._transform_rows(grid, planes, window.size)

    def _transform_rows(self, grid: Array, planes: Array, size: int) -> None:
        """Move a field's grid to its planes, as `GatherArguments` lays them out, and blank it."""
        before, after = self.arena.take("rows", (2, ROW_GROUP, size + _PAD), np.complex64)
        width = planes.shape[2] * spectra.COLUMN_GROUP
        positive, negative = (
            part.view(_STRIP_ROW).T
            for part in (after[:, :width], after[:, size + 1 - width : size + 1])
        )
        for start in range(0, len(grid), ROW_GROUP):
            rows = slice(start, start + ROW_GROUP)
            for number, plane in enumerate(planes):
                before[:] = grid[rows, :, number]
                self.arena.transform(before[:, :size], after[:, :size])
                after[:, size] = after[:, 0]
                plane[0, :, rows], plane[1, :, rows] = positive, negative[::-1]
            grid[rows].view(np.uint8).fill(0)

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

    def _fold_columns(
        self, grids: list[tuple[Array, range]], size: int, folded: Array
    ) -> Iterator[tuple[int, int]]:
        """Transform along y. Each time ``folded`` is full, yield its first vector and a count."""
        half, group, row_pitch = size // 2 + 1, spectra.COLUMN_GROUP, size + _PAD
        count, vectors = _columns_at_once(size), -(-half // spectra.LANES)
        *sources, columns = self.arena.take(
            "columns", (len(grids) + 1, 2 * count, row_pitch), np.complex64
        )
        gathering = spectra.GatherArguments.filled(column_pitch=row_pitch)
        folding = spectra.FoldArguments.filled(
            columns=columns,
            column_pitch=row_pitch,
            size=size,
            vector_count=vectors,
        )
        gather = partial(spectra.compile_gather().ctypes, gathering.ctypes.data)
        fold = partial(spectra.compile_fold().ctypes, folding.ctypes.data)
        planes = []
        for (stack, rows), source in zip(grids, sources, strict=True):
            source.view(np.uint8).fill(0)
            target = source[:, rows.start :].ctypes.data
            planes += [(plane.ctypes.data, plane.strides, target, source) for plane in stack]
        to_gather, to_fold = gathering[0], folding[0]
        folded_places = [plane.ctypes.data for plane in folded]
        for first in range(0, half, count):
            wanted = min(count, half - first)
            taken = -(-wanted // group) * group
            to_gather["column_count"] = to_fold["column_count"] = taken
            for (plane, strides, target, source), place in zip(planes, folded_places, strict=True):
                to_gather["positive"] = strip = plane + first // group * strides[1]
                to_gather["negative"] = strip + strides[0]
                to_gather["row_count"] = strides[1] // strides[2]
                to_gather["columns"], to_fold["folded"] = target, place
                gather()
                self.arena.transform(source[: 2 * taken, :size], columns[: 2 * taken, :size])
                columns[:, size] = columns[:, 0]
                fold()
            yield first * vectors, wanted * vectors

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
        vectors = (
            _columns_at_once(size) * (size // 2 // spectra.LANES + 1) + 1
        )  # odd, for the caches
        shape = len(grids) * self.plane_count, vectors, spectra.PLANE_NUMBERS
        folded = self.arena.take("folded", shape, np.float32)
        requests = [
            self._requests(*target, tables, own, folded[0].size)
            for target, own in zip(targets, sums, strict=True)
        ]
        in_turn = np.stack(requests, axis=1).ravel()  # a pairing's targets share their own layers
        for first_vector, vector_count in self._fold_columns(grids, size, folded):
            spectra.add_products(in_turn, folded, first_vector, vector_count)
        return np.asarray(sums.sum(axis=-1) / 4)  # folding doubled each layer

    def add(self, window: Window, sources: list[Source], patch: int, sums: Sequence[Array]) -> int:
        """Add the pairs of the first source, a panel, with each source. Count the pixels."""
        rows = [window.rows(source.box) for source in sources]
        shape = self.plane_count, 2, window.size // 2 // spectra.COLUMN_GROUP + 1
        stops = np.cumsum([np.prod(shape) * len(each) for each in rows])
        memory = self.arena.take("planes", (stops[-1],), _STRIP_ROW)
        stacks = [part.reshape(*shape, -1) for part in np.split(memory, stops[:-1])]
        for source, stack in zip(sources, stacks, strict=True):
            for field, first in self.first_planes.items():
                self._spread(field, source, window, stack[first : first + self.work.planes[field]])
        targets = [
            (n, each.is_cross) for n, each in enumerate(sources) if each.is_cross is not None
        ]
        totals = self._multiply(list(zip(stacks, rows, strict=True)), targets, window.size)

        count, crossings = len(self.intervals), [int(is_cross) for _, is_cross in targets]
        for number, (pairing, target) in enumerate(zip(self.pairings, sums, strict=True)):
            moments = np.zeros((2, count, pairing.moment_count))
            for place, product in enumerate(self.work.products[number]):
                found = totals[:, number, place, : product.powers * count].reshape(
                    len(targets), -1, count
                )
                moments[crossings, :, pairing.channels[product.channel]] += found.swapaxes(1, 2)
            moments[0] /= 1 + pairing.auto  # those pairs were met from both ends
            restore_randoms(pairing, moments)
            scales = unscaling(pairing, *self.work.ends[number], self.block_format)
            target[patch, :, self.level.band.chosen] += moments * scales
        return len(sources) * self.plane_count * window.size**2
