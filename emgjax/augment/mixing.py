"""Augmentations that blend examples and their labels."""

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.augment.temporal import last_sample, stretch
from emgjax.data.examples import Batch, Layout


def mixup(key: Array, batch: Batch, layout: Layout, alpha: float | Array = 0.4) -> Batch:
    """Blends each example with its neighbour in the shuffled batch, by Beta(alpha, alpha).

    A whole trial's neighbour is stretched to its length first.
    """
    other = Batch(*(jnp.roll(values, 1, axis=0) for values in batch))
    x, last = other.x, last_sample(other.mask)
    if not layout.samples:
        x = stretch(x, batch.mask, jnp.zeros_like(last), last)
    weight = jax.random.beta(key, alpha, alpha, (len(x), 1))
    target = other.target + weight * (batch.target - other.target)
    return Batch(x + weight[..., None] * (batch.x - x), batch.mask, target)
