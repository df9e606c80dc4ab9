"""Evaluating a parsed expression on one page of rows.

Whole numbers stay exact, and never wrap. A condition gives 1, 0, or NaN where a missing value
leaves it open.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Array
from .expressions import COMPARISONS, Node

_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_SIGNS: dict[str, Callable[[Any], Any]] = {"negative": operator.neg, "abs": abs, "~": operator.inv}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "%": operator.mod}
_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_SHIFTS = {"<<": operator.lshift, ">>": operator.rshift}
_ON_FLOATS = {"/": "divide", "**": "power", "min": "minimum", "max": "maximum"}
_LOGICAL = (*COMPARISONS, "and", "or", "not", "chain", "isfinite", "isnan")
_SAFE_INTEGER = 2.0**62

Read = Callable[[Node], Array]  # gives the page of a column


class _Numbers(NamedTuple):
    values: Any  # an array, or a Python number
    missing: Any = False  # beyond any NaN in the values


def at_precision_of(column: Array, numbers: Array) -> Array:
    """Round thresholds as the column was, so that a stored 0.3 equals a typed 0.3."""
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        with np.errstate(over="ignore"):
            return numbers.astype(column.dtype)
    return numbers


def is_condition(node: Node) -> bool:
    """Tell whether a node gives true or false, whatever its columns hold."""
    joins = node.operator in (*_BITWISE, "~") and any(map(is_condition, node.operands))
    return joins or node.operator in _LOGICAL


def _is_float(values: Any) -> bool:
    return bool(np.asarray(values).dtype.kind == "f")


def _floats(numbers: _Numbers) -> Array:
    values = np.asarray(numbers.values, dtype=float)
    return np.where(numbers.missing, np.nan, values) if np.any(numbers.missing) else values


def _integers(numbers: _Numbers, purpose: str) -> _Numbers:
    """Return 64-bit integers or, where those might not do, Python's own."""
    values, missing = np.atleast_1d(numbers.values), numbers.missing
    if _is_float(values):
        missing = missing | ~np.isfinite(values)
        values = np.where(missing, 0, values)
        if len(broken := values[values != np.floor(values)]):
            raise ValueError(f"{purpose} takes whole numbers, not {broken[0]:g}")
    if np.abs(values.astype(float)).max() < _SAFE_INTEGER:
        return _Numbers(values.astype(np.int64), missing)
    return _Numbers(np.array([int(value) for value in values], object), missing)


def _on_integers(symbol: str, first: _Numbers, second: _Numbers) -> _Numbers:
    (a, a_missing), (b, b_missing) = _integers(first, symbol), _integers(second, symbol)
    missing = a_missing | b_missing
    if symbol == "%":
        missing, b = missing | (b == 0), np.where(b == 0, 1, b)
    if symbol in _SHIFTS and not (b.min() >= 0 and b.max() <= 64):
        raise ValueError("a shift must be by 0 to 64 bits")
    factor = {"*": float(np.abs(b).max()), "<<": 2.0 ** min(b.max(), 64)}.get(symbol, 1.0)
    if float(np.abs(a).max()) * factor >= _SAFE_INTEGER:
        a, b = a.astype(object), b.astype(object)
    return _Numbers((_ARITHMETIC | _BITWISE | _SHIFTS)[symbol](a, b), missing)


def _numbers(node: Node, read: Read) -> _Numbers:
    symbol = node.operator
    if symbol in ("number", "text"):
        return _Numbers(node.value)
    if not node.operands:
        column = read(node)
        return (
            _Numbers(np.ma.getdata(column), column.mask)
            if hasattr(column, "mask")
            else _Numbers(column)
        )
    if is_condition(node):
        return _Numbers(_truth(node, read))
    operands = [_numbers(operand, read) for operand in node.operands]
    values, missing = operands[0]
    if symbol in _SIGNS:
        if symbol == "~" or not (np.isscalar(values) or _is_float(values)):
            values, missing = _integers(operands[0], symbol)
        return _Numbers(_SIGNS[symbol](values), missing)
    if symbol in _BITWISE | _SHIFTS or (
        symbol in _ARITHMETIC and not any(_is_float(each.values) for each in operands)
    ):
        return _on_integers(symbol, *operands)
    function = _ARITHMETIC.get(symbol) or getattr(np, _ON_FLOATS.get(symbol, symbol))
    return _Numbers(function(*map(_floats, operands)))


def _compared(node: Node, read: Read) -> Array:
    sides = [_numbers(operand, read) for operand in node.operands]
    # Against a Python number, numpy compares floats at their own precision and integers exactly.
    values: list[Any] = [int(x) if isinstance(x, float) and x % 1 == 0 else x for x, _ in sides]
    values = [x.view(np.uint8) if getattr(x, "dtype", None) == np.bool_ else x for x in values]
    holds = np.asarray(_COMPARE[node.operator](*values), bool)
    is_open = sides[0].missing | sides[1].missing
    for side in filter(_is_float, values):
        # An infinity may cut a row, but does not vouch for it.
        is_open = is_open | np.isnan(side) | (holds & np.isinf(side))
    return np.where(is_open, np.nan, holds)


def _truth(node: Node, read: Read) -> Array:
    symbol, operands = node.operator, node.operands
    if symbol in COMPARISONS:
        return _compared(node, read)
    if symbol in ("isfinite", "isnan"):
        return np.asarray(getattr(np, symbol)(_floats(_numbers(operands[0], read))), float)
    if not node.columns:
        raise ValueError("a number stands where a condition should; bit masks may need brackets")
    if symbol in ("not", "~"):
        return 1 - _truth(operands[0], read)
    joins_conditions = is_condition(node) or all(each.operator == "~" for each in operands)
    if symbol in ("and", "chain", "or", "|") or (symbol == "&" and joins_conditions):
        is_or = symbol in ("or", "|")  # which is "and" with true and false swapped
        parts = np.abs(is_or - np.array([_truth(each, read) for each in operands]))
        return np.asarray(
            np.abs(is_or - np.where((parts == 0).any(axis=0), 0.0, parts.min(axis=0)))
        )
    if symbol == "^" and is_condition(node):
        return np.asarray(np.abs(_truth(operands[0], read) - _truth(operands[1], read)))
    values, missing = _integers(_numbers(node, read), "a condition without a comparison")
    return np.where(missing, np.nan, values != 0)


def evaluate(node: Node, read: Read, *, as_condition: bool) -> Array:
    """Return a value for each row, with NaN for missing ones. A lone column keeps its type."""
    with np.errstate(all="ignore"):
        if as_condition:
            return _truth(node, read)
        numbers = _numbers(node, read)
        is_plain = numbers.values.dtype.kind in "fiub" and not np.any(numbers.missing)
        return numbers.values if is_plain else _floats(numbers)
