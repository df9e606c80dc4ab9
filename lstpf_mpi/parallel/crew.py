"""Crews: ranks on one host that share memory.

The memory is a file without a name, which the first rank makes and the others open through /proc.
Unlike MPI's shared windows, it needs no room in /dev/shm, which is tiny in containers, and it
vanishes with its last user however the run ends. That takes Linux; elsewhere each rank is alone.
"""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
import resource
import socket
import weakref
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..support.arrays import Array, aligned_zeros
from ..support.errors import InputError
from ..support.huge_pages import HUGE_PAGE, map_file
from .team import Team

# More would save little memory, queue for the file's pages, and reach into other sockets' memory.
_MOST_RANKS = 16
_FILE_BYTES = 1 << 44  # only the pages that are written take room


def crew_size() -> int:
    """Return the most ranks that a crew may have."""
    text = os.environ.get("LSTPF_CREW") or str(_MOST_RANKS)
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"LSTPF_CREW must be a number of ranks, 1 or more, not {text!r}")
    return int(text)


def cut_into_crews(ranks: list[int], most: int) -> list[list[int]]:
    """Keep neighbouring ranks together, since their tiles are neighbours too."""
    return [part.tolist() for part in np.array_split(ranks, -(-len(ranks) // most))]


class Crew:
    """Some ranks of a team, of which this is one. All must ask for the same arrays in turn."""

    def __init__(self, team: Team, ranks: list[int] | None = None, file: int | None = None) -> None:
        self.team, self.ranks, self._file = team, ranks or [team.rank], file
        self.place = self.ranks.index(team.rank)
        self._bytes_used = 0
        if file is not None:
            weakref.finalize(self, os.close, file)

    def __len__(self) -> int:
        return len(self.ranks)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Return an array that the whole crew sees."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if self._file is None or not size:
            return aligned_zeros(shape, dtype)
        memory = map_file(self._file, self._bytes_used, size + -size % HUGE_PAGE)
        self._bytes_used += len(memory)
        return memory[:size].view(dtype).reshape(shape)

    def pool(self, table: Array) -> list[Array]:
        """Return every member's small table. The whole team must call this together."""
        received = self.team.swap_tables(dict.fromkeys(self.ranks, table), table)
        return [received.get(rank, table[:0]) for rank in self.ranks]

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Keep the other members out of their own such blocks."""
        if self._file is not None:
            fcntl.flock(self._file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            if self._file is not None:
                fcntl.flock(self._file, fcntl.LOCK_UN)


def _host() -> str | None:
    """Name what this rank's crew must have in common, or return None if it must stay alone."""
    # Each member maps the whole crew's memory, which a limit on addresses would count in full.
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        return None
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None


def _group(hosts: list[str | None]) -> list[list[int]]:
    by_host: dict[object, list[int]] = {}
    for rank, host in enumerate(hosts):
        by_host.setdefault(host or rank, []).append(rank)
    return [crew for ranks in by_host.values() for crew in cut_into_crews(ranks, crew_size())]


def _make_file(name: str) -> int | None:
    with contextlib.suppress(OSError, AttributeError), contextlib.ExitStack() as on_failure:
        file = os.memfd_create(name)
        on_failure.callback(os.close, file)
        os.ftruncate(file, _FILE_BYTES)
        on_failure.pop_all()
        return file
    return None


def _open_file(path: str, name: str) -> int | None:
    with contextlib.suppress(OSError):
        if name in os.readlink(path):  # two hosts may have the same name
            return os.open(path, os.O_RDWR)
    return None


def form_crew(team: Team) -> Crew:
    """Join the ranks of this host that can share memory. If one of a crew cannot, none does."""
    (ranks,) = (crew for crew in team.combine(_host(), _group) if team.rank in crew)
    name = f"lstpf-{os.urandom(8).hex()}"
    file = _make_file(name) if len(ranks) > 1 and team.rank == ranks[0] else None
    offer = None if file is None else (f"/proc/{os.getpid()}/fd/{file}", name)
    offers = team.combine(offer, list)
    if file is None and offers[ranks[0]]:
        file = _open_file(*offers[ranks[0]])
    crew = Crew(team, ranks, file)
    has_file = team.combine(file is not None, list)
    return crew if all(has_file[rank] for rank in ranks) else Crew(team)
