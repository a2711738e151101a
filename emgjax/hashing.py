"""Random bits from integers, for shuffling, dropout and noise.

JAX's generator is a loop of its own on CPU, and what it draws depends on the array's shape. A hash
fuses into the code around it, and gives a position the same bits however much padding follows.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


def mix(seed: Array, value: ArrayLike) -> Array:
    """32 well-mixed bits for each (seed, value): a Weyl step, then MurmurHash3's finaliser."""
    bits = jnp.asarray(value).astype(jnp.uint32) + np.uint32(1)
    bits = seed + bits * np.uint32(0x9E3779B9)
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def normal_noise(key: Array, shape: tuple[int, ...]) -> Array:
    """Standard normal values for `[batch, time, channel]`, the same however long `time` is."""
    return seeded_noise(jax.random.bits(key, shape[:1]), shape[1:])


def seeded_noise(seeds: Array, shape: tuple[int, ...]) -> Array:
    """Standard normal values of `shape` for each seed."""
    values = 2 * uniform(mix(seeds[:, None], jnp.arange(math.prod(shape))[None])) - 1
    return (math.sqrt(2) * jax.lax.erf_inv(values)).reshape(-1, *shape)


def uniform(bits: Array) -> Array:
    """Strictly between 0 and 1."""
    return ((bits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23
