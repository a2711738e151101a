"""The augmentations by name, and how a stage applies those of its config.

The defaults of an augmentation's keywords become its section of the config, except for `GIVEN`.
"""

import inspect
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from emgjax._base import precision
from emgjax._base.errors import InputError
from emgjax._base.keywords import call_with, defaults_of
from emgjax._base.registry import Registry
from emgjax.data.examples import Batch, Layout
from emgjax.nn.augment import amplitude, decomposition, rearrange, spectral

GIVEN = ("target", "mask", "rings", "views", "rate_hz")  # passed to those that name them

_SPECTRAL = (spectral.freq_mix, spectral.freq_mask, spectral.dominant_shuffle, spectral.phase)
_IN_ORDER: tuple[Callable[..., Any], ...] = (
    *(rearrange.permutation, rearrange.time_warp, rearrange.crop, rearrange.upsample),
    *(rearrange.rim, *_SPECTRAL, rearrange.rotation),
    *(amplitude.magnitude_warp, amplitude.scaling, amplitude.gain, amplitude.offset),
    *(amplitude.noise, amplitude.jitter_scale),
    *(decomposition.staug, rearrange.mixup),
)
AUGMENTATIONS = Registry("augmentation", {function.__name__: function for function in _IN_ORDER})


def section(names: Iterable[str]) -> ConfigDict:
    """A config's section for these augmentations, with their default settings."""
    return ConfigDict({name: defaults_of(AUGMENTATIONS.find(name), GIVEN) for name in names})


@precision.full()
def apply(
    key: jax.Array, batch: Batch, layout: Layout, chosen: ConfigDict, share: Any = 1.0
) -> Batch:
    """Applies the `chosen` augmentations to a random `share` of the examples."""
    if not chosen:
        return batch
    functions, changed = {name: AUGMENTATIONS.find(name) for name in chosen}, batch
    for name in sorted(functions, key=list(AUGMENTATIONS).index):
        own_key = jax.random.fold_in(key, zlib.crc32(name.encode()))
        changed = _apply_one(name, functions[name], own_key, changed, layout, chosen[name])
    picked = jax.random.uniform(jax.random.fold_in(key, 0), (len(batch.x), 1)) < share
    x = jnp.where(picked[..., None] & batch.mask[..., None], changed.x, batch.x)
    return Batch(x, batch.mask, jnp.where(picked, changed.target, batch.target))


def _apply_one(
    name: str, function: Any, key: jax.Array, batch: Batch, layout: Layout, settings: ConfigDict
) -> Batch:
    if function in (*_SPECTRAL, decomposition.staug):
        layout.window("A spectral augmentation")
    if (
        layout.regresses
        and "target" in inspect.signature(function).parameters
        and function is not rearrange.mixup
    ):
        raise InputError(
            f"The augmentation {name} needs classes, but this task has targets. Leave it out."
        )
    # Windows are of one length, and `mixup` would only round them by stretching.
    mask = None if function is rearrange.mixup and layout.samples else batch.mask
    rings = layout.rings
    if function is rearrange.rotation and not rings:  # or one view would turn into the next
        rings = tuple(map(tuple, np.arange(layout.channels).reshape(layout.views, -1).tolist()))
    values = batch.target, mask, rings, layout.views, layout.rate_hz
    made = call_with(function, dict(zip(GIVEN, values, strict=True)), key, batch.x, **settings)
    x, target = made if isinstance(made, tuple) else (made, batch.target)
    shapes = [getattr(one, "shape", None) for one in (x, target)]
    if shapes != [batch.x.shape, batch.target.shape]:
        raise InputError(
            f"The augmentation {name} gives x and target the shapes {shapes[0]} and {shapes[1]}. "
            f"It must return x, or x and target, as {batch.x.shape} and {batch.target.shape}."
        )
    return Batch(x, batch.mask, target)
