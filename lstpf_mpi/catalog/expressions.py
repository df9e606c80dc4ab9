"""Parsing arithmetic on columns, and conditions on rows. Nothing is evaluated as code.

From the loosest binding to the tightest: or; and; not; comparisons; |; ^; &; shifts; + and -;
*, / and %; signs and ~; **. After a comparison, & and | join conditions, as "and" and "or" do.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..support.errors import InputError, suggestion

MAX_LENGTH = 2000  # characters
MAX_DEPTH = 32  # of brackets and signs
MAX_OPERATIONS = 200

FUNCTIONS = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "floor"), 1),
    **dict.fromkeys(("isfinite", "isnan"), 1),
    **dict.fromkeys(("hypot", "min", "max"), 2),
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINARY = (("|",), ("^",), ("&",), ("<<", ">>"), ("+", "-"), ("*", "/", "%"))
_AFTER_COMPARISON = 3  # the first of those that binds there
_SYNONYMS = {"&&": "and", "||": "or", "!": "not"}
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>0[xX][0-9a-fA-F]+|0[bB][01]+|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
    |(?P<word>[^\W\d][\w.\-/]*(?:\[\d+\])?)|(?P<column>\$\d+|`[^`]+`)|(?P<quoted>"[^"]*"|'[^']*')
    |(?P<symbol>\*\*|<<|>>|[<>=!]=|&&|\|\||[-+*/%&|^~!<>(),\[\]]))""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str  # number, word, column, quoted, symbol or end
    text: str
    start: int


@dataclass(frozen=True)
class Node:
    """An operator or function with its operands, or else a number, a text or a column."""

    operator: str
    operands: tuple[Node, ...] = ()
    value: Any = None
    span: tuple[int, int] = (0, 0)  # in the expression

    def walk(self) -> Iterator[Node]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    @property
    def columns(self) -> list[Node]:
        return [node for node in self.walk() if node.operator in ("column", "text column")]


def _longest_name(word: str, names: set[str] | None) -> str:
    """A name may hold - and /, which are otherwise operators."""
    ends = [match.start() for match in re.finditer("[-/]", word)] + [len(word)]
    fitting = [end for end in ends if names is None or word[:end].lower() in names]
    return word[: max(fitting, default=ends[0])]


def _tokens(text: str, names: set[str] | None) -> Iterator[Token]:
    place = 0
    while text[place:].strip():
        match = _TOKEN.match(text, place)
        if match is None:
            rest = text[place:].strip()
            raise ValueError("write == to compare" if rest[0] == "=" else f"'{rest}' is not valid")
        kind = str(match.lastgroup)
        word = _longest_name(match[kind], names) if kind == "word" else match[kind]
        start = match.start(kind)
        place = start + len(word)
        # Next to a comparison, even these words are the names of columns.
        is_compared = text[:start].rstrip().endswith(COMPARISONS) or text[
            place:
        ].lstrip().startswith(COMPARISONS)
        is_operator = (
            kind == "word" and word.lower() in ("and", "or", "not", "in") and not is_compared
        )
        yield Token("symbol" if is_operator else kind, word, start)
    yield Token("end", "", place)


def _number(text: str) -> int | float:
    if text[:2].lower() in ("0x", "0b"):
        return int(text, 0)
    return int(text) if text.isdecimal() else float(text)


class _Parser:
    def __init__(self, text: str, names: Sequence[str] | None) -> None:
        self.names = None if names is None else {name.lower() for name in names}
        self.tokens, self.place, self.depth = list(_tokens(text, self.names)), 0, 0
        self.operations = 0

    def _take(self, *symbols: str) -> str | None:
        kind, text, _ = self.tokens[self.place]
        symbol = _SYNONYMS.get(text, text.lower())
        if kind != "symbol" or symbol not in symbols:
            return None
        self.place += 1
        return symbol

    def _unexpected(self, wanted: str) -> ValueError:
        token = self.tokens[self.place]
        found = "it ends" if token.kind == "end" else f"it has '{token.text}'"
        return ValueError(f"{found} where {wanted} should be")

    def _node(self, operator: str, first: int, *operands: Node, value: Any = None) -> Node:
        """Make a node of the tokens from the first to the last one taken."""
        self.operations += bool(operands)
        if self.operations > MAX_OPERATIONS:
            raise ValueError(f"it has more than {MAX_OPERATIONS} operations")
        last = self.tokens[self.place - 1]
        span = self.tokens[first].start, last.start + len(last.text)
        return Node(operator, operands, value, span)

    def _deeper(self, parse: Any) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
        node: Node = parse()
        self.depth -= 1
        return node

    def whole(self) -> Node:
        node = self._either()
        if self.tokens[self.place].kind != "end":
            raise self._unexpected("an operator")
        return node

    def _either(self) -> Node:
        first, node = self.place, self._both()
        while self._take("or", "|"):
            node = self._node("or", first, node, self._both())
        return node

    def _both(self) -> Node:
        first, node = self.place, self._negation()
        while self._take("and", "&"):
            node = self._node("and", first, node, self._negation())
        return node

    def _negation(self) -> Node:
        first = self.place
        if self._take("not"):
            return self._node("not", first, self._deeper(self._negation))
        return self._comparison()

    def _comparison(self) -> Node:
        first, left, node = self.place, self._binary(0), None
        if word := self._take("in", "not"):
            if word == "not" and not self._take("in"):
                raise self._unexpected("'in'")
            choices = [self._compare("==", first, left, choice) for choice in self._list("([")]
            node = self._node("or", first, *choices)
            return self._node("not", first, node) if word == "not" else node
        while comparison := self._take(*COMPARISONS):
            right = self._binary(_AFTER_COMPARISON)
            link = self._compare(comparison, first, left, right)
            node, left = link if node is None else self._node("chain", first, node, link), right
        return node or left

    def _compare(self, comparison: str, first: int, left: Node, right: Node) -> Node:
        """Quotes hold a text if it is compared with a column, and else a column's name."""
        for column, text in ((left, right), (right, left)):
            is_column = column.operator in ("column", "quoted")
            if is_column and text.operator == "quoted" and comparison in ("==", "!="):
                left = replace(column, operator="text column")
                right = replace(text, operator="text", value=text.value.strip())
                break
        return self._node(comparison, first, left, right)

    def _binary(self, level: int) -> Node:
        if level == len(_BINARY):
            return self._signed()
        first, node = self.place, self._binary(level + 1)
        while operator := self._take(*_BINARY[level]):
            node = self._node(operator, first, node, self._binary(level + 1))
        return node

    def _signed(self) -> Node:
        first = self.place
        if sign := self._take("-", "+", "~"):
            node = self._deeper(self._signed)
            return (
                node if sign == "+" else self._node({"-": "negative"}.get(sign, sign), first, node)
            )
        node = self._atom()
        return (
            self._node("**", first, node, self._deeper(self._signed)) if self._take("**") else node
        )

    def _list(self, brackets: str) -> list[Node]:
        if not (opening := self._take(*brackets)):
            raise self._unexpected("a list in brackets")
        closing, items = {"(": ")", "[": "]"}[opening], [self._deeper(self._either)]
        while self._take(","):
            items.append(self._deeper(self._either))
        if not self._take(closing):
            raise self._unexpected(f"'{closing}'")
        return items

    def _atom(self) -> Node:
        first, (kind, text, _) = self.place, self.tokens[self.place]
        if text == "(":
            node, *others = self._list("(")
            if others:
                raise ValueError("a list must follow 'in'")
            return node
        if kind in ("symbol", "end"):
            raise self._unexpected("a column or a number")
        self.place += 1
        word = text.lower()
        if kind == "word" and self.tokens[self.place].text == "(":
            if word not in FUNCTIONS:
                raise ValueError(f"'{text}' is not a function{suggestion(text, FUNCTIONS)}")
            if len(operands := self._list("(")) != FUNCTIONS[word]:
                raise ValueError(f"{word} takes {FUNCTIONS[word]} values")
            return self._node(word, first, *operands)
        if kind == "number":
            return self._node("number", first, value=_number(text))
        if word in ("true", "false") and self.names is not None and word not in self.names:
            return self._node("number", first, value=int(word == "true"))
        name = text if kind == "word" else text[1:] if text[0] == "$" else text[1:-1]
        return self._node("quoted" if kind == "quoted" else "column", first, value=name)


