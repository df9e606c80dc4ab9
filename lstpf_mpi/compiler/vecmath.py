"""Elementary functions of vectors, for the kernel."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from ..support.arrays import Array
from .jit import cpu
from .simd import F32, F64, I32, I64, Value, bundle, call, polynomial

Complex = tuple[Value, Value]


def _fit_log2() -> list[float]:
    """Fit log2 on [1, 2] through Chebyshev points that include both ends, so that octaves join."""
    nodes = np.cos(np.pi * (np.arange(6) + 0.5) / 6)
    mantissas = 1.5 + nodes / nodes[0] / 2
    return [float(term) for term in np.polyfit(mantissas, np.log2(mantissas), 5)[::-1]]


LOG2_TERMS = _fit_log2()


def _is_single(x: Value) -> bool:
    return bool(x.type.element == F32)


def _has_avx512(x: Value) -> bool:
    return _is_single(x) and x.type.count == 16 and "avx512f" in cpu()[1]


def reciprocal(x: Value) -> Value:
    """Return 1 / x, to within a few units of the last place."""
    if not _is_single(x) and len(x.parts) > 1:
        # Division is slow, so the two halves of a bundle share one.
        half = len(x.parts) // 2
        a, b = Value(x.builder, x.parts[:half]), Value(x.builder, x.parts[half:])
        shared = reciprocal(a * b)
        return bundle([shared * b, shared * a])
    if not _has_avx512(x):
        return 1.0 / x
    every_lane = ir.IntType(16)(-1)
    name = "llvm.x86.avx512.rcp14.ps.512"
    guess = x.map(lambda part: call(x.builder, name, x.type, [part, part, every_lane]), x)
    return guess.fma((-x).fma(guess, 1.0), guess)


def quotient(x: Value, y: Value) -> Value:
    """Return x / y in the way that is quickest on this CPU."""
    return x * reciprocal(y) if _has_avx512(y) or not _is_single(y) else x / y


def inverse_root(x: Value) -> Value:
    """Return 1 / sqrt(x) in double precision, to within a few units of the last place."""
    if x.type.count != 8 or "avx512f" not in cpu()[1]:
        return 1.0 / x.sqrt()
    name, every_lane = "llvm.x86.avx512.rsqrt14.pd.512", ir.IntType(8)(-1)
    guess = x.map(lambda part: call(x.builder, name, x.type, [part, part, every_lane]), x)
    error = (-x * guess).fma(guess, 1.0)  # under 2**-13, so three terms of the series do
    return (guess * error).fma(polynomial(error, [1 / 2, 3 / 8, 5 / 16]), guess)


def log_parts(x: Value) -> tuple[Value, Value]:
    """Return (m - 1) / (m + 1) of the mantissa m, and half the logarithm of the rest."""
    real, integer, bits = (F32, I32, 23) if _is_single(x) else (F64, I64, 52)
    root_half = 0x3F3504F3 if _is_single(x) else 0x3FE6A09E667F3BCD
    exponent = (x.reinterpret(integer) - root_half) >> bits
    mantissa = (x.reinterpret(integer) - (exponent << bits)).reinterpret(real)
    s = (mantissa - 1.0) * reciprocal(mantissa + 1.0)
    return s, exponent.to(I32).to(real) * (math.log(2) / 2)


def half_log_of_parts(s: Value, rest: Value) -> Value:
    series = polynomial(s * s, [1 / (2 * n + 1) for n in range(4 if _is_single(s) else 10)])
    return s.fma(series, rest)


def half_log(x: Value) -> Value:
    """Return log(x) / 2 from the exponent bits and an odd series in the mantissa."""
    return half_log_of_parts(*log_parts(x))


def rough_log2(x: Value) -> Value:
    """Return log2(x) - LOG2_TERMS[0] to 2e-5, and without steps."""
    if "avx512f" in cpu()[1] and x.type.count == (16 if _is_single(x) else 8):
        every_lane, as_set = ir.IntType(x.type.count)(-1), I32(4)

        def part(name: str, *options: Any) -> Value:
            full_name = f"llvm.x86.avx512.mask.{name}.p{'s' if _is_single(x) else 'd'}.512"
            arguments = [*options, x.type(None), every_lane, as_set]
            return x.map(lambda each: call(x.builder, full_name, x.type, [each, *arguments]), x)

        exponent, mantissa = part("getexp"), part("getmant", I32(0))
    elif not _is_single(x):
        return rough_log2(x.to(F32)).to(F64)
    else:
        exponent = ((x.reinterpret(I32) >> 23) - 127).to(F32)
        mantissa = ((x.reinterpret(I32) & 0x007FFFFF) | 0x3F800000).reinterpret(F32)
    return polynomial(mantissa, LOG2_TERMS[1:]).fma(mantissa, exponent)


def rough_cube_root(x: Value) -> Value:
    """Return the cube root to 4%, from a third of the bits as a rough logarithm."""
    third = x.to(F32).reinterpret(I32).to(F32).fma(1 / 3, float(0x2A514067))
    return third.to(I32).reinterpret(F32).to(x.type.element)


def small_arc_squared(chord_squared: Value) -> Value:
    """Return the squared great-circle angle, up to about ten degrees."""
    terms = 3 if _is_single(chord_squared) else 7
    series = [2 / (n * n * math.comb(2 * n, n)) for n in range(1, terms + 1)]
    return chord_squared * polynomial(chord_squared, series)


def any_arc_squared(chord_squared: Value, antichord_squared: Value) -> Value:
    """Return the squared angle from the chords to a point and to its antipode."""
    tangent = chord_squared.sqrt() / (antichord_squared.sqrt() + 2.0)  # of a quarter of the angle
    for _ in range(2):
        tangent = tangent / (tangent.fma(tangent, 1.0).sqrt() + 1.0)
    terms = 5 if _is_single(tangent) else 11
    series = [16 * (-1) ** n / (2 * n + 1) for n in range(terms)]
    angle = tangent * polynomial(tangent * tangent, series)
    return angle * angle


def dot(a: Sequence[Value], b: Sequence[Value | float], start: float = 0.0) -> Value:
    total = a[0].fma(b[0], start) if start else a[0] * b[0]
    for x, y in zip(a[1:], b[1:], strict=True):
        total = x.fma(y, total)
    return total


def transform(matrix: Array, vector: Sequence[Value]) -> list[Value]:
    """Multiply by a constant matrix, skipping its zeros."""
    return [dot(list(itertools.compress(vector, row)), row[row != 0].tolist()) for row in matrix]


def times(a: Complex, b: Complex) -> Complex:
    return a[0].fma(b[0], -(a[1] * b[1])), a[0].fma(b[1], a[1] * b[0])


def times_conjugate(a: Complex, b: Complex) -> Complex:
    return a[0].fma(b[0], a[1] * b[1]), a[1].fma(b[0], -(a[0] * b[1]))


def spin_phase(spin: int, direction: Complex, inverse: Value, offset: Value) -> Complex:
    """Return the spin-th power of a direction, halved once for each two units of spin.

    ``inverse`` scales the direction's squared length to -2 times ``offset``.
    """
    x, y = direction
    scaled = x * inverse
    factors = [(scaled.fma(x, offset), scaled * y)] * (spin // 2)
    if spin % 2:
        root = inverse.sqrt()
        factors.append((x * root, y * root))
    phase = factors[0]
    for factor in factors[1:]:
        phase = times(phase, factor)
    return phase


def complex_power(z: Complex, exponent: int) -> Complex:
    if exponent == 1:
        return z
    x, y = complex_power(z, exponent // 2)
    square = x.fma(x, -(y * y)), (x + x) * y
    return times(square, z) if exponent % 2 else square


def phase_scale(spin: int) -> float:
    """Return the factor that `scaled_phase` of a reversed direction lacks."""
    if spin % 2:
        return -1.0 if spin == 1 else -phase_scale(spin - 1)
    return 2 * phase_scale(spin // 2) ** 2


def scaled_phase(spin: int, direction: Complex, square: Value) -> Complex:
    """Return the spin-th power of a direction's unit number, at a size that saves instructions."""
    x, y = direction
    if spin % 2:
        inverse = 1.0 / square.sqrt()
        unit = x * inverse, y * inverse
        if spin == 1:
            return unit
        return times(scaled_phase(spin - 1, direction, square), unit)
    if spin == 2:
        scaled = quotient(x, square)
        return scaled.fma(x, -0.5), scaled * y
    cosine, sine = scaled_phase(spin // 2, direction, square)
    return cosine.fma(cosine, -0.5 / phase_scale(spin // 2) ** 2), cosine * sine
