"""A column, an expression or a condition, bound to the columns of one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..support.arrays import Array
from ..support.errors import InputError
from .columns import find_column
from .evaluation import evaluate, is_condition
from .expressions import Node, parse


@dataclass(frozen=True)
class Formula:
    text: str
    root: Node
    columns: dict[str, int]  # the number of each column that it names
    is_condition: bool = False

    @classmethod
    def of_values(cls, given: str | int, names: Sequence[str]) -> Formula:
        """A column of exactly that name or number wins over an expression."""
        text = str(given)
        is_name = text.lower() in map(str.lower, names) or text.lstrip("-").isdecimal()
        root = Node("column", value=given, span=(0, len(text)))
        if not is_name and not text.replace(" ", "_").isidentifier() and text:
            root = parse(text, names, "column or expression")
        return cls._bound(text, root, names, False)

    @classmethod
    def of_condition(cls, text: str, names: Sequence[str]) -> Formula:
        return cls._bound(text, parse(text, names, "condition"), names, True)

    @classmethod
    def _bound(cls, text: str, root: Node, names: Sequence[str], is_condition: bool) -> Formula:
        columns = {str(node.value): find_column(names, node.value) for node in root.columns}
        return cls(text, root, columns, is_condition)

    @property
    def lone_column(self) -> int | None:
        """The column's number, if it is nothing but a column."""
        return None if self.root.operands else self.columns[str(self.root.value)]

    @property
    def text_columns(self) -> set[int]:
        nodes = (node for node in self.root.columns if node.operator == "text column")
        return {self.columns[node.value] for node in nodes}

    def clauses(self) -> list[Formula]:
        """Split a condition into the parts that must all hold."""
        root = self.root
        if root.operator != "and" and not (root.operator == "&" and is_condition(root)):
            return [self]
        parts = (
            Formula(self.text, part, {n.value: self.columns[n.value] for n in part.columns}, True)
            for part in root.operands
        )
        return [clause for part in parts for clause in part.clauses()]

    def spelled(self, renamed: Mapping[int, str] | None = None) -> str:
        """Return its own part of the text, perhaps with other words for its columns."""
        start, stop = self.root.span
        text = self.text[:stop]
        spans = {node.span: self.columns[str(node.value)] for node in self.root.columns}
        for (first, last), column in sorted(spans.items(), reverse=True) if renamed else ():
            text = text[:first] + (renamed or {})[column] + text[last:]
        return text[start:]

    def evaluate(self, page: Mapping[int, Array]) -> Array:
        """Return its value in each row, from a page of the table's columns by number."""
        try:
            return evaluate(
                self.root,
                lambda node: page[self.columns[str(node.value)]],
                as_condition=self.is_condition,
            )
        except (ValueError, OverflowError, TypeError) as error:
            raise InputError(f"in '{self.spelled()}', {error}") from None
