"""Augmentations that change each sample's value in place."""

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.augment.splines import random_curves
from emgjax.data.examples import Batch, Layout
from emgjax.hashing import normal_noise

Number = float | Array


def noise(
    key: Array, batch: Batch, layout: Layout, min_snr_db: Number = 25.0, max_snr_db: Number = 44.0
) -> Batch:
    """Adds white noise to each channel, at a signal-to-noise ratio drawn per example."""
    level_key, noise_key = jax.random.split(key)
    shape = (len(batch.x), 1, 1)
    snr_db = jax.random.uniform(level_key, shape, minval=min_snr_db, maxval=max_snr_db)
    power = jnp.sum(batch.x**2, axis=1, keepdims=True) / batch.mask.sum(1).reshape(shape)
    spread = jnp.sqrt(power * 10 ** (-snr_db / 10))
    return batch._replace(x=batch.x + spread * normal_noise(noise_key, batch.x.shape))


def scaling(key: Array, batch: Batch, layout: Layout, sigma: Number = 0.2) -> Batch:
    """Multiplies each channel by a draw from N(1, sigma^2)."""
    gains = 1 + sigma * jax.random.normal(key, (len(batch.x), 1, layout.channels))
    return batch._replace(x=batch.x * gains)


def magnitude_warp(
    key: Array, batch: Batch, layout: Layout, sigma: Number = 0.2, knots: int = 6
) -> Batch:
    """Multiplies each channel by a smooth random curve around 1."""
    return batch._replace(x=batch.x * random_curves(key, batch.mask, layout.channels, sigma, knots))


def jitter_scale(
    key: Array, batch: Batch, layout: Layout, jitter: Number = 0.05, sigma: Number = 0.1
) -> Batch:
    """Adds N(0, jitter^2) to the scaled signal, then applies `scaling`."""
    noise_key, gain_key = jax.random.split(key)
    jittered = batch._replace(x=batch.x + jitter * normal_noise(noise_key, batch.x.shape))
    return scaling(gain_key, jittered, layout, sigma)


def offset(key: Array, batch: Batch, layout: Layout, sigma: Number = 0.2) -> Batch:
    """Adds N(0, sigma^2) to all channels alike, and again to each: gains, for a log envelope."""
    draws = sigma * jax.random.normal(key, (len(batch.x), 1, 1 + layout.channels))
    return batch._replace(x=batch.x + draws[..., :1] + draws[..., 1:])


def gain(
    key: Array, batch: Batch, layout: Layout, each: Number = 0.1, common: Number = 0.2
) -> Batch:
    """Log-normal gains: one per electrode, as from contact, and one for all, as from effort."""
    draws = jax.random.normal(key, (len(batch.x), 1, 1 + layout.electrodes))
    gains = jnp.exp(common * draws[..., :1] + each * draws[..., 1:])
    return batch._replace(x=batch.x * jnp.tile(gains, layout.views))
