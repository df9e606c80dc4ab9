"""However the ranks of a crew take turns, every task is handed out once."""

import contextlib
from dataclasses import dataclass

import numpy as np
import pytest

from lstpf_mpi.domain.plan import NOBODY, Plan
from lstpf_mpi.run.task_board import TaskBoard


@dataclass
class MockCrew:
    ranks: list
    place: int
    memory: np.ndarray
    lock = contextlib.nullcontext

    def __len__(self):
        return len(self.ranks)

    def zeros(self, shape, dtype):
        return self.memory.view(dtype).reshape(shape)


def boards_for(ranks, workers, costs, sequence):
    memory, plan = np.zeros(2 * len(ranks)), Plan(np.zeros(0), np.asarray(workers))
    return [TaskBoard(MockCrew(ranks, n, memory), plan, costs, sequence) for n in range(len(ranks))]


@pytest.mark.parametrize("seed", range(40))
def test_every_task_is_taken_once(seed):
    random = np.random.default_rng(seed)
    size, ranks = random.choice([0, 1, 5, 200]), random.permutation(6)[: seed % 5 + 1].tolist()
    workers = random.integers(NOBODY, 6, size)
    costs = random.lognormal(0, 3, size) * (random.random(size) < random.choice([0, 0.7, 1]))
    boards, taken = boards_for(ranks, workers, costs, random.permutation(size)), []
    speeds = random.dirichlet(np.full(len(ranks), 0.5))
    while not boards[0].is_empty:
        tasks = boards[random.choice(len(ranks), p=speeds)].take(random.lognormal(0, 4))
        assert len(tasks) and np.all(np.diff(tasks) > 0)
        taken += tasks.tolist()
    assert sorted(taken) == np.flatnonzero(np.isin(workers, ranks)).tolist()
    assert not any(len(board.take(1.0)) for board in boards)


def test_members_start_on_stretches_of_equal_cost():
    costs, sequence = np.array([1.0, 1, 1, 3, 50, 3]), np.array([5, 4, 3, 0, 1, 2])
    boards = boards_for([0, 1, 2], [0, 1, 2, 0, 7, 0], costs, sequence)
    assert [board.take(100.0).tolist() for board in boards] == [[5], [3], [0, 1, 2]]


def test_a_helper_takes_from_the_back_of_the_busiest_and_leaves_half():
    helper, second, third = boards_for([0, 1, 2], [0] * 24, np.ones(24), np.arange(24))
    assert len(helper.take(100.0)) == 8 and second.take(5.0).tolist() == [8, 9, 10, 11, 12]
    assert [helper.take(100.0).tolist() for _ in range(2)] == [[20, 21, 22, 23], [18, 19]]
    assert third.take(100.0).tolist() == [16, 17]
    assert helper.take(100.0).tolist() == [15]
