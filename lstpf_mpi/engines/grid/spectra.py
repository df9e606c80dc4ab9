"""From folded layers to moments: their cross-spectra, summed against the kernels."""

import functools
import itertools
from typing import Any

from ...compiler import vecmath
from ...compiler.emitted import call_emitted, compile_emitted
from ...compiler.jit import address, borrowing, register_lanes
from ...compiler.record import Integer, Pointer, Record
from ...compiler.simd import F32, F64, I64, Emitter, Memory, Value, Variable
from ...support.arrays import Array
from ..kernels import blocks
from .channels import Product
from .columns import FOLDED_NUMBERS, LANES

KERNEL_GROUP = 4  # kernels whose sums are held in registers together
_PRODUCTS_IN_REGISTERS = {16: 4, 8: 3}  # with those, by the lanes of a register
SUM_LANES = 8
VECTORS_AT_ONCE = 24  # so that all layers' stay in the second cache


class ProductArguments(Record):
    """One pairing between two grids, of which the first is the panel's own."""

    function = Integer()
    folded = Pointer(F32)  # [layer, vector]
    layer_pitch = Integer()
    first_vector = Integer()  # counted over the whole grid
    vector_count = Integer()
    # The places of each field's layers within a grid, by row; and that of the other grid.
    first_places = Pointer(I64)
    second_places = Pointer(I64)
    other_grid = Integer()
    interval_count = Integer()
    # For each product: the address of its kernels, as [vector, power, interval], and their number.
    tables = Pointer(I64)
    scratch = Pointer(F32)
    sums = Pointer(F64)  # [product, kernel, lane]
    sums_pitch = Integer()


_Layers = list[Memory]  # of one field on one grid, by their rows


def _cross_spectra(
    products: tuple[Product, ...], orders: list[tuple[_Layers, _Layers]], place: Value
) -> list[Value]:
    """Return each product's sum over its terms of conj(first) * second, with ky and -ky folded."""

    def layer_at(layers: _Layers, row: int, side: int) -> vecmath.Complex:
        start = layers[row] + place + 2 * side * LANES
        return start.vector(0, register_lanes()), start.vector(LANES, register_lanes())

    @functools.cache  # products share these
    def of_layers(a: int, b: int, side: int, is_imaginary: int) -> Value:
        left: list[Value] = []
        right: list[Value] = []
        for first, second in orders:
            (real, imag), other = layer_at(first, a, side), layer_at(second, b, side)
            left += [real, -imag if is_imaginary else imag]
            right += other[::-1] if is_imaginary else other
        return vecmath.dot(left, right)

    spectra = []
    for _, _, harmonic, terms in products:
        signs = (1, harmonic.parities[1])
        parts = [of_layers(a, b, side, harmonic.order % 2) for _, a, b in terms for side in (0, 1)]
        spectra.append(vecmath.dot(parts, [term[0] * sign for term in terms for sign in signs]))
    return spectra


def _emit_products(
    arguments: ProductArguments, products: tuple[Product, ...], both_ways: bool
) -> None:
    code, scratch, count = arguments.code, arguments.scratch, arguments.vector_count

    def layers(places: Memory, grid: Value) -> _Layers:
        folded, pitch = arguments.folded, arguments.layer_pitch
        return [folded + (places[row] + grid) * pitch for row in range(blocks.TOTALS_ROW)]

    own, other = code.constant(I64, 0), arguments.other_grid
    grids = [(own, other), (other, own)][: 1 + both_ways]
    orders = [
        (layers(arguments.first_places, first), layers(arguments.second_places, second))
        for first, second in grids
    ]
    lanes = register_lanes()
    starts_of_parts, most = range(0, LANES, lanes), _PRODUCTS_IN_REGISTERS[lanes]
    with code.loop(0, count) as vector, code.loop(0, LANES, lanes) as part:
        place = vector * FOLDED_NUMBERS + part
        for number, spectrum in enumerate(_cross_spectra(products, orders, place)):
            scratch[(vector * len(products) + number) * LANES + part] = spectrum

    alike: dict[object, list[int]] = {}
    for number, product in enumerate(products):
        alike.setdefault((product.harmonic, product.powers), []).append(number)
    groups = [each[n : n + most] for each in alike.values() for n in range(0, len(each), most)]
    zero = code.constant(F32, 0.0).splat(lanes)
    for group in groups:
        address, kernel_count = arguments.tables[2 * group[0]], arguments.tables[2 * group[0] + 1]
        table = code.memory(address, F32) + arguments.first_vector * kernel_count * LANES
        wanted = arguments.interval_count * products[group[0]].powers
        with code.loop(0, wanted, KERNEL_GROUP) as first:
            totals = {(n, k): Variable(zero) for n in group for k in range(KERNEL_GROUP)}
            with code.loop(0, count) as vector:
                kernels = table + (vector * kernel_count + first) * LANES
                for lane, ((n, k), total) in itertools.product(starts_of_parts, totals.items()):
                    spectrum = scratch.vector((vector * len(products) + n) * LANES + lane, lanes)
                    total.set(spectrum.fma(kernels.vector(k * LANES + lane, lanes), total.get()))
            sums, sums_pitch = arguments.sums + first * SUM_LANES, arguments.sums_pitch
            for (n, k), total in totals.items():
                target = sums + (sums_pitch * n + k * SUM_LANES)
                low, *high = total.get().split(SUM_LANES)
                target[0] = target.vector(0, SUM_LANES) + sum(high, low).to(F64)


@functools.cache
def compile_products(products: tuple[Product, ...], both_ways: bool) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _emit_products(ProductArguments(code, memory), products, both_ways)

    return compile_emitted(emit, f"products {products} {both_ways}")


@borrowing
def add_products(requests: Array, folded: Array, first_vector: int, vector_count: int) -> None:
    """Call each of some `ProductArguments` on the first vectors of the folded layers."""
    for start in range(0, vector_count, VECTORS_AT_ONCE):
        for number in range(len(requests)):
            request = requests[number]
            request["folded"], request["first_vector"] = (
                address(folded[0], start),
                first_vector + start,
            )
            request["vector_count"] = min(VECTORS_AT_ONCE, vector_count - start)
            call_emitted(request["function"], requests[number:])
