"""A function that is compiled once, with the options that suit its device and its use.

On a CPU, a program that runs only briefly is not optimised. Optimising takes four times as long as
plain compiling, and leaves matrix products as they are.
"""

import math
import threading
import time
from typing import Any

import jax
from jax.extend import core

from emgjax._base import backend

# Measured on one machine. Only their ratio counts, and it is kept on the side of optimising.
_SECONDS_AN_EQUATION, _SECONDS_A_VALUE = 2.5e-3, 2e-9
_WHILE_TURNS = 100  # assumed for a loop of unknown length
_FREE = {"dot_general", "conv_general_dilated", "reshape", "squeeze", "broadcast_in_dim"}
_TRANSCENDENTAL = ("exp", "log", "log1p", "tanh", "logistic", "sin", "cos", "pow")
_COSTS = {"random_bits": 100, "erf_inv": 40} | dict.fromkeys(_TRANSCENDENTAL, 10)
_PLAIN = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
# Temporaries beyond 32 MB are fresh pages at every call, so this order keeps them few. But kernels
# that share a buffer wait for each other, which leaves spare cores idle.
_FRUGAL = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}

_compiling = threading.local()


class Compiled:
    """One executable for all threads and waves, which raises if a shape ever differs."""

    def __init__(self, jitted: Any, calls: float = math.inf, spare_cores: bool = False) -> None:
        self._use, self._options = (calls, spare_cores), dict[str, Any]()
        self._jitted, self._lock = jitted, threading.RLock()
        self._lowered: Any = None
        self._executable: Any = None

    def lower(self, *arguments: Any) -> jax.stages.Lowered:
        with self._lock:
            if not self._lowered:
                traced = self._jitted.trace(*arguments)
                self._options = options(traced.jaxpr.jaxpr, *self._use)
                self._lowered = traced.lower()
        return self._lowered

    def compile(self, *arguments: Any) -> Any:
        if not self._executable:
            began = time.monotonic()
            with self._lock:
                lowered = self.lower(*arguments)
                self._executable = self._executable or lowered.compile(self._options)
            _compiling.seconds = getattr(_compiling, "seconds", 0.0) + time.monotonic() - began
        return self._executable

    def __call__(self, *arguments: Any) -> Any:
        return self.compile(*arguments)(*arguments)


def clock() -> float:
    """Seconds on a clock that stands still while this thread compiles or waits for a compile."""
    return time.monotonic() - getattr(_compiling, "seconds", 0.0)


def options(jaxpr: Any, calls: float, spare_cores: bool = False) -> dict[str, Any]:
    """The compiler's options for a jaxpr that will be called `calls` times."""
    if not backend.on_cpu():
        return backend.compiler_options()
    equations, values = work(jaxpr)
    repays = calls * values * _SECONDS_A_VALUE > equations * _SECONDS_AN_EQUATION
    optimised = {} if spare_cores else _FRUGAL
    return backend.known(optimised if repays else _PLAIN)


def work(jaxpr: Any) -> tuple[int, int]:
    """The number of a jaxpr's equations, and of the values it computes outside matrix products."""
    equations = values = 0
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        inner = list(map(work, core.jaxprs_in_params(equation.params)))
        turns = _WHILE_TURNS if name == "while" else equation.params.get("length", 1)
        equations += 1 + sum(count for count, _ in inner)
        values += turns * sum(count for _, count in inner)
        if not inner and name not in _FREE:
            ends = equation.invars if name.startswith(("reduce", "arg")) else equation.outvars
            if name.startswith(("scatter", "dynamic_update")):  # in place
                ends = equation.invars[1:]
            size = max((getattr(end.aval, "size", 0) for end in ends), default=0)
            values += _COSTS.get(name, 1) * size
    return equations, values
