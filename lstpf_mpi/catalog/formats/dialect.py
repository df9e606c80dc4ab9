"""Working out how a text table is written from its first lines."""

import csv
import math
import re
import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...model.intervals import unit_name
from ...support.errors import InputError
from ..columns import USUAL_NAMES
from .units import name_and_unit

_DELIMITERS = (";", "\t", ",", "|", None)  # None is any run of white space
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_MISSING = {"", "na", "n/a", "nan", "+nan", "-nan", "null", "none", "--", "<na>"}
_MISSING |= {error.lower() for error in _SPREADSHEET_ERRORS}
_HASH = "#(?!" + "|".join(re.escape(error[1:]) for error in _SPREADSHEET_ERRORS) + ")"
_NUMBER = re.compile(
    r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([ed][+-]?[0-9]+)?|inf(inity)?)", re.IGNORECASE
)
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]*[.,][0-9]+)([+-][0-9]{3})")  # Fortran's 0.1-100
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_COMMENT = re.compile(rf"""\s*["']?({_HASH}|%|//|!)+""")
_TRAILING_COMMENT = re.compile(rf"""("[^"]*")|\s{_HASH}.*""")
_NUMBERED_NAME = re.compile(r"#\s*(\d+)\s+([A-Za-z_]\S*)")  # SExtractor's headers
_LOOSE_UNIT = re.compile(r"(?<=\w)\s+(?=[\[(][^\s\[\]()]+[\])])")  # the gap in "ra [deg]"
TRUTH = {"true": 1.0, "false": 0.0}
_KNOWN_NAMES = {name for names in USUAL_NAMES.values() for name in names}


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(line: str, delimiter: str | None) -> list[str]:
    if "#" in line:
        line = _TRAILING_COMMENT.sub(r"\1", line)
    if '"' not in line and "'" not in line:
        return [field.strip() for field in line.split(delimiter)]
    if delimiter:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [field.strip().strip("'") for field in fields]
    if '""' in line and "'" not in line and "\t" not in line:  # shlex drops doubled quotes
        return next(csv.reader([line.strip()], delimiter=" ", skipinitialspace=True))
    try:
        return shlex.split(line)
    except ValueError:  # an apostrophe, not a quote
        return line.split()


def _tidy(field: str) -> str:
    field = field.replace("\u2212", "-")
    bare = _BARE_EXPONENT.fullmatch(field)
    return f"{bare[1]}e{bare[2]}" if bare else field


def _is_number(field: str) -> bool:
    return _NUMBER.fullmatch(_tidy(field)) is not None


def _is_value(field: str) -> bool:
    return field.lower() in _MISSING or _is_number(field)


def trimmed(fields: list[str], width: int) -> list[str]:
    """Drop the empty fields that delimiters at the end of a line leave beyond the last column."""
    return fields if any(fields[width:]) else fields[:width]


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    decimal: str
    names: list[str]
    units: list[str]
    preamble: int  # lines before the data

    def delimited(self, text: str) -> str:
        """Return rows in a form that the delimiter splits."""
        return text

    def number(self, field: str) -> float:
        if field.lower() in TRUTH:
            return TRUTH[field.lower()]
        if field.lower() in _MISSING:
            return math.nan
        if not _is_number(field):
            raise ValueError(f"'{field}' is not a number")
        if {".": ",", ",": "."}[self.decimal] in field:
            raise ValueError(
                f"'{field}' is ambiguous, since this file's decimal mark is '{self.decimal}'"
            )
        return float(_tidy(field).lower().replace(",", ".").replace("d", "e"))


def _body(lines: list[str], delimiter: str | None) -> tuple[float, list[list[str]]]:
    """Score a delimiter by the numbers that it yields, and return the rows of the usual width."""
    rows = [fields for line in lines if any(map(_is_number, fields := split(line, delimiter)))]
    if not rows:
        return 0.0, []
    width = max(Counter(map(len, rows)).items(), key=lambda item: (item[1], item[0]))[0]
    rows = [fields for fields in rows if len(fields) == width]
    return (sum(map(_is_value, sum(rows, []))) / width if width > 1 else 0.01), rows


def _decimal_mark(rows: list[list[str]], delimiter: str | None) -> str:
    numbers = [field for fields in rows for field in fields if _is_number(field)]
    commas = [field for field in numbers if "," in field]
    if len(commas) <= sum("." in field for field in numbers):
        return "."
    if delimiter != ";" and all(map(_COULD_BE_THOUSANDS.fullmatch, commas)):
        raise InputError(
            f"the comma in '{commas[0]}' could mark decimals or thousands; save with decimal points"
        )
    return ","


