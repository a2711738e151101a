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

from emgjax._base import backend

_ROUNDS = 24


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
    """Uniform values from 32 random bits each, strictly between 0 and 1."""
    return ((bits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23


def shuffled(seed: Array, positions: ArrayLike, count: ArrayLike) -> Array:
    """The examples at `positions` of an endless stream of freshly shuffled passes over `count`.

    This is the swap-or-not shuffle (Hoang, Morris and Rogaway, 2012). `count` may be traced, so
    runs with unequal amounts of data share one program.
    """
    size = jnp.maximum(count, 1).astype(jnp.uint32)
    epoch, index = jnp.divmod(jnp.asarray(positions).astype(jnp.uint32), size)
    epoch_seed = mix(seed, epoch)

    def swap_or_not(number: Array, index: Array) -> Array:
        round_seed = mix(epoch_seed, number)
        partner = (round_seed % size + size - index) % size
        return jnp.where(mix(round_seed, jnp.maximum(index, partner)) & 1, partner, index)

    unroll = backend.tuning().unrolls
    return jax.lax.fori_loop(0, _ROUNDS, swap_or_not, index, unroll=unroll).astype(jnp.int32)
