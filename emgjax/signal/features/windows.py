"""What the features share: sums that skip padding, and a scale for thresholds and floors."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Windows = Float[Array, "batch time channel"]
Mask = Bool[Array, "batch time"]
PerChannel = Float[Array, "batch channel"]

_TINY = 1e-30  # keeps the logarithm of a silent window finite
_FLOOR = 1e-3


def total(values: Array, mask: Array) -> Array:
    """Sums terms that each end at a real sample. Padding only ever follows the signal."""
    ends = mask[:, mask.shape[1] - values.shape[1] :, None]
    return jnp.sum(jnp.where(ends, values, 0), axis=1, dtype=jnp.float32)


def mean(values: Array, mask: Array) -> Array:
    terms = mask.sum(1, keepdims=True) - (mask.shape[1] - values.shape[1])
    return total(values, mask) / jnp.maximum(terms, 1)


def level(x: Array, mask: Array) -> Float[Array, "batch 1"]:
    """The mean absolute value over all channels. Relative to it, volts and counts act alike."""
    return mean(jnp.abs(x), mask).mean(1, keepdims=True)


def floor(x: Array, mask: Array) -> Float[Array, "batch 1"]:
    """An amplitude below which a logarithm would only show noise."""
    return _FLOOR * level(x, mask) + _TINY


def ratio(top: Array, bottom: Array) -> Array:
    """0 where the bottom is, as in a silent channel."""
    return jnp.where(bottom != 0, top / jnp.where(bottom != 0, bottom, 1), 0)
