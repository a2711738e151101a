"""How much a network computes, read from its traced program."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.extend import core


class Cost(NamedTuple):
    parameters: int
    macs: int  # for one window


def count_macs(function: Callable[..., Any], *arguments: Any) -> int:
    """Counts the multiply-accumulates in the matrix products and convolutions of a function."""
    return _macs(jax.make_jaxpr(function)(*arguments).jaxpr)


def _macs(program: Any) -> int:
    total = 0
    for equation in program.eqns:
        if equation.primitive.name == "dot_general":
            (contracted, _), _ = equation.params["dimension_numbers"]
            depth = math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
            total += equation.outvars[0].aval.size * depth
        if equation.primitive.name == "conv_general_dilated":
            kernel, axes = equation.invars[1].aval, equation.params["dimension_numbers"].rhs_spec
            total += equation.outvars[0].aval.size * kernel.size // kernel.shape[axes[0]]
        inner = max(map(_macs, core.jaxprs_in_params(equation.params)), default=0)  # one branch
        total += inner * equation.params.get("length", 1)
    return total
