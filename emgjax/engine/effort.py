"""How a CPU's compiler is to treat a program. One that runs only briefly is not optimised.

Optimising takes four times as long as plain compiling, and leaves matrix products as they are.
"""

from typing import Any

from jax.extend import core

from emgjax._base import backend

# Measured on one machine. Only their ratio counts, and it is kept on the side of optimising.
_SECONDS_AN_EQUATION, _SECONDS_A_VALUE = 2.5e-3, 2e-9
_TURNS = 100  # of a loop that does not say
_FREE = {"dot_general", "conv_general_dilated", "reshape", "squeeze", "broadcast_in_dim"}
_DEAR = {"random_bits": 100, "erf_inv": 40} | dict.fromkeys(
    ("exp", "log", "log1p", "tanh", "logistic", "sin", "cos", "pow"), 10
)
_PLAIN = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
# Temporaries beyond 32 MB are fresh pages at every call, so this order keeps them few. But kernels
# that share a buffer wait for each other, which leaves spare cores idle.
_FRUGAL = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}


def options(program: Any, calls: float, spare_cores: bool = False) -> dict[str, Any]:
    """The compiler's, for a jaxpr that is called so often."""
    if not backend.on_cpu():
        return backend.compiler_options()
    equations, values = work(program)
    repays = calls * values * _SECONDS_A_VALUE > equations * _SECONDS_AN_EQUATION
    optimised = {} if spare_cores else _FRUGAL
    return backend.known(optimised if repays else _PLAIN)


def work(program: Any) -> tuple[int, int]:
    """How many equations it has, and how many values it computes outside matrix products."""
    equations = values = 0
    for equation in program.eqns:
        name, inner = (
            equation.primitive.name,
            list(map(work, core.jaxprs_in_params(equation.params))),
        )
        turns = _TURNS if name == "while" else equation.params.get("length", 1)
        equations += 1 + sum(count for count, _ in inner)
        values += turns * sum(count for _, count in inner)
        if not inner and name not in _FREE:
            ends = equation.invars if name.startswith(("reduce", "arg")) else equation.outvars
            if name.startswith(("scatter", "dynamic_update")):  # in place
                ends = equation.invars[1:]
            values += _DEAR.get(name, 1) * max(
                (getattr(x.aval, "size", 0) for x in ends), default=0
            )
    return equations, values
