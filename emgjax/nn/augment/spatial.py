"""Augmentations across electrodes."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def rotation(
    key: Array, x: Array, *, electrodes: int = 2, rings: Sequence[Sequence[int]] = ()
) -> Array:
    """Turns an armband by up to `electrodes` places either way.

    `y[b, t, ring[i]] = x[b, t, ring[i - k[b]]]` with `k` uniform, for `[batch, time, channel]`.
    `rings` lists each ring's channels from 0, and other channels stay. By default all form one
    ring.

    Example:
        >>> y = augment.rotation(key, jnp.tile(jnp.arange(8), (50, 1, 1)), electrodes=1)
        >>> sorted(set(y[:, 0, 0].tolist()))
        [0, 1, 7]
    """
    shifts = range(-electrodes, electrodes + 1)
    sources = np.tile(np.arange(x.shape[2]), (len(shifts), 1))
    for source, shift in zip(sources, shifts, strict=True):
        for ring in rings or (range(x.shape[2]),):
            source[list(ring)] = np.roll(ring, shift)
    drawn = jnp.asarray(sources)[jax.random.randint(key, (len(x),), 0, len(shifts))]
    return jnp.take_along_axis(x, drawn[:, None], axis=2)
