"""How hard a gesture is made: 0 at rest, and 1 at its strongest in training."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax.signal.preprocessing import Preprocessing

_STRONGEST = 90  # the percentile above which a gesture's windows stand for its full strength
RELAXED_SHARES, FAINT_SHARE = (0.3, 0.5), 0.65  # of the weakest gesture's amplitude


class Levels(NamedTuple):
    """Moments of the filtered signal, as [window, electrode]."""

    mean: Any
    variance: Any

    def turned(self, orders: Any) -> "Levels":
        """Returns them under each order of the electrodes, as [window * order, electrode]."""
        each = (jnp.take(one, orders, axis=1, mode="clip") for one in self)
        return Levels(*(one.reshape(-1, orders.shape[1]) for one in each))


class Patterns(NamedTuple):
    """Each gesture's mean amplitudes in training: in all its windows, and in its strongest."""

    base: np.ndarray  # each electrode's offset, or an envelope's lowest level
    usual: np.ndarray  # amplitudes as [class, electrode]
    strong: np.ndarray


class Quiet(NamedTuple):
    """The thresholds that detect a relaxed arm, if rest is no class."""

    floor: np.ndarray  # each electrode's offset, or below an envelope's lowest level
    relaxed: np.ndarray  # the sum of the amplitudes below which a window is a fault
    faint: np.ndarray  # and below which it starts no command

    def levels(self, found: Levels) -> Array:
        return amplitudes_of(found, self.floor, jnp).sum(1)


def levels(windows: Any, chain: Preprocessing, xp: Any = np) -> Levels:
    """Returns the moments of unscaled [window, time, channel], in NumPy or in `jax.numpy`."""
    x = windows[..., : windows.shape[2] // chain.views]
    x = xp.exp(x) if chain.log_floor else x
    mean = x.mean(1)
    return Levels(mean, ((x - mean[:, None]) ** 2).mean(1))


def amplitudes_of(found: Levels, base: Any, xp: Any = np) -> Any:
    return xp.sqrt(found.variance + (found.mean - base[None]) ** 2)


def patterns(found: Levels, labels: np.ndarray, classes: int, base: Any = None) -> Patterns:
    members = {label: labels == label for label in range(classes) if label in labels}
    if base is None:
        base = np.min([found.mean[rows].mean(0) for rows in members.values()], axis=0)
    amplitudes, (usual, strong) = amplitudes_of(found, base), np.zeros((2, classes, len(base)))
    for label, rows in members.items():
        usual[label] = amplitudes[rows].mean(0)
        along = amplitudes[rows] @ usual[label]
        strong[label] = amplitudes[rows][along >= np.percentile(along, _STRONGEST)].mean(0)
    return Patterns(*(one.astype(np.float32) for one in (base, usual, strong)))


def quiet(found: Levels, labels: np.ndarray) -> Quiet:
    """Returns thresholds at a share of the weakest gesture, higher if few windows are weak."""
    low, middle = np.percentile(found.mean, (1, 50), axis=0)
    is_envelope = found.mean.var(0) > np.median(found.variance, 0)
    floor = np.where(is_envelope, np.maximum(low - (middle - low) / 2, np.minimum(low, 0)), middle)
    sums = amplitudes_of(found, floor).sum(1)
    weakest = min(np.median(sums[labels == label]) for label in np.unique(labels))
    relaxed = np.clip(0.8 * np.percentile(sums, 1), *np.multiply(RELAXED_SHARES, weakest))
    return Quiet(*(np.asarray(x, np.float32) for x in (floor, relaxed, FAINT_SHARE * weakest)))


def strengths(found: Levels, known: Patterns, rest: int | None) -> Array:
    """Returns [window, class]: amplitudes projected on the line from rest to full strength."""
    origin = jnp.zeros_like(known.base) if rest is None else known.usual[rest]
    is_gesture = np.arange(len(known.strong)) != rest
    way = (known.strong - origin[None]) * is_gesture[:, None]
    come = (amplitudes_of(found, known.base, jnp) - origin[None]) @ way.T
    return jnp.minimum(jnp.maximum(come / (jnp.sum(way * way, 1)[None] + 1e-30), 0), 1)
