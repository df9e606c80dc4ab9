"""Text as people really save it: read rightly, or refused with the line."""

import re
from pathlib import Path

import numpy as np
import pytest

from lstpf_mpi import InputError
from lstpf_mpi.catalog.columns import find_column
from lstpf_mpi.catalog.formats import text
from lstpf_mpi.catalog.formats.files import open_tables
from lstpf_mpi.catalog.formats.table import Share

NUMBERS = np.random.default_rng(0).normal(0, 30, (150, 3)).round(4)
BODY = "".join(",".join(map(repr, row)) + "\n" for row in NUMBERS.tolist())
CLEAN = "ra,dec,k\n" + BODY
SPACED = BODY.replace(",", " ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(content, delimiter=","):
    return "".join(
        delimiter.join(f'"{field}"' for field in line.split(delimiter)) + "\n"
        for line in content.splitlines()
    )


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{
        name: CLEAN.replace("\n", "\r\n").encode(name) for name in ("utf-16", "utf-16-be", "utf-32")
    },
    "code page": ("Catálogo 2020 (°)\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN[:-1],
    "comments": "# made in 2020, on a Monday\n#\n"
    + CLEAN.replace("\n", "\n# a note, 1, 2\n", 9).replace("1\n", "1 # yes\n"),
    "title": "A survey, release 3\n\n" + CLEAN,
    "title as wide as the table": "My shear catalogue\nra dec k\n" + SPACED,
    "commented header": "# Some notes\n# ra dec k\n# by the team\n" + SPACED,
    "numbered header": "#  1 RA  first [deg]\n#  2 DEC  second [deg]\n#  3 K  third\n" + SPACED,
    "units and a rule": "ra dec k\ndeg deg none\n--- --- ---\n" + SPACED,
    "capitals and padding": " RA , Dec , K\n" + BODY.replace(",", " , "),
    "quotes": quoted(CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": "sep=;\n" + GERMAN,
    "decimal commas in tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": quoted(GERMAN, ";").replace(";", ","),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n", 5),
    "trailing delimiters": "ra,dec,k\n" + BODY.replace("\n", ",\n"),
    "text columns": "name,ra,dec,k\n"
    + "".join(f'"O\'Neil, #{n}",{line}\n' for n, line in enumerate(BODY.splitlines())),
    "Fortran": "ra dec k\n"
    + "".join(" ".join(f"{x:.8E}".replace("E", "D") for x in row) + "\n" for row in NUMBERS),
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


def read(content, columns=("ra", "dec", "k"), shares=3):
    path = Path("a.txt")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_tables(path) as (table,):
        wanted = [find_column(table.names, column) for column in columns]
        pages = [
            np.column_stack(page)
            for index in range(shares)
            for page in table.pages(wanted, Share(index, shares))
        ]
    found = np.concatenate(pages)
    return found[np.argsort(found[:, 0])]


@pytest.fixture(autouse=True)
def small_pages(folder, monkeypatch):
    monkeypatch.setattr(text, "_PAGE_BYTES", 700)


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_file(name):
    np.testing.assert_array_equal(read(VARIANTS[name]), NUMBERS[np.argsort(NUMBERS[:, 0])])


def test_no_header_needs_numbers():
    assert len(read(SPACED, (1, 2, 3))) == 150
    with pytest.raises(InputError, match="give them by number"):
        read("# ra dec\n" + SPACED)


@pytest.mark.parametrize("missing", ["NA", "", "nan", "#N/A", "#DIV/0!", "NULL"])
def test_missing_values_are_nan(missing):
    found = read(f"ra,dec,k\n{missing},{missing},1\n{BODY}1e3,2,{missing}\n")
    assert found.shape == (152, 3) and np.isnan(found).sum() == 3


def test_an_exact_name_wins():
    np.testing.assert_array_equal(read("ra,K,k\n" + BODY, ("RA", "k")), read(CLEAN, ("ra", "k")))
    with pytest.raises(InputError, match="ambiguous"):
        read("ra,Kk,kK\n" + BODY, ("kk",))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("number", [2, 120])
@pytest.mark.parametrize(
    "content, line, cause",
    [
        (CLEAN, "1.5,2.5", "2 fields where the table has 3"),
        (CLEAN, "1,5,2,5,3,5", "6 fields"),
        (CLEAN, "1.5,12:30:00,3", "'12:30:00' is not a number"),
        (CLEAN, "one,two,three", "'one' is not a number"),
        (CLEAN, '1.5,"2.5,3', "2 fields"),
        (CLEAN, "1_000,2,3", "'1_000' is not a number"),
        (GERMAN, "1.234;2,5;3", "'1.234' is ambiguous"),
        (GERMAN, "1.234,5;2,5;3", "is not a number"),
    ],
)
def test_bad_lines_are_named(content, line, cause, number, encoding):
    lines = content.splitlines()
    lines.insert(number - 1, line)
    with pytest.raises(InputError, match=f"a.txt: line {number}: .*{re.escape(cause)}"):
        read("\n".join(lines).encode(encoding))


def test_commas_that_could_mark_thousands():
    with pytest.raises(InputError, match="decimals or thousands"):
        read("ra\tdec\tk\n181,072\t333,611\t5\n181,025\t333,558\t7\n")
