"""Signals that ask a run to save its work and stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

requested = threading.Event()


def _request_stop(number: int, frame: Any) -> None:
    requested.set()


@contextlib.contextmanager
def on_signals(*numbers: signal.Signals) -> Iterator[None]:
    """Turn these signals into a request that the pair stage acts on between tasks."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, _request_stop) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if numbers:
            requested.clear()
