"""What a process must know to end early and lose nothing. `cli.supervisor` acts on it.

Every file appears whole or not at all, so work may be cut off anywhere but where it holds progress.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

from emgjax._base.errors import is_out_of_memory

SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1  # on which a job saves and ends

requested = threading.Event()  # training then saves, and raises `PreemptedError`
listeners: list[Callable[[Exception], None]] = []

_holders: set[object] = set()
_last_acts: dict[object, Callable[[], None]] = {}


def report(error: Exception) -> None:
    """Tells the listeners of a worker thread's error at once, before it reaches the main thread.

    Running out of device memory ends no job, since its wave is then halved.
    """
    for listener in () if is_out_of_memory(error) else listeners:
        listener(error)


@contextlib.contextmanager
def unsaved() -> Iterator[None]:
    """Marks work whose progress is not stored yet."""
    _holders.add(holder := object())
    try:
        yield
    finally:
        _holders.remove(holder)


def all_saved() -> bool:
    return not _holders


@contextlib.contextmanager
def afterwards(act: Callable[[], None]) -> Iterator[None]:
    """Like `finally`, but also if the process ends while another thread is in the block."""
    _last_acts[key := object()] = act
    try:
        yield
    finally:
        if _last_acts.pop(key, None):
            act()


def tidy_up() -> None:
    """Does the pending acts of `afterwards`, for a process that is about to exit."""
    while _last_acts:
        with contextlib.suppress(Exception):  # the process is ending, whatever happens here
            _last_acts.popitem()[1]()
