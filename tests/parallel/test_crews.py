"""Ranks that share memory give the result of one rank, and cope where they cannot share."""

import os
import sys

import crews
import numpy as np
import pytest
from support import ROOT, launch

from lstpf_mpi.parallel.crew import cut_into_crews
from lstpf_mpi.support.huge_pages import HUGE_PAGE, allocate_shared, map_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="crews need Linux")


@pytest.mark.mpi
@pytest.mark.parametrize(
    "programs", ["any_size few_tiles verifying", "helping contending", "refusals failures"]
)
def test_with_four_ranks(folder, programs):
    arguments = ["-W", "ignore", "-m", "mpi4py", crews.__file__, *programs.split()]
    launch(arguments, 4, PYTHONPATH=f"{ROOT}:{ROOT / 'tests'}")


def test_crews_are_even_runs_of_ranks():
    assert cut_into_crews([3, 4, 5, 8, 9], 4) == [[3, 4, 5], [8, 9]]
    assert [len(crew) for crew in cut_into_crews(list(range(40)), 16)] == [14, 13, 13]


def test_getting_huge_pages_keeps_what_a_neighbour_wrote():
    with open(os.memfd_create("test"), "wb") as file:
        file.truncate(5 * HUGE_PAGE)
        own, neighbours = (map_file(file.fileno(), HUGE_PAGE, 4 * HUGE_PAGE) for _ in range(2))
    expected, border = np.zeros_like(own), 2 * HUGE_PAGE + 100
    expected[border:] = neighbours[border:] = np.arange(len(own) - border) % 251
    allocate_shared(own[8:border])
    assert own.ctypes.data % HUGE_PAGE == 0 and np.array_equal(own, expected)


def test_a_file_that_cannot_be_mapped():
    with pytest.raises(OSError, match="Bad file descriptor"):
        map_file(-1, 0, HUGE_PAGE)
