"""Augmentations that move samples in time. An example keeps its length."""

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.augment.splines import random_curves
from emgjax.data.examples import Batch, Layout

_SLOWEST = 0.05  # time never stops or runs backwards


def read_at(x: Array, positions: Array) -> Array:
    """Interpolates x linearly at fractional `positions`, which broadcast over channels."""
    below = jnp.floor(positions).astype(jnp.int32)
    before, after = (jnp.take_along_axis(x, i, axis=1, mode="clip") for i in (below, below + 1))
    return before + (positions - below) * (after - before)


def time_warp(
    key: Array, batch: Batch, layout: Layout, sigma: float | Array = 0.2, knots: int = 6
) -> Batch:
    """Plays each channel at a smoothly varying random speed, from its first sample to its last."""
    speed = jnp.maximum(random_curves(key, batch.mask, layout.channels, sigma, knots), _SLOWEST)
    moves = batch.mask & (jnp.arange(batch.mask.shape[1]) > 0)[None]
    elapsed = jnp.cumsum(jnp.where(moves[..., None], speed, 0), axis=1)
    last = moves.sum(1)[:, None, None]
    return batch._replace(x=read_at(batch.x, last * elapsed / jnp.maximum(elapsed[:, -1:], 1e-6)))


def permutation(key: Array, batch: Batch, layout: Layout, pieces: int = 4) -> Batch:
    """Cuts each example into equal pieces and shuffles them. A remainder stays at the end."""
    order = jnp.argsort(jax.random.uniform(key, (len(batch.x), pieces)), axis=1)
    size = batch.mask.sum(1, keepdims=True) // pieces
    time = jnp.arange(batch.mask.shape[1])[None]
    piece, within = jnp.divmod(time, jnp.maximum(size, 1))
    moved = jnp.take_along_axis(order, piece, axis=1, mode="clip") * size + within
    source = jnp.where(time < pieces * size, moved, time)
    return batch._replace(x=jnp.take_along_axis(batch.x, source[..., None], axis=1))


def stretch(x: Array, mask: Array, first: Array, last: Array) -> Array:
    """Spreads x from the position `first` to `last`, each [batch, 1], over the mask's length."""
    progress = jnp.arange(mask.shape[1])[None] / jnp.maximum(last_sample(mask), 1)
    return read_at(x, (first + progress * (last - first))[..., None])


def last_sample(mask: Array) -> Array:
    return mask.sum(1, keepdims=True) - 1


def crop(key: Array, batch: Batch, layout: Layout, most: float | Array = 0.1) -> Batch:
    """Cuts up to the share `most` off each end, and stretches the rest to the full length."""
    last = last_sample(batch.mask)
    head, tail = most * last[None] * jax.random.uniform(key, (2, *last.shape))
    return batch._replace(x=stretch(batch.x, batch.mask, head, last - tail))


def upsample(key: Array, batch: Batch, layout: Layout) -> Batch:
    """Stretches a random half of each example to its full length."""
    half = last_sample(batch.mask) / 2
    first = half * jax.random.uniform(key, half.shape)
    return batch._replace(x=stretch(batch.x, batch.mask, first, first + half))


def rim(key: Array, batch: Batch, layout: Layout) -> Batch:
    """Recursive interpolation: y_t = (1 - l_t) x_t + l_t y_(t-1), with each l_t uniform."""

    def step(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        x, weight = row
        y = x + weight * (previous - x)
        return y, y

    weights = jax.random.uniform(key, (batch.x.shape[1], len(batch.x), 1))
    smoothed = jax.lax.scan(step, batch.x[:, 0], (batch.x.swapaxes(0, 1), weights))[1]
    return batch._replace(x=smoothed.swapaxes(0, 1))
