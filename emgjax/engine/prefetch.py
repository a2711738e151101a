"""Splits a step whose signal is on the host, so that its windows can be sent ahead of it.

Which windows a step takes mostly follows from its number and its inputs. Those become arguments.
Windows that depend on the state stay a call to the host within the step.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from emgjax._base.jaxprs import evaluated
from emgjax.data.signals import FETCH


class SplitStep:
    """`step(state, *others)`, with the windows that do not depend on `state` as arguments."""

    def __init__(self, step: Callable[..., Any], state: Any, *others: Any) -> None:
        self._traced, self._results = jax.make_jaxpr(step, return_shape=True)(state, *others)
        program, self._fetches = self._traced.jaxpr, []
        unknown = set(program.invars[: len(jax.tree.leaves(state))])
        self._state = [variable.aval for variable in program.invars[: len(unknown)]]
        for equation in program.eqns:
            variables = (one for one in equation.invars if not isinstance(one, core.Literal))
            is_known = unknown.isdisjoint(variables)
            is_fetch = equation.params.get("name") == FETCH
            if is_fetch and is_known:
                self._fetches.append(equation)
            if is_fetch or not is_known:
                unknown.update(equation.outvars)

    @property
    def windows(self) -> list[jax.ShapeDtypeStruct]:
        """The shape of each fetch, as `[batch, time, channel]`."""
        made = (equation.outvars[0].aval for equation in self._fetches)
        return [jax.ShapeDtypeStruct(one.shape, one.dtype) for one in made]

    def wanted(self, *others: Any) -> list[list[Array]]:
        """The signal's number and the starts, for each fetch. The compiler drops all else."""
        state, windows = (
            [jnp.zeros(one.shape, one.dtype) for one in each]
            for each in (self._state, self.windows)
        )
        read = self._evaluated((state, others), windows)
        return [read(equation.invars) for equation in self._fetches]

    def __call__(self, windows: Sequence[Array], *arguments: Any) -> Any:
        results = self._evaluated(arguments, windows)(self._traced.jaxpr.outvars)
        return jax.tree.unflatten(jax.tree.structure(self._results), results)

    def _evaluated(self, arguments: Any, windows: Sequence[Array]) -> Callable[[Any], list[Any]]:
        made = (equation.outvars[0] for equation in self._fetches)
        known = dict(zip(made, windows, strict=True))
        return evaluated(self._traced, jax.tree.leaves(arguments), known)


def sent(streamed: Any, fetch: Any, like: Any) -> Array:
    """Puts the windows that a wave `wanted` on the devices, each part from its own host."""
    numbers, starts = jax.device_get(fetch)

    def part(index: Any) -> Any:
        return streamed.windows(numbers[index[0]], starts[index[:2]], like.shape[2])

    return jax.make_array_from_callback(like.shape, like.sharding, part)
