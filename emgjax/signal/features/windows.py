"""What the features share: sums that skip padding, and a scale for thresholds and floors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from emgjax._base import backend

Windows = Float[Array, "batch time channel"]
Mask = Bool[Array, "batch time"]
PerChannel = Float[Array, "batch channel"]

_TINY = 1e-30  # keeps the logarithm of a silent window finite
_FLOOR = 1e-3


def total(values: Array, mask: Array) -> Array:
    """Returns the sum over time of the terms that end before the padding."""
    ends = mask[:, mask.shape[1] - values.shape[1] :, None]
    return jnp.sum(jnp.where(ends, values, 0), axis=1, dtype=jnp.float32)


def mean(values: Array, mask: Array) -> Array:
    terms = mask.sum(1, keepdims=True) - (mask.shape[1] - values.shape[1])
    return total(values, mask) / jnp.maximum(terms, 1)


def total_of(term: Callable[..., Array], x: Array, mask: Array, span: int = 1) -> Array:
    """Returns the `total` of `term(x[t], ..., x[t + span - 1])`.

    On a large batch, a CPU is eight times as fast with a loop over time, which stores no terms.
    """
    count = x.shape[1] - span + 1
    if not backend.outgrows_cache(x.size):
        return total(term(*(x[:, lag : lag + count] for lag in range(span))), mask)

    def add(first: Array, sums: Array) -> Array:
        def at(y: Array, lag: int) -> Array:
            return jax.lax.dynamic_index_in_dim(y, first + lag, 1, allow_negative_indices=False)

        terms = term(*(at(x, lag) for lag in range(span)))
        return sums + jnp.where(at(mask, span - 1)[..., None], terms, 0)

    return jax.lax.fori_loop(0, count, add, jnp.zeros_like(x[:, :1]), unroll=4)[:, 0]


def mean_of(term: Callable[..., Array], x: Array, mask: Array, span: int = 1) -> Array:
    return total_of(term, x, mask, span) / jnp.maximum(mask.sum(1, keepdims=True) - span + 1, 1)


def level(x: Array, mask: Array) -> Float[Array, "batch 1"]:
    """Returns the mean absolute value of all channels, which makes thresholds free of units."""
    return mean_of(jnp.abs, x, mask).mean(1, keepdims=True)


def floor(x: Array, mask: Array) -> Float[Array, "batch 1"]:
    """Returns an amplitude to add under a logarithm, which would magnify any noise below it."""
    return _FLOOR * level(x, mask) + _TINY


def ratio(top: Array, bottom: Array) -> Array:
    """Returns `top / bottom`, or 0 where `bottom` is 0, as in a silent channel."""
    return jnp.where(bottom != 0, top / jnp.where(bottom != 0, bottom, 1), 0)


def root(x: Array, function: Callable[[Array], Array] = jnp.sqrt) -> Array:
    """Returns a root whose gradient at 0 is 0, not infinite. Raw samples are often exactly 0."""
    return jnp.where(x != 0, function(jnp.where(x != 0, x, 1)), 0)
