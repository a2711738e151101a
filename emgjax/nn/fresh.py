"""Draws a network's fresh weights together. The numbers are those of drawing them one by one.

Each draw is a dozen kernels to compile, which for a small network takes longer than training it.
What JAX draws for a position does not depend on the shape, so small draws can share one.
"""

import collections
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from emgjax._base.jaxprs import evaluated

_SIZES = 1 << 12, 1 << 15  # of the shared draws. A larger parameter has its own.
_DRAWS: dict[str, Callable[..., Array]] = {
    "_normal": lambda size, key: jax.random.normal(key, (size,)),
    "_uniform": lambda size, key, *ends: jax.random.uniform(key, (size,), jnp.float32, *ends),
    "_truncated_normal": lambda size, key, a, b: jax.random.truncated_normal(key, a, b, (size,)),
}

Call = tuple[Any, list[Any]]  # an equation, and its arguments


def drawn_together(function: Callable[[Array], Any], key: Array) -> Any:
    """Returns `function(key)`, with its key folds and its small random draws batched."""
    is_threefry = jax.random.key_impl(key) == "threefry2x32"
    is_threefry &= jax.config.values["jax_threefry_partitionable"]
    if not (is_threefry and isinstance(key, jax.core.Tracer)):
        return function(key)
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(key)
    known: dict[Any, Any] = {}
    for together in (_batched_keys, _batched_draws):  # XLA drops the rest of these passes
        read = evaluated(traced, [key], known)
        known.update(together([(one, read(one.invars)) for one in traced.jaxpr.eqns]))
    leaves = evaluated(traced, [key], known)(traced.jaxpr.outvars)
    return jax.tree.unflatten(jax.tree.structure(shapes), list(map(jnp.asarray, leaves)))


def _stacked(calls: list[Call]) -> list[Array]:
    return [jnp.stack(each) for each in zip(*(arguments for _, arguments in calls), strict=True)]


def _are_scalars(arguments: list[Any]) -> bool:
    return not any(getattr(one, "ndim", 0) for one in arguments)


def _batched_keys(calls: list[Call]) -> Iterator[tuple[Any, Array]]:
    folds = [call for call in calls if call[0].primitive.name == "random_fold_in"]
    if folds := [call for call in folds if _are_scalars(call[1])]:
        keys = jax.vmap(jax.random.fold_in)(*_stacked(folds))
        yield from ((equation.outvars[0], keys[n]) for n, (equation, _) in enumerate(folds))


def _batched_draws(calls: list[Call]) -> Iterator[tuple[Any, Array]]:
    groups = collections.defaultdict(list)
    for equation, arguments in calls:
        if (name := equation.params.get("name")) in _DRAWS:
            drawn = equation.outvars[0].aval
            size = next((size for size in _SIZES if drawn.size <= size), 0)
            if size and drawn.dtype == jnp.float32 and _are_scalars(arguments):
                groups[name, size].append((equation, arguments))
    for (name, size), group in groups.items():
        rows = jax.vmap(functools.partial(_DRAWS[name], size))(*_stacked(group))
        for number, (equation, _) in enumerate(group):
            (drawn,) = equation.outvars
            yield drawn, rows[number, : drawn.aval.size].reshape(drawn.aval.shape)
