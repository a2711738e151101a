"""Gradients over trials of unequal length, without computing on most of their padding."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._base import backend
from emgjax.data.examples import Batch

_LEAST_SAMPLES = 2048  # a smaller batch does not repay compiling every crop
_CROPS = (0.45, 0.55, 0.65, 0.75, 0.87, 1.0)


def sum_by_length(function: Callable[[Batch, Any], Any], batch: Batch, extras: Any) -> Any:
    """`function(batch, extras)`, for a function that sums over examples and ignores padding.

    Examples are sorted by length, and go in small groups, each cropped to the shortest of a few
    lengths that holds it. `extras` has a row per example. Under vmap, every crop would be computed.
    """
    size, width = batch.mask.shape
    if size % backend.TRIALS_AT_ONCE or size * width < _LEAST_SAMPLES:
        return function(batch, extras)
    crops = np.unique(np.ceil(np.array(_CROPS) * width)).astype(int)
    order = jnp.argsort(batch.mask.sum(1)).reshape(-1, backend.TRIALS_AT_ONCE)

    def cropped(length: int, rows: jax.Array) -> Any:
        group = Batch(batch.x[rows, :length], batch.mask[rows, :length], batch.target[rows])
        return function(group, jax.tree.map(lambda extra: extra[rows], extras))

    branches = [functools.partial(cropped, length) for length in crops.tolist()]

    def add(total: Any, rows: jax.Array) -> tuple[Any, None]:
        crop = jnp.sum(crops < batch.mask[rows[-1]].sum())
        return jax.tree.map(jnp.add, total, jax.lax.switch(crop, branches, rows)), None

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(branches[0], order[0]))
    return jax.lax.scan(add, zero, order)[0]
