"""Augmentations across electrodes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax.data.examples import Batch, Layout


def rotation(key: Array, batch: Batch, layout: Layout, electrodes: int = 2) -> Batch:
    """Turns all rings together by up to `electrodes` places either way.

    Channels outside a ring stay. Where the geometry is unknown, all channels form one ring.
    """
    shifts = range(-electrodes, electrodes + 1)
    sources = np.tile(np.arange(layout.channels), (len(shifts), 1))
    for source, shift in zip(sources, shifts, strict=True):
        for ring in layout.rings or (range(layout.channels),):
            source[list(ring)] = np.roll(ring, shift)
    drawn = jnp.asarray(sources)[jax.random.randint(key, (len(batch.x),), 0, len(shifts))]
    return batch._replace(x=jnp.take_along_axis(batch.x, drawn[:, None], axis=2))