def _with_quoted_columns(node: Node) -> Node:
    if node.operator == "quoted":
        return replace(node, operator="column", value=node.value.strip("$"))
    return replace(node, operands=tuple(map(_with_quoted_columns, node.operands)))


def parse(text: str, names: Sequence[str] | None, noun: str) -> Node:
    """Parse an expression for a table with these columns, or with None for any table."""
    try:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it is longer than {MAX_LENGTH} characters")
        node = _with_quoted_columns(_Parser(text, names).whole())
        if not node.columns:
            raise ValueError("it names no column")
    except ValueError as error:
        shown = text.strip() if len(text) < 200 else text[:200] + "..."
        raise InputError(f"cannot read the {noun} '{shown}': {error}") from None
    return node


def conditions(where: str | Sequence[str], name: str = "where") -> list[str]:
    """Return the conditions as a list, after checking their syntax."""
    texts = [where] if isinstance(where, str) else where
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{name} must be a condition or a list of them, not {where!r}")
    for text in texts:
        parse(text, None, "condition")
    return list(texts)


def split_at_commas(text: str) -> list[str]:
    """Split a list, but not within brackets or quotes."""
    items, depth = [""], 0
    for piece in re.findall(r""""[^"]*"|'[^']*'|`[^`]*`|.""", text, re.DOTALL):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]
