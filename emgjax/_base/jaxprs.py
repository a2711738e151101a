"""Evaluates a traced program, with some of its values given."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jax.extend import core


def evaluated(
    traced: Any, arguments: Sequence[Any], known: Mapping[Any, Any]
) -> Callable[[Sequence[Any]], list[Any]]:
    """Runs `traced`, and returns a reader of its variables. `known` outputs are not computed."""
    program = traced.jaxpr
    inputs = zip([*program.constvars, *program.invars], [*traced.consts, *arguments], strict=True)
    values = dict(inputs)

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [one.val if isinstance(one, core.Literal) else values[one] for one in atoms]

    for equation in program.eqns:
        outputs = [known.get(variable) for variable in equation.outvars]
        if not outputs or any(output is None for output in outputs):
            primitive = equation.primitive
            settings = primitive.get_bind_params(equation.params)
            made = primitive.bind(*read(equation.invars), **settings)
            outputs = made if primitive.multiple_results else [made]
        values.update(zip(equation.outvars, outputs, strict=True))
    return read
