"""The filters in JAX, for use inside a program. Preprocessing runs the same designs in SciPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.typing import ArrayLike

from emgjax._base.errors import InputError
from emgjax.signal import filters
from emgjax.signal.features.windows import root
from emgjax.signal.windows import to_samples


def butterworth_filter(
    x: ArrayLike,
    *,
    rate_hz: float,
    highpass_hz: float = 0.0,
    lowpass_hz: float = 0.0,
    order: int = 4,
    zero_phase: bool = False,
) -> Array:
    """A high-pass, a low-pass or, with both edges, a band-pass.

    The low-pass has the power gain `1 / (1 + (f / lowpass_hz)^(2 order))`, up to the warping of the
    bilinear transform. It starts as if the first sample had always been there.

    Args:
        x: `[..., time, channel]`, like the result.
        rate_hz: The sampling rate.
        highpass_hz: The lower edge, or 0 for none.
        lowpass_hz: The upper edge, or 0 for none.
        order: Of each edge.
        zero_phase: Filters forwards and then backwards, which looks ahead in time.

    Example:
        >>> t = jnp.arange(1000)[:, None] / 1000
        >>> x = 5 + jnp.sin(2 * jnp.pi * 100 * t)
        >>> y = signal.butterworth_filter(x, rate_hz=1000, highpass_hz=20)
        >>> round(float((y[500:] ** 2).mean()), 2)  # the offset is gone
        0.5
    """
    if not (highpass_hz or lowpass_hz):
        raise InputError("A Butterworth filter needs an edge. Give highpass_hz or lowpass_hz.")
    return _filtered(filters.butterworth(highpass_hz, lowpass_hz, order, rate_hz), x, zero_phase)


def notch_filter(
    x: ArrayLike, *, rate_hz: float, notch_hz: float, harmonics: int = 1, zero_phase: bool = False
) -> Array:
    """Notches 2 Hz wide at the first `harmonics` multiples of `notch_hz`, for mains hum.

    Each is `H(z) = g (1 - 2 cos(w) / z + 1 / z^2) / (1 - 2 g cos(w) / z + (2 g - 1) / z^2)`, with
    `w` its angle per sample. `x` and the result are `[..., time, channel]`.

    Example:
        >>> hum = jnp.sin(2 * jnp.pi * 50 * jnp.arange(2000)[:, None] / 1000)
        >>> bool(abs(signal.notch_filter(hum, rate_hz=1000, notch_hz=50)[1500:]).max() < 0.01)
        True
    """
    if notch_hz <= 0 or harmonics < 1:
        raise InputError("A notch needs notch_hz and harmonics above 0.")
    return _filtered(filters.notch_comb(notch_hz, harmonics, rate_hz), x, zero_phase)


def moving_rms(x: ArrayLike, *, rate_hz: float, window_ms: float) -> Array:
    """The amplitude over a trailing span. The first outputs take the samples there are so far.

    `y[t] = sqrt(mean(x[t - n + 1 : t + 1]^2))` for a span of `n` samples. `x` and the result are
    `[..., time, channel]`.

    Example:
        >>> x = jnp.array([[2.0], [-2.0], [0.0], [0.0]])
        >>> (signal.moving_rms(x, rate_hz=1000, window_ms=2) ** 2).round().ravel().tolist()
        [4.0, 4.0, 2.0, 0.0]
    """
    y, samples = _time_first(x), to_samples(window_ms, rate_hz)
    span, padding = (samples, *[1] * (y.ndim - 1)), [(samples - 1, 0), *[(0, 0)] * (y.ndim - 1)]
    totals = jax.lax.reduce_window(y * y, 0.0, jax.lax.add, span, [1] * y.ndim, padding)
    counts = jnp.minimum(jnp.arange(1, len(y) + 1), samples).reshape(-1, *span[1:])
    return jnp.moveaxis(root(totals / counts), 0, -2)


def _time_first(x: ArrayLike) -> Array:
    x = jnp.asarray(x)
    if x.ndim < 2 or not x.shape[-2]:
        raise InputError(f"A signal must be [..., time, channel], not {list(x.shape)}.")
    return jnp.moveaxis(x.astype(jnp.promote_types(x.dtype, jnp.float32)), -2, 0)


def _filtered(sections: np.ndarray, x: ArrayLike, zero_phase: bool) -> Array:
    y = _time_first(x)
    if not zero_phase:
        return jnp.moveaxis(_causal(sections, y), 0, -2)
    edge, length = filters.padding(sections, len(y)), len(y)
    before, after = 2 * y[:1] - y[1 : edge + 1][::-1], 2 * y[-1:] - y[::-1][1 : edge + 1]
    forwards = _causal(sections, jnp.concatenate([before, y, after]))
    return jnp.moveaxis(_causal(sections, forwards[::-1])[::-1][edge : edge + length], 0, -2)


def _causal(sections: np.ndarray, x: Array) -> Array:
    """Filters along the first axis, by one complex pole after another.

    In float32, second-order sections would misplace poles near 1, such as an envelope's.
    """
    zeros = np.concatenate([np.roots(row[:3] / row[0]) for row in sections]).astype(complex)
    poles = np.concatenate([np.roots(row[3:]) for row in sections]).astype(complex)
    share = np.prod(sections[:, 0]) ** (1 / len(poles))  # of the gain, so that nothing overflows

    def one_pole(u: Array, pair: Any) -> tuple[Array, None]:
        def advance(y: Array, drive: Array) -> tuple[Array, Array]:
            return (y := pair[1] * y + drive), y

        drives = share * (u - pair[0] * jnp.concatenate([0 * u[:1], u[:-1]]))
        return jax.lax.scan(advance, 0 * drives[0], drives)[1].astype(u.dtype), None

    level = scipy.signal.freqz_sos(sections, [0.0])[1][0].real * x[:1]
    y = jax.lax.scan(one_pole, x - x[:1] + 0j, (zeros, poles))[0]
    return (y.real + level).astype(x.dtype)
