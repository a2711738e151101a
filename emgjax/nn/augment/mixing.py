"""Augmentations that blend examples and their labels."""

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.nn.augment.temporal import last_sample, stretch


def mixup(
    key: Array, x: Array, target: Array, *, alpha: float | Array = 0.4, mask: Array | None = None
) -> tuple[Array, Array]:
    """Blends each example with the one before it in a shuffled batch (Zhang et al., 2018).

    `y[b] = w x[b] + (1 - w) x[b - 1]` with `w ~ Beta(alpha, alpha)`, for `[batch, time, channel]`.
    With a `mask`, the other example is first stretched to this one's length.

    Returns:
        The blended `x`, and the `target` of `[batch, classes]` blended alike.

    Example:
        >>> x, target = augment.mixup(key, jnp.ones((3, 40, 8)), jnp.eye(3))
        >>> bool(jnp.allclose(target.sum(1), 1))
        True
    """
    other, other_target = jnp.roll(x, 1, axis=0), jnp.roll(target, 1, axis=0)
    if mask is not None:
        last = last_sample(jnp.roll(mask, 1, axis=0))
        other = stretch(other, mask, jnp.zeros_like(last), last)
    weight = jax.random.beta(key, alpha, alpha, (len(x), 1))
    return other + weight[..., None] * (x - other), other_target + weight * (target - other_target)
