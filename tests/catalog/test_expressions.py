"""Arithmetic on columns and conditions on rows, against numpy and Python's own integers."""

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from support import RANGE, RANGE_FLAGS, assert_close, rows, save, sky

from lstpf_mpi import Catalog, InputError, correlate, load
from lstpf_mpi.catalog.formulas import Formula

RANDOM = np.random.default_rng(0)
TABLE = {
    "a": RANDOM.normal(size=50),
    "b": RANDOM.uniform(0.5, 2, 50),
    "flags": RANDOM.integers(0, 16, 50).astype(np.uint8),
    "n": RANDOM.integers(-100, 100, 50).astype(np.int8),
    "good": RANDOM.random(50) < 0.5,
    "masked": RANDOM.integers(0, 2, 50).astype(float),
    "field": RANDOM.choice(["G9", "G12"], 50),
    "a-b": RANDOM.normal(size=50),
    "odd name": RANDOM.normal(size=50),
    "z32": np.resize(np.float32([0.1, 0.3, 0.5]), 50),
}
a, b, flags, n, good, masked, field, a_b, odd, z32 = TABLE.values()


def evaluated(text, table=TABLE, make=Formula.of_condition):
    return make(text, list(table)).evaluate(dict(enumerate(table.values())))


def draw_number(random, depth):
    """Return an expression, with no more brackets than it takes to vary the parse."""
    if not depth:
        return str(random.choice(["a", "b", "n", "flags", "2.5", "3"]))
    first, second = (draw_number(random, random.integers(depth)) for _ in range(2))
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / b - {}", "({} - {})", "-{} * b ** 2 + {}"]
    return str(random.choice([*forms, "abs({}) * sqrt(b) + {}"])).format(first, second)


def draw_condition(random, depth):
    """Return a condition in our words, and in numpy's."""
    if not depth:
        left, right = draw_number(random, 2) + " + a", draw_number(random, 1)
        mask, comparison = random.integers(16), random.choice(["<", "<=", ">", "!="])
        return [
            (f"{left} {comparison} {right}", f"({left} {comparison} {right})"),
            (f"flags & {mask} == 0", f"(flags.astype(int) & {mask} == 0)"),
            ("good", "good"),
            ("field == 'G9'", "(field == 'G9')"),
            ("-1 < a <= b", "((-1 < a) & (a <= b))"),
        ][random.integers(5)]
    (ours, theirs), (ours2, theirs2) = (draw_condition(random, depth - 1) for _ in range(2))
    return [
        (f"{ours} and {ours2}", f"{theirs} & {theirs2}"),
        (f"{ours} or {ours2}", f"{theirs} | {theirs2}"),
        (f"not ({ours})", f"~({theirs})"),
        (f"(~({ours}) | ({ours2}))", f"(~({theirs}) | ({theirs2}))"),
        (f"(({ours}) & ({ours2}))", f"(({theirs}) & ({theirs2}))"),
    ][random.integers(5)]


def test_random_expressions_agree_with_numpy():
    random = np.random.default_rng(1)
    names = TABLE | {"n": n * 1.0, "flags": flags * 1.0, "sqrt": np.sqrt}
    for _ in range(300):
        text = draw_number(random, 4) + " + a"
        assert_close(evaluated(text, make=Formula.of_values), eval(text, names), 1e-14)
        ours, theirs = draw_condition(random, random.integers(4))
        np.testing.assert_array_equal(evaluated(ours), eval(theirs, names), ours)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("a > 0 & b < 1 && flags != 2 AND n < 5", (a > 0) & (b < 1) & (flags != 2) & (n < 5)),
        ("flags == 0 | flags == 3", (flags == 0) | (flags == 3)),
        ("a > 0 & flags & 0x4 == 0", (a > 0) & (flags & 4 == 0)),
        ("flags & ~1 & (1 << 2)", flags & 4 != 0),
        ("good == True and ~masked", good & (masked == 0)),
        ("good & ~masked", good & (masked == 0)),
        ("~good & ~masked", ~good & (masked == 0)),
        ("good | ~masked", good | (masked == 0)),
        ("a-b > 0", a_b > 0),
        ("a - b > 0", a > b),
        ("'odd name' > 0 and `odd name` < 1 and $2 > 1", (odd > 0) & (odd < 1) & (b > 1)),
        ('"G9" != field', field != "G9"),
        (
            "field in ['G9', 'G15'] and flags not in (1, 2)",
            (field == "G9") & ~np.isin(flags, [1, 2]),
        ),
        ("z32 <= 0.3 and -z32 <= -0.3", z32 == np.float32(0.3)),
        ("flags - 20 < -10 and n * n > 200", (flags < 10) & (np.abs(n) > 14)),
    ],
)
def test_conditions(text, expected):
    assert expected.any() and not expected.all()
    np.testing.assert_array_equal(evaluated(text), expected)


