"""Text tables that declare their own layout: astropy's ECSV, and IPAC."""

import itertools
from dataclasses import dataclass

from .dialect import Dialect
from .units import astropy_header


@dataclass(frozen=True)
class _IpacDialect(Dialect):
    bars: tuple[int, ...]  # where the header's bars stand, but for the last
    nulls: tuple[str, ...]

    def delimited(self, text: str) -> str:
        return "\n".join(map(self._delimited_line, text.split("\n")))

    def _delimited_line(self, line: str) -> str:
        if line.startswith("\\") or not line.strip():
            return ""
        if any(line[bar - 1 : bar + 1].count(" ") == 0 for bar in self.bars[1:] if bar < len(line)):
            return "\t".join(line.split())  # the values ignore the bars, so blanks must part them
        spans = zip(self.bars, (*self.bars[1:], None), self.nulls, strict=True)
        fields = (
            "" if (field := line[start:stop].strip()) == null else field.replace('"', '""')
            for start, stop, null in spans
        )
        return '"' + '"\t"'.join(fields) + '"'


def _ipac(lines: list[str]) -> Dialect | None:
    content = [(n, x.rstrip()) for n, x in enumerate(lines) if x.strip() and x[0] != "\\"]
    header = list(itertools.takewhile(lambda item: item[1][0] == item[1][-1] == "|", content))
    if not 1 <= len(header) <= min(4, len(content) - 1) or "|" in content[len(header)][1]:
        return None
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for _, line in header]
    if not cells[0] or any(len(row) != len(cells[0]) for row in cells):
        return None
    names, _, units, nulls = cells + [[""] * len(cells[0])] * (4 - len(cells))
    bars = tuple(n for n, character in enumerate(header[0][1][:-1]) if character == "|")
    names, units = ([cell.strip("- ") for cell in row] for row in (names, units))
    return _IpacDialect("\t", ".", names, units, header[-1][0] + 1, bars, tuple(nulls))


def _ecsv(lines: list[str]) -> Dialect:
    comments = list(itertools.takewhile(lambda line: line[:1] == "#" or not line.strip(), lines))
    units, delimiter = astropy_header(
        "\n".join(line[2:] for line in comments[1:] if not line.startswith("##"))
    )
    return Dialect(
        delimiter.strip(" ") or None, ".", list(units), list(units.values()), len(comments) + 1
    )


def declared_dialect(lines: list[str]) -> Dialect | None:
    return _ecsv(lines) if lines and lines[0].startswith("# %ECSV") else _ipac(lines[:5000])
