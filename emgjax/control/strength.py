"""How hard a gesture is made: 0 at rest, and 1 at its strongest in training."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax.signal.preprocessing import Preprocessing

_STRONGEST = 90  # the percentile above which a gesture's windows stand for its full strength


class Levels(NamedTuple):
    """Of each window and electrode, after the filters."""

    mean: Any
    variance: Any


class Patterns(NamedTuple):
    base: np.ndarray  # each electrode's offset, or an envelope's lowest level
    usual: np.ndarray  # amplitudes as [class, electrode]
    strong: np.ndarray


def levels(windows: Any, chain: Preprocessing, xp: Any = np) -> Levels:
    """Of unscaled [window, time, channel], in NumPy or in `jax.numpy`."""
    x = windows[..., : windows.shape[2] // chain.views]
    x = xp.exp(x) if chain.log_floor else x
    mean = x.mean(1)
    return Levels(mean, ((x - mean[:, None]) ** 2).mean(1))


def _amplitudes(found: Levels, base: Any, xp: Any = np) -> Any:
    return xp.sqrt(found.variance + (found.mean - base[None]) ** 2)


def patterns(found: Levels, labels: np.ndarray, classes: int) -> Patterns:
    members = {label: labels == label for label in range(classes) if label in labels}
    base = np.min([found.mean[rows].mean(0) for rows in members.values()], axis=0)
    amplitudes, (usual, strong) = _amplitudes(found, base), np.zeros((2, classes, len(base)))
    for label, rows in members.items():
        usual[label] = amplitudes[rows].mean(0)
        along = amplitudes[rows] @ usual[label]
        strong[label] = amplitudes[rows][along >= np.percentile(along, _STRONGEST)].mean(0)
    return Patterns(*(one.astype(np.float32) for one in (base, usual, strong)))


def strengths(found: Levels, known: Patterns, rest: int | None) -> Array:
    """[window, class]: how far the amplitudes have come from rest to each gesture's strongest."""
    origin = jnp.zeros_like(known.base) if rest is None else known.usual[rest]
    way = known.strong - origin[None]
    come = (_amplitudes(found, known.base, jnp) - origin[None]) @ way.T
    return jnp.minimum(jnp.maximum(come / (jnp.sum(way * way, 1)[None] + 1e-30), 0), 1)
