"""Augmentations: `(key, batch, layout, **settings) -> batch`, with fresh draws for each example.

The defaults of an augmentation's keywords become its section of the config.
"""

import zlib
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from emgjax import precision
from emgjax.augment import amplitude, mixing, spatial, spectral, temporal
from emgjax.data.examples import Batch, Layout
from emgjax.errors import look_up
from emgjax.keywords import defaults_of

# In the order in which they apply.
AUGMENTATIONS: dict[str, Callable[..., Batch]] = {
    "permutation": temporal.permutation,
    "time_warp": temporal.time_warp,
    "crop": temporal.crop,
    "upsample": temporal.upsample,
    "rim": temporal.rim,
    "freq_mix": spectral.freq_mix,
    "freq_mask": spectral.freq_mask,
    "dominant_shuffle": spectral.dominant_shuffle,
    "phase": spectral.phase,
    "rotation": spatial.rotation,
    "magnitude_warp": amplitude.magnitude_warp,
    "scaling": amplitude.scaling,
    "gain": amplitude.gain,
    "offset": amplitude.offset,
    "noise": amplitude.noise,
    "jitter_scale": amplitude.jitter_scale,
    "mixup": mixing.mixup,
}


def section(names: Iterable[str]) -> ConfigDict:
    return ConfigDict(
        {name: defaults_of(look_up("augmentation", name, AUGMENTATIONS)) for name in names}
    )


@precision.full()
def apply(
    key: jax.Array, batch: Batch, layout: Layout, chosen: ConfigDict, share: Any = 1.0
) -> Batch:
    """Applies the `chosen` augmentations to a random `share` of the examples."""
    if not chosen:
        return batch
    changed = batch
    for name, augmentation in AUGMENTATIONS.items():
        if name in chosen:
            own_key = jax.random.fold_in(key, zlib.crc32(name.encode()))
            changed = augmentation(own_key, changed, layout, **chosen[name])
    picked = jax.random.uniform(jax.random.fold_in(key, 0), (len(batch.x), 1)) < share
    x = jnp.where(picked[..., None] & batch.mask[..., None], changed.x, batch.x)
    return Batch(x, batch.mask, jnp.where(picked, changed.target, batch.target))
