"""Messages and progress. Both go to standard error, which leaves standard output to results."""

import sys
import threading
import time
from collections.abc import Iterable

from tqdm import tqdm

_LOG_LINE_SECONDS = 20.0


def say(message: str) -> None:
    tqdm.write(message, file=sys.stderr)
    sys.stderr.flush()


def spans(numbers: Iterable[int]) -> str:
    """As in "1, 2, 5 to 9"."""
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
        self._done = self._skipped = 0
        self._lock = threading.Lock()
        self._opened = time.monotonic()
        self._started: float | None = None
        self._shown = self._opened
        self._terminal = sys.stderr.isatty()

    def advance(self, amount: int = 1) -> None:
        with self._lock:
            now = time.monotonic()
            self._done += amount
            if self._started is None:
                # The first step includes compilation, which says nothing about the others.
                self._started, self._shown = now, now - 0.9 * _LOG_LINE_SECONDS
                self._skipped += amount
            elif now - self._shown >= (0.2 if self._terminal else _LOG_LINE_SECONDS):
                self._shown = now
                pace = (now - self._started) / max(self._done - self._skipped, 1)
                remaining = tqdm.format_interval(pace * (self._total - self._done))
                self._show(f"{remaining} remaining", end="" if self._terminal else "\n")

    def skip(self, amount: int) -> None:
        """Counts work that costs no time: done before a restart, or saved by stopping early."""
        with self._lock:
            self._done += amount
            self._skipped += amount

    def close(self) -> None:
        self._show(f"took {tqdm.format_interval(time.monotonic() - self._opened)}", end="\n")

    def _show(self, timing: str, end: str) -> None:
        if self._quiet:
            return
        share = self._done / max(self._total, 1)
        bar = f" [{'#' * round(20 * share):<20}]" if self._terminal else ""
        line = f"{self._title}:{bar} {share:.0%} of {self._total} {self._unit}, {timing}"
        print(f"\r{line}\x1b[K" if self._terminal else line, end=end, file=sys.stderr, flush=True)