def test_integers_stay_exact_to_64_bits():
    values = [2**64 - 1, 2**63, 2**63 + 1, 2**53 + 1, 2**53, 0]
    table = {"id": np.array(values, np.uint64)}
    for text in (
        "id & 1 == 1",
        "id >> 63 == 1",
        "id % 10 == 9",
        f"id == {2**53 + 1}",
        "id - 1 < 0",
    ):
        assert evaluated(text, table).tolist() == [eval(text, {"id": each}) for each in values]


def test_a_missing_value_leaves_open_only_what_hangs_on_it():
    table = {"z": np.array([np.nan] * 2), "f": np.ma.MaskedArray([0, 0], True), "ok": np.arange(2)}
    for text, expected in {
        "z > 0 and ok": [0, np.nan],
        "f & 1 == 0 or ok": [np.nan, 1],
        "not z > 0": [np.nan, np.nan],
        "isfinite(z) and z > 0": [0, 0],
    }.items():
        np.testing.assert_array_equal(evaluated(text, table), expected)


@pytest.mark.parametrize(
    "text, message",
    [
        ("a = 1", "write =="),
        ("(a > 1", r"where '\)' should be"),
        ("a > 1 b", "where an operator should be"),
        ("sqr(a) > 1", "did you mean 'sqrt'"),
        ("__import__('os') > 1", "is not a function"),
        ("1 < 2", "names no column"),
        ("a & 1 == 0", "whole numbers"),
        ("0 == flags & 4", "need brackets"),
        ("flag == 0", "did you mean 'flags'"),
        ("(" * 40 + "a > 0" + ")" * 40, "nested more than 32"),
        ("a" + " + a" * 300 + " > 0", "more than 200 operations"),
        ("a > 0" + " " * 2000, "longer than 2000"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        evaluated(text)


@pytest.mark.parametrize("name", ["a.fits", "a.parquet", "a.csv"])
def test_a_run_with_expressions_equals_one_on_prepared_columns(cli, name):
    table, random = sky(), np.random.default_rng(2)
    extra = {
        "model": random.normal(0, 0.1, 400),
        "flags": random.integers(0, 8, 400).astype("u8") + np.uint64(2**63),
        "field": random.choice(["G9", "G12"], 400),
        "masked": random.random(400) < 0.5,
    }
    Table(table | extra).write(name)
    where = '(flags & 4) == 0 and (field == "G9" or not masked)'
    columns = "ra=ra,dec=dec,g1=g1-model,g2=g2,w=w*max(w,1)"
    cli(f"run {name} -o xi.h5 {RANGE_FLAGS} --columns '{columns}' --where '{where}'")
    kept = (extra["flags"] & 4 == 0) & ((extra["field"] == "G9") | ~extra["masked"])
    table |= {"g1": table["g1"] - extra["model"], "w": table["w"] * np.maximum(table["w"], 1)}
    assert_close(load("xi.h5").value, correlate(rows(table, kept), **RANGE).value)


def test_masked_large_integers_are_missing(folder):
    ids = MaskedColumn(np.arange(400) + 2**60, mask=np.arange(400) < 7)
    result = correlate(Catalog(Table(sky() | {"id": ids}), where="id > 0"), **RANGE)
    assert result.metadata["rows_dropped"] == 7


def test_negative_numbers_follow_their_flags(cli):
    save(sky() | {"z": np.linspace(-1, 1, 400)}, "a.fits")
    bins = "--bin-column z --bin-edges -1,0,2"
    cli(f"run a.fits -o xi.h5 {RANGE_FLAGS} {bins} --m -1e-2,-.02 --c -1e-4,2e-4 --where '-1<z'")
    applied = load("xi.h5").metadata["calibration"]["catalog_2"]
    assert (applied["c"], applied["divisor"]) == ([-1e-4, 2e-4], 0.98)
