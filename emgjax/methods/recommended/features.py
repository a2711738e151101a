"""The fixed features that the recipe's networks learn from."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Examples, Layout
from emgjax.engine.stage import Inputs
from emgjax.nn.augment import augmentations

_WHITENING_RIDGE = 0.1


def features(module: Any, config: ConfigDict, layout: Layout, inputs: Inputs) -> Array:
    """Returns each training window's features, under one random gain."""

    def augmented(row: Array) -> Array:
        # Row by row, so that a window's gain does not depend on the cohort's padding.
        key, batch = jax.random.fold_in(inputs.key, row), inputs.train.take(row[None])
        x = augmentations.apply(key, batch, layout, config.augment).x[0]
        if not layout.regresses or not (scales := len(config.regression.memory_ms)):
            return x
        return _as_if_just_started(
            jax.random.fold_in(key, 1), x, scales, config.training.fresh_share
        )

    def of(rows: Array) -> Array:
        return module.features(jax.vmap(augmented)(rows), inputs.train.take(rows).mask)

    return inputs.train.map_rows(of)


def _as_if_just_started(key: Array, x: Array, scales: int, share: Any) -> Array:
    """Gives a `share` of windows a young stream's memory, whose long scales equal a short one."""
    chance, age = jax.random.uniform(key, (2,))
    longest = jnp.where(chance < share, 1 + jnp.floor(age * (scales - 1)).astype(int), scales)
    views = x.reshape(len(x), 1 + scales, -1)
    return views[:, jnp.minimum(jnp.arange(1 + scales), longest)].reshape(x.shape)


def whitener(train: Examples, electrodes: int, rank: int) -> dict[str, Array]:
    """Returns the signal's power, and the whitening of its strongest principal components."""
    moments = train.second_moments(electrodes)
    powers = jnp.diag(moments)
    level = jnp.where(jnp.median(powers) > 0, jnp.median(powers), powers.mean() + 1e-30)
    values, vectors = (one[..., -rank:] for one in jnp.linalg.eigh(moments / level))
    # An eigenvector's sign is arbitrary, and may differ between devices.
    vectors *= jnp.sign(jnp.take_along_axis(vectors, jnp.abs(vectors).argmax(0)[None], axis=0))
    gains = jax.lax.rsqrt(jnp.maximum(values, 0) + _WHITENING_RIDGE * values.mean() + 1e-30)
    return {"level": level, "projection": vectors * gains[None]}
