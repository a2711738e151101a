"""Running RMS values at several time scales, which tell a window what came before it.

With `a = exp(-1 / (tau rate))`, a view is `sqrt(sum_k a^k x[t-k]^2 / sum_k a^k)` over the samples
so far. Both functions append one such view of every channel for each time constant `tau`.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy


def _decays(memory_ms: Sequence[float], rate_hz: float) -> np.ndarray:
    return np.exp(-1000 / rate_hz / np.array(memory_ms, float))


def of_signal(x: np.ndarray, memory_ms: Sequence[float], rate_hz: float) -> np.ndarray:
    """Takes `[..., time, channel]` from its start."""
    if not memory_ms:
        return x
    squares, counts, views = np.square(x, dtype=float), np.arange(1, x.shape[-2] + 1), [x]
    for a in _decays(memory_ms, rate_hz):
        sums = scipy.signal.lfilter([1 - a], [1, -a], squares, axis=-2)
        views.append(np.sqrt(sums / (1 - a**counts)[:, None]).astype(x.dtype))
    return np.concatenate(views, -1)


def of_window(
    before: Any, x: Any, memory_ms: Sequence[float], rate_hz: float, step: int
) -> tuple[Any, Any]:
    """Takes one window of a stream, and also returns the `before` of that `step` samples later.

    `before` is `[tau, channel + 1]`: the sums up to the window's start, then that of the weights.
    It starts as zeros.
    """
    powers = _decays(memory_ms, rate_hz)[:, None, None] ** np.arange(1, len(x) + 1)[None, :, None]
    squares = jnp.hstack([x * x, jnp.ones((len(x), 1))])
    sums = powers * (before[:, None] + jnp.cumsum(squares[None] / powers, 1))
    views = jnp.sqrt(sums[..., :-1] / sums[..., -1:])
    return jnp.hstack([x, *(views[n] for n in range(len(memory_ms)))]), sums[
        :, min(step, len(x)) - 1
    ]
