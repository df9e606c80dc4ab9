"""The ranks of a run: collectives of any size, and errors that reach every rank."""

from __future__ import annotations

import contextlib
import os
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError, Interrupted, RunError

T = TypeVar("T")

CHUNK_BYTES = 1 << 30  # before MPI-4, a message's count must fit 31 bits
_SPINS_BEFORE_SLEEP = 200


def _chunks(array: Array) -> Iterator[Array]:
    if not array.flags.c_contiguous:
        raise ValueError("only contiguous arrays can be sent in place")
    flat = array.reshape(-1)
    step = max(CHUNK_BYTES // flat.itemsize, 1)
    return (flat[start : start + step] for start in range(0, len(flat), step))


def _byte_chunks(arrays: Sequence[Array]) -> Iterator[Array]:
    return (
        piece
        for array in arrays
        for whole in _chunks(array)
        for piece in _chunks(whole.view(np.uint8))
    )


def _wait(is_done: Callable[[], Any]) -> None:
    """Wait without holding a core that a slower rank could use."""
    spins = 0
    while not is_done():
        spins += 1
        if spins > _SPINS_BEFORE_SLEEP:
            time.sleep(2e-4)


def _complete(is_done: Callable[[], Any]) -> None:
    """Wait for a transfer, which advances only while it is tested.

    MPI's own waiting never gives way. Where ranks share a core, each small piece of a message
    would then cost a whole time slice.
    """
    while not is_done():
        os.sched_yield()


class Team:
    """An MPI communicator, or one process that needs no MPI library."""

    def __init__(self, comm: Any = None) -> None:
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.comm = None
        if self.size > 1:
            from mpi4py import MPI

            self.mpi, self.comm = MPI, comm.Dup()  # keeps our messages apart from the caller's

    def close(self) -> None:
        if self.comm is not None:
            self.comm.Free()

    def _shareable(self, error: Exception) -> Exception:
        for kind in (InputError, Interrupted, RunError):
            if isinstance(error, kind):
                return kind(str(error))
        where = f"rank {self.rank} failed: " if self.size > 1 else ""
        return RunError(f"{where}{type(error).__name__}: {error}")

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Run code that does not communicate. If it fails on any rank, raise on all."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        first_failed = np.array([self.size if failure is None else self.rank])
        if self.comm is not None:
            _wait(self.comm.Iallreduce(self.mpi.IN_PLACE, first_failed, self.mpi.MIN).Test)
        if first_failed[0] < self.size:
            shared = self.broadcast(failure and self._shareable(failure), int(first_failed[0]))
            raise shared from failure  # type: ignore[misc]

    def on_root(self, compute: Callable[[], T]) -> T:
        """Compute something once, so that all ranks agree on it even with unlike CPUs."""
        with self.together():
            value = compute() if self.rank == 0 else None
        return self.broadcast(value)  # type: ignore[return-value]

    def broadcast(self, value: T, root: int = 0) -> T:
        if self.comm is None:
            return value
        raw = (
            np.frombuffer(pickle.dumps(value, protocol=5), np.uint8) if self.rank == root else None
        )
        size = np.array([0 if raw is None else len(raw)])
        _complete(self.comm.Ibcast(size, root).Test)
        raw = np.empty(size[0], np.uint8) if raw is None else raw
        for chunk in _chunks(raw):
            _complete(self.comm.Ibcast(chunk, root).Test)
        return value if self.rank == root else pickle.loads(raw.data)  # type: ignore[no-any-return]

    def gather(self, value: T) -> list[T]:
        """Return every rank's small value on rank 0, and an empty list elsewhere."""
        return [value] if self.comm is None else self.comm.gather(value) or []

    def combine(self, value: T, merge: Callable[[list[T]], Any]) -> Any:
        """Merge every rank's small value on rank 0, and return the outcome everywhere."""
        values = self.gather(value)
        return self.on_root(lambda: merge(values))

    def allreduce(self, array: Array, operation: str = "SUM") -> Array:
        """Reduce an array in place."""
        if self.comm is not None:
            for chunk in _chunks(array):
                request = self.comm.Iallreduce(
                    self.mpi.IN_PLACE, chunk, getattr(self.mpi, operation)
                )
                _complete(request.Test)
        return array

    def start_sum(self, array: Array) -> Callable[[], bool]:
        """Begin to sum a small array in place, and return the test of completion."""
        if self.comm is None:
            return lambda: True
        request = self.comm.Iallreduce(self.mpi.IN_PLACE, array)
        # Each test advances the reduction by only one step.
        return lambda: any(request.Test() for _ in range(2 * self.size.bit_length()))

    def transpose(self, table: Array) -> Array:
        """Send row r of a small table to rank r, and return the rows received."""
        table = np.ascontiguousarray(table)
        received = table.copy()
        if self.comm is not None:
            _complete(self.comm.Ialltoall(table, received).Test)
        return received

    def swap_tables(self, tables: Mapping[int, Array], like: Array) -> dict[int, Array]:
        """Send some ranks a table each, and return those received, in the order of the ranks."""
        sizes = self.transpose(np.array([len(tables.get(rank, ())) for rank in range(self.size)]))
        received = {
            int(rank): np.empty((sizes[rank], like.shape[1]), like.dtype)
            for rank in np.flatnonzero(sizes)
        }
        self.exchange(
            {rank: [rows] for rank, rows in tables.items() if len(rows)},
            {rank: [rows] for rank, rows in received.items()},
        )
        return received

    def exchange(
        self, outgoing: Mapping[int, Sequence[Array]], incoming: Mapping[int, Sequence[Array]]
    ) -> None:
        """Send arrays to some ranks, and fill arrays of the matching sizes from others."""
        for source, target in zip(
            outgoing.get(self.rank, ()), incoming.get(self.rank, ()), strict=True
        ):
            target[...] = source
        if self.comm is None:
            return
        requests = [
            post(chunk, rank)
            for post, messages in ((self.comm.Irecv, incoming), (self.comm.Isend, outgoing))
            for rank, arrays in messages.items()
            if rank != self.rank
            for chunk in _byte_chunks(arrays)
        ]
        for request in requests:
            _complete(request.Test)
