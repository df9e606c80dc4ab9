"""A bin keeps its rows through every way in which its memory grows."""

import numpy as np
import pytest

from lstpf_mpi.catalog.bins import Bin


@pytest.mark.parametrize("rows", [1000, 100_000, 1_000_000])
def test_rows_survive_growth(rows):
    points, collected = np.arange(6.0 * rows).reshape(rows, 6), Bin()
    for page in np.array_split(points, 47):
        collected.add(page, None, {})
    np.testing.assert_array_equal(collected.finish(has_patches=False)[0], points)
