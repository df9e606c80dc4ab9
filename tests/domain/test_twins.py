"""Fields are twins only if every position, weight and patch is the same."""

import numpy as np
import pytest
from parts import prepare, twins
from support import RANGE, sky

from lstpf_mpi import Catalog


def test_twins_are_found_in_any_order_of_rows():
    first, second, third = twins(sky(500), 3)
    problem, _ = prepare([first, Catalog(sky(500, 1), name="other"), second, third], **RANGE)
    assert problem.twins == (0, 1, 0, 0)


@pytest.mark.parametrize("column, change", [("ra", 1e-11), ("w", 1e-13), ("patch", 1)])
def test_one_number_tells_two_fields_apart(column, change):
    table = sky(500)
    table["patch"] = (table["ra"] > np.median(table["ra"])).astype(int)
    changed = table | {column: table[column].copy()}
    changed[column][np.argmin(table["ra"])] += change
    catalogs = [
        Catalog(x, name=name) for name, x in zip("abc", (table, changed, table), strict=True)
    ]
    assert prepare(catalogs, **RANGE)[0].twins == (0, 1, 0)
