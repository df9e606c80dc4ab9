"""The channels of a pair, from what its two ends carry."""

from itertools import compress
from typing import NamedTuple

from ...compiler import vecmath
from ...compiler.simd import Value
from ...model.fields import BOX_COUNTS, CONTRAST, COUNTS, SHAPES, Field
from ...model.pairing import Pairing


class End(NamedTuple):
    """One end of some pairs. For a contrast, the ones and the weight are those of randoms."""

    ones: Value  # for counting
    weight: Value
    noise: Value
    values: list[Value]  # each times its weight
    data_ones: Value


def columns_of(field: Field, weight: Value, real: Value, imag: Value) -> list[Value]:
    """Return a point's weight and values. Counts need one number, which is negative for randoms."""
    if field.kind == CONTRAST:
        return [real - weight]
    return [real] if field.is_counts else [weight, real, imag][: 1 + field.components]


def one_if_positive(x: Value) -> Value:
    return x.filled_with(1.0).where(x > 0.0, 0.0)


def end_of(field: Field, columns: list[Value]) -> End:
    """Blocks are padded with points that have no weight, and so count for nothing."""
    weight, values = columns[0], columns[1:] or columns
    noise = vecmath.dot(values, values)
    if field.kind == CONTRAST:
        random, data = (-weight).at_least(0.0), weight.at_least(0.0)
        return End(one_if_positive(random), random, noise, [data], one_if_positive(data))
    needs_value = field.kind in (BOX_COUNTS, COUNTS, SHAPES)
    count = one_if_positive(noise if needs_value else weight.fma(weight, noise))
    return End(count, weight, noise, values, count)


def channels_of(pairing: Pairing, a: End, b: End) -> dict[str, Value]:
    def product(statistic: str, values: list[Value]) -> Value:
        form = pairing.form(statistic)
        used = [row.any() for row in form]
        return vecmath.dot(list(compress(values, used)), vecmath.transform(form[used], b.values))

    channels = {"pairs": a.ones * b.ones, "weight": a.weight * b.weight}
    channels |= {"noise": a.noise * b.noise, "data_pairs": a.data_ones * b.data_ones}
    channels["data_weight"] = a.values[0] * b.weight
    if pairing.is_clustering and pairing.auto:
        channels["data_weight"] = a.weight.fma(b.values[0], channels["data_weight"])
    for name in pairing.statistics:
        channels[name] = product(name, a.values)
        if pairing.has_randoms:
            channels[f"random_{name}"] = product(name, [a.weight])
    return channels
