"""Where a command's wall time goes. Each phase lasts until the next one begins."""

import collections
import time

_seconds: dict[str, float] = collections.defaultdict(float)
_current, _since = "starting", time.monotonic()


def begin(name: str) -> None:
    global _current, _since
    _seconds[_current] += (now := time.monotonic()) - _since
    _current, _since = name, now


def summary() -> str:
    """A line with the seconds of each phase since the last summary."""
    begin("starting")
    each = ", ".join(f"{name} {seconds:.1f}" for name, seconds in _seconds.items())
    total = sum(_seconds.values())
    _seconds.clear()
    return f"Took {total:.1f} s: {each}."
