"""Shuffled epochs without a stored permutation."""

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.hashing import mix

_ROUNDS = 24


def shuffled(seed: Array, positions: Array, count: Array) -> Array:
    """The examples at `positions` of an endless stream of freshly shuffled passes over `count`.

    This is the swap-or-not shuffle (Hoang, Morris and Rogaway, 2012). `count` may be traced, so
    runs with unequal amounts of data share one program.
    """
    count = jnp.maximum(count, 1).astype(jnp.uint32)
    epoch, index = jnp.divmod(positions.astype(jnp.uint32), count)
    epoch_seed = mix(seed, epoch)

    def swap_or_not(number: Array, index: Array) -> Array:
        round_seed = mix(epoch_seed, number)
        partner = (round_seed % count + count - index) % count
        return jnp.where(mix(round_seed, jnp.maximum(index, partner)) & 1, partner, index)

    return jax.lax.fori_loop(0, _ROUNDS, swap_or_not, index).astype(jnp.int32)
