"""Messages and progress. Both go to standard error, which leaves standard output to results."""

import functools
import io
import sys
import threading
import time
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_FIRST_LOG_SECONDS, _LOG_SECONDS = 2.0, 20.0  # before a log's first line, and between later ones
_LINE = "{desc}: {percentage:.0f}% of {total} {unit}, {remaining} remaining"
_STYLE = {"leave": False, "smoothing": 0, "miniters": 1, "disable": False}


def say(message: str) -> None:
    tqdm.write(message, file=sys.stderr)
    sys.stderr.flush()


def spans(numbers: Iterable[int]) -> str:
    """The numbers as text, with ranges, as in "1, 2, 5 to 9"."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(
        f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs
    )


class Progress:
    """A bar on a terminal, and an occasional line in a log file. Threads may share it."""

    def __init__(self, title: str, total: int, unit: str, quiet: bool = False) -> None:
        self._title, self._total, self._unit, self._quiet = title, total, unit, quiet
        self._done, self._opened, self._lock = 0, time.monotonic(), threading.Lock()
        self._bar: Any = None

    def advance(self, amount: int = 1) -> None:
        with self._lock:
            self._done += amount
            if self._bar is not None:
                self._bar.update(amount)
            elif not self._quiet:  # timing starts here, since the first step includes compiling
                options = {"desc": self._title, "total": self._total, "unit": self._unit, **_STYLE}
                self._bar = (_bar if sys.stderr.isatty() else _Log)(initial=self._done, **options)

    def skip(self, amount: int) -> None:
        """Counts work that costs no time: done before a restart, or saved by stopping early."""
        with self._lock:
            self._done += amount
            if self._bar is not None:
                self._bar.initial += amount
                self._bar.n += amount

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if not self._quiet:
            share = self._done / max(self._total, 1)
            took = tqdm.format_interval(time.monotonic() - self._opened)
            say(f"{self._title}: {share:.0%} of {self._total} {self._unit}, took {took}")


_bar = functools.partial(tqdm, bar_format=_LINE + " |{bar:20}|", dynamic_ncols=True)


class _Log(tqdm):
    """Writes a whole line where tqdm would redraw its bar."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, bar_format=_LINE, file=io.StringIO(), delay=_FIRST_LOG_SECONDS)

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:  # an empty one would erase the bar
            print(self, file=sys.stderr, flush=True)
            self.mininterval = _LOG_SECONDS
