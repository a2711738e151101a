"""A function that is compiled once, with the options that suit its device and its use."""

import math
import threading
import time
from typing import Any

import jax

from emgjax.engine import effort

_compiling = threading.local()


class Compiled:
    """One executable serves all threads and waves, and raises if a shape ever differed."""

    def __init__(self, jitted: Any, calls: float = math.inf, spare_cores: bool = False) -> None:
        self._use, self._options = (calls, spare_cores), dict[str, Any]()
        self._jitted, self._lock = jitted, threading.RLock()
        self._lowered: Any = None
        self._executable: Any = None

    def lower(self, *arguments: Any) -> jax.stages.Lowered:
        with self._lock:
            if not self._lowered:
                traced = self._jitted.trace(*arguments)
                self._options = effort.options(traced.jaxpr.jaxpr, *self._use)
                self._lowered = traced.lower()
        return self._lowered

    def compile(self, *arguments: Any) -> Any:
        if not self._executable:
            began = time.monotonic()
            with self._lock:
                lowered = self.lower(*arguments)
                self._executable = self._executable or lowered.compile(self._options)
            earlier = getattr(_compiling, "seconds", 0.0)
            _compiling.seconds = earlier + time.monotonic() - began
        return self._executable

    def __call__(self, *arguments: Any) -> Any:
        return self.compile(*arguments)(*arguments)


def clock() -> float:
    """Seconds, which stand still while this thread compiles or waits for another that does."""
    return time.monotonic() - getattr(_compiling, "seconds", 0.0)
