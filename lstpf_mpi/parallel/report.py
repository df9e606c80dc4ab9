"""Messages and progress for the user, from rank 0."""

import contextlib
import time
from collections.abc import Iterator
from typing import TextIO

from ..support.spelling import respelled
from .launch import launcher_has_terminal

_BAR_WIDTH = 30
_SECONDS_PER_LOG_LINE = 10.0


def duration(seconds: float) -> str:
    for limit, unit, size in ((100, "s", 1), (6000, "min", 60), (180_000, "h", 3600)):
        if seconds < limit:
            return f"{seconds / size:.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds / 86400:.1f} days"


def byte_size(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:.{int(count < 10 * size)}f} {unit}"
    return f"{count / 1e3:.0f} kB"


class Reporter:
    """Keeps the warnings and timings of a run, and writes to a stream if it has one."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self.stream = stream
        self._is_terminal = stream is not None and (stream.isatty() or launcher_has_terminal())
        self.warnings: list[str] = []
        self.timings: dict[str, float] = {}
        self._bar_is_open = False
        self._last_line = 0.0

    def _write(self, text: str) -> None:
        if self.stream is not None:
            with contextlib.suppress(OSError):  # a full or closed log must not end the run
                self.stream.write(text)
                self.stream.flush()

    def end_progress(self) -> None:
        if self._bar_is_open:
            self._write("\r\x1b[K")
        self._bar_is_open, self._last_line = False, 0.0

    def info(self, message: str) -> None:
        if self._bar_is_open:
            self.end_progress()
        self._write(respelled(message) + "\n")

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self.info(f"warning: {message}")

    def progress(self, fraction: float, elapsed: float) -> None:
        if self.stream is None or fraction <= 0:
            return
        status = (
            f"{fraction:4.0%}  {duration(elapsed)} elapsed, ETA "
            f"{duration(elapsed * max(1 / fraction - 1, 0))}"
        )
        if self._is_terminal:
            self._write(f"\r[{'#' * round(fraction * _BAR_WIDTH):-<{_BAR_WIDTH}}] {status}\x1b[K")
            self._bar_is_open = True
        elif elapsed - self._last_line >= max(_SECONDS_PER_LOG_LINE, elapsed / 10):
            self._last_line = elapsed
            self._write(f"pairs: {status}\n")

    @contextlib.contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[stage] = self.timings.get(stage, 0.0) + time.perf_counter() - start