def _first_data_line(lines: list[str], delimiter: str | None, rows: list[list[str]]) -> int:
    numeric = [
        n
        for n, column in enumerate(zip(*rows, strict=True))
        if 2 * sum(map(_is_number, column)) > len(rows)
    ]
    for number, line in enumerate(lines):
        fields = [] if is_comment(line) else split(line, delimiter)
        found = sum(_is_number(fields[n]) for n in numeric if n < len(fields))
        if (found and 2 * found >= len(numeric)) or (
            any(map(_is_number, fields)) and all(map(_is_value, fields))
        ):
            return number
    return 0


def _readings(line: str, delimiter: str | None) -> Iterator[list[str]]:
    """Yield the ways to split a line into names, which need not be parted as the rows are."""
    comment = _COMMENT.match(line)
    line = line[comment.end() :] if comment else line
    if delimiter:
        yield split(line, delimiter)
    if comment or not delimiter:
        for spelling in (line, _LOOSE_UNIT.sub("", line)):
            yield [name.rstrip(",") for name in split(spelling, None)]
        names = split(line, ",")
        if len(names) > 1 and not any(" " in name_and_unit(name)[0] for name in names):
            yield names


def _header(lines: list[str], delimiter: str | None, widths: range) -> tuple[int | None, list[str]]:
    """Choose the line above the data that names the columns."""
    candidates = []
    for number, line in enumerate(lines):
        comment = _COMMENT.match(line)
        for reading in _readings(line, delimiter):
            names = trimmed(reading, widths[-1])
            if (
                len(names) in widths
                and any(names)
                and not all(map(_is_value, names))
                and re.search(r"\w", line)
            ):
                known = sum(name_and_unit(name)[0].lower() in _KNOWN_NAMES for name in names)
                is_units = sum(unit_name(name.strip("[]()")) is not None for name in names) >= 2
                candidates.append((known, not is_units, not comment, number, names))
    numbered = {int(match[1]): match[2] for match in map(_NUMBERED_NAME.match, lines) if match}
    if (
        len(numbered) > 1
        and 1 in numbered
        and max(numbered) <= widths[-1]
        and not any(c[2] for c in candidates)
    ):
        return None, [numbered.get(n + 1, "") for n in range(widths[-1])]
    return max(candidates)[3:] if candidates else (None, [""] * widths[-1])


def _numbered_units(lines: list[str], names: list[str]) -> list[str]:
    """Return the angles' units that end the lines of a SExtractor header."""
    units = {}
    for line in lines:
        if (match := _NUMBERED_NAME.match(line)) and line.rstrip().endswith("]"):
            units[match[2]] = unit_name(line.rstrip()[:-1].rpartition("[")[2]) or ""
    return [units.get(name, "") for name in names]


def sniff(lines: list[str]) -> Dialect:
    content = [line for line in lines if line.strip() and not is_comment(line)][:100]
    scored = [(*_body(content, delimiter), delimiter) for delimiter in _DELIMITERS]
    _, rows, delimiter = max(scored, key=lambda item: item[0])
    if not rows:
        raise InputError("it has no rows of numbers, and is not a FITS, HDF5 or Parquet file")
    dialect = _dialect(lines, delimiter, rows)
    # White space also scores on the numbers within a text, such as "NGC 224".
    _, other_rows, other = max(scored[:-1], key=lambda item: item[0])
    if delimiter is None and len(other_rows) >= len(rows) and len(other_rows[0]) > 1:
        body = content[-len(other_rows) :]
        is_ragged = len({len(split(line, None)) for line in body}) > 1
        if is_ragged or not any(dialect.names):
            rival = _dialect(lines, other, other_rows)
            if any(rival.names) or (is_ragged and other == "\t"):
                return rival
    return dialect


def _dialect(lines: list[str], delimiter: str | None, rows: list[list[str]]) -> Dialect:
    start = _first_data_line(lines, delimiter, rows)
    used = max(n + 1 for fields in rows for n, field in enumerate(fields) if field)
    header, names = _header(lines[:start], delimiter, range(used, len(rows[0]) + 1))
    names = [name.strip('"') for name in names]

    units = _numbered_units(lines[:start], names)
    for number in range(start if header is None else header + 1, start):
        fields = [
            field.strip("[]()") for field in split(_COMMENT.sub("", lines[number], 1), delimiter)
        ]
        if len(fields) == len(names) and sum(unit_name(field) is not None for field in fields) >= 2:
            units = fields
        elif re.search(r"\w", lines[number]) and not is_comment(lines[number]):
            start = number  # under the header, so it must be a row, and is checked as one
            break
    return Dialect(delimiter, _decimal_mark(rows, delimiter), names, units, start)
