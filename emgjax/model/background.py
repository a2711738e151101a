"""Tells held gestures from ordinary activity, by the amplitudes of the electrodes alone.

Most activity changes within a fifth of a second, which `steadiness` measures. What stays steady
in it, such as a grip on a handle, is kept as a few postures.
"""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from emgjax.model import strength
from emgjax.model.framing import Grid

_POSTURES = 16
_FLOOR = 0.07  # of the gestures' mean amplitude, under each logarithm
_LAG_MS = 200.0
_BANDWIDTH_HZ = 200.0  # about that of EMG, which limits a window's independent samples
# Mean squared differences of log amplitudes, besides the windows' sampling noise.
_TREMBLE, _REACH = 0.016, 0.045  # within a held gesture, and within a posture
_REPETITION = 0.03  # between the means of two
_LEVEL_IN_TIME, _LEVEL_IN_POSTURE = (
    0.56,
    0.3,
)  # the weight of a difference that all electrodes share
_LASTING, _NEARLY_STEADY = 3, -0.2  # lags over which a posture has this mean steadiness
_SHARPNESS = 4.0


class Background(NamedTuple):
    """What a model has learned of ordinary activity."""

    postures: np.ndarray  # amplitudes, as [posture, electrode]
    recordings: np.ndarray  # a hash of each one, so that it is not scored on those


def logs(amplitudes: Any, patterns: strength.Patterns, xp: Any = jnp) -> Any:
    return xp.log(amplitudes + _FLOOR * _known(patterns.usual, xp).mean() + 1e-30)


def lag(grid: Grid) -> int:
    """Returns how many windows lie between the two that `steadiness` compares."""
    return max(round(_LAG_MS / grid.step_ms), 1)


def noise(grid: Grid) -> float:
    """Returns the variance of a window's log amplitude in a signal that does not change."""
    seconds = grid.raw_width / grid.rate_hz
    return 0.5 / max(min(grid.raw_width, 2 * _BANDWIDTH_HZ * seconds), 1)


def steadiness(now: Any, before: Any, noise: float, xp: Any = jnp) -> Any:
    """Returns log(allowed change / change) of log amplitudes: above 0 in a held gesture."""
    return xp.log((_TREMBLE + noise) / (_distance(now - before, _LEVEL_IN_TIME) / 2 + 1e-4))


def fit(stretches: Iterable[np.ndarray], patterns: strength.Patterns, grid: Grid) -> np.ndarray:
    """Returns postures, by k-means over the steady parts of amplitudes of [window, electrode].

    One that is left within half a second would start no command anyway. The first is silence.
    """
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    def steady(z: np.ndarray) -> np.ndarray:
        each = steadiness(z[lag(grid) :], z[: -lag(grid)], noise(grid), np)
        lasting = scipy.ndimage.uniform_filter1d(
            each, _LASTING * lag(grid), mode="constant", cval=-2
        )
        return z[lag(grid) :][np.minimum(each, lasting) > _NEARLY_STEADY]

    z = np.concatenate([steady(logs(one, patterns, np)) for one in stretches])
    if len(z) > _POSTURES:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # equal windows
            z = KMeans(_POSTURES, n_init=1, random_state=0).fit(z).cluster_centers_
    postures = np.maximum(np.exp(z) - np.exp(logs(0, patterns, np)), 0)
    return np.vstack([np.zeros(z.shape[1]), postures]).astype(np.float32)


def meant(
    amplitudes: Array, turned: Array, postures: Any, patterns: strength.Patterns, grid: Grid
) -> Array:
    """Returns the chance that a window is no posture, as [window, turn, class].

    That is high far from every posture, and nearer to the gesture than to any. `turned` has the
    amplitudes as [window, turn, electrode], in the order of the gestures' patterns.
    """
    offsets = logs(amplitudes, patterns)[:, None] - logs(postures, patterns)[None]
    to_posture = _distance(offsets, _LEVEL_IN_POSTURE).min(1)[:, None, None]
    usual = logs(_known(patterns.usual, jnp), patterns)[None, None]
    to_gesture = _distance(logs(turned, patterns)[:, :, None] - usual, _LEVEL_IN_POSTURE)
    reach = jnp.minimum(to_gesture, _REACH + 2 * noise(grid))
    return jax.nn.sigmoid(_SHARPNESS * jnp.log((to_posture + 1e-4) / (reach + 1e-4)))


def resembles(postures: np.ndarray, patterns: strength.Patterns) -> np.ndarray:
    """Returns whether each posture might be a repetition of a gesture, as [posture, class]."""
    offsets = logs(postures, patterns, np)[:, None] - logs(patterns.usual, patterns, np)[None]
    return _distance(offsets, _LEVEL_IN_POSTURE) < _REPETITION


def _distance(offsets: Any, level_weight: float) -> Any:
    return (offsets * offsets).mean(-1) - (1 - level_weight) * offsets.mean(-1) ** 2


def _known(usual: Any, xp: Any) -> Any:
    """A model without signal statistics has NaN for its patterns."""
    return xp.where(usual >= 0, usual, 0)
