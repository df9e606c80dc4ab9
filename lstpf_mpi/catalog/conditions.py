"""Row selection by comparisons of columns with numbers. Nothing is evaluated as code."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError

_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_MIRROR = str.maketrans("<>", "><")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_COLUMN = re.compile(r"""[^\W\d][\w.\-/]*|\$\d+|"[^"]+"|'[^']+'""")


def at_precision_of(column: Array, numbers: Array) -> Array:
    """Round thresholds as the column was, so that a stored 0.3 equals a typed 0.3."""
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        with np.errstate(over="ignore"):
            return numbers.astype(column.dtype)
    return numbers


@dataclass(frozen=True)
class Condition:
    column: str
    comparison: str
    number: float

    def fails(self, column: Array) -> Array:
        """Mark the rows to cut. A NaN is left for the check of invalid values."""
        threshold = at_precision_of(column, np.array(self.number))
        return np.asarray(~_COMPARE[self.comparison](column, threshold) & ~np.isnan(column))


def _parse_clause(clause: str) -> list[Condition]:
    parts = [part.strip() for part in re.split(r"(<=|>=|==|!=|<|>)", clause)]
    conditions = []
    for left, comparison, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        if _NUMBER.fullmatch(left):
            left, comparison, right = right, comparison.translate(_MIRROR), left
        if _COLUMN.fullmatch(left) and _NUMBER.fullmatch(right):
            conditions.append(Condition(left.strip("\"'$"), comparison, float(right)))
    if not conditions or len(conditions) != len(parts) // 2:
        raise InputError(
            f"cannot read the condition '{clause.strip()}'; compare a column with a number, "
            "as in 'flag == 0' or '0.1 < z <= 0.9', and join conditions with 'and'"
        )
    return conditions


def parse_conditions(where: str | Sequence[str]) -> list[Condition]:
    texts = [where] if isinstance(where, str) else where
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"where must be a condition or a list of them, not {where!r}")
    clauses = [clause for text in texts for clause in re.split(r"(?i)\s+and\s+|&&?", text)]
    return [condition for clause in clauses for condition in _parse_clause(clause)]
