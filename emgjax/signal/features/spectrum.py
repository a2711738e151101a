"""Features of a window's spectrum, cepstrum, wavelet bands and autoregressive model."""

import functools

import jax.numpy as jnp
import numpy as np
import pywt
from jaxtyping import Array

from emgjax.signal.features.windows import (
    Mask,
    PerChannel,
    Windows,
    floor,
    mean,
    ratio,
    root,
    total,
)

_AR_ORDER = 4
_PEAK_BAND = 0.02  # to either side, in cycles per sample


def cepstrum_average(x: Windows, mask: Mask) -> PerChannel:
    """The mean over all quefrencies of IFFT(log |FFT x|^2), which is exactly 2 log |sum x| / N.

    EMG-Adapt, Eqs. 2 and 3. On an envelope that is a log amplitude, and on raw EMG it is noise.
    """
    count = jnp.maximum(mask.sum(1, keepdims=True), 1)
    return 2 * jnp.log(jnp.abs(total(x, mask)) + count * floor(x, mask)) / count


def _power(x: Array) -> tuple[Array, np.ndarray]:
    """The one-sided periodogram, and its frequencies in cycles per sample."""
    cycles = np.fft.rfftfreq(x.shape[1])[None, :, None]
    fourier = np.fft.rfft(np.eye(x.shape[1]), axis=0)  # as a matrix, which ONNX can hold
    real, imaginary = (jnp.einsum("kt,btc->bkc", m, x) for m in (fourier.real, fourier.imag))
    return (real**2 + imaginary**2) * np.where(2 * cycles % 1 == 0, 1, 2), cycles


def mean_frequency(x: Windows, mask: Mask) -> PerChannel:
    power, cycles = _power(x)
    return ratio(jnp.sum(power * cycles, 1), power.sum(1))


def power_spectrum_ratio(x: Windows, mask: Mask) -> PerChannel:
    """The share of the power that lies around the strongest frequency."""
    power, _ = _power(x)
    away = jnp.abs(jnp.arange(power.shape[1])[None, :, None] - power.argmax(1, keepdims=True))
    return ratio(jnp.sum(power, 1, where=away <= _PEAK_BAND * x.shape[1]), power.sum(1))


def wavelet_band(path: str, x: Windows, mask: Mask) -> PerChannel:
    """The mean magnitude of a db4 band. `path` has `a` for an approximation, `d` for a detail."""
    return jnp.abs(jnp.einsum("kt,btc->bkc", _wavelet_matrix(path, x.shape[1]), x)).mean(1)


@functools.cache
def _wavelet_matrix(path: str, samples: int) -> np.ndarray:
    return pywt.WaveletPacket(np.eye(samples), "db4", maxlevel=len(path), axis=0)[path].data


def _autoregression(x: Array, mask: Array) -> list[Array]:
    """a_p of x_t = sum a_p x_(t-p) + noise, from the Yule-Walker equations by Levinson's steps."""
    padded = jnp.pad(x, ((0, 0), (_AR_ORDER, 0), (0, 0)))
    lagged = (padded[:, _AR_ORDER - lag :][:, : x.shape[1]] for lag in range(_AR_ORDER + 1))
    r = [total(x * earlier, mask) for earlier in lagged]
    a: list[Array] = []
    error = r[0]
    for order in range(1, _AR_ORDER + 1):
        k = ratio(r[order] - sum(a_p * r[order - p] for p, a_p in enumerate(a, 1)), error)
        a = [a_p - k * mirrored for a_p, mirrored in zip(a, a[::-1], strict=True)] + [k]
        error = error * (1 - k * k)
    return a


def autoregressive(number: int, x: Windows, mask: Mask) -> PerChannel:
    return _autoregression(x, mask)[number - 1]


def cepstral(number: int, x: Windows, mask: Mask) -> PerChannel:
    """The AR model's cepstrum: c_p = a_p + sum over l < p of (1 - l / p) a_l c_(p-l)."""
    a, c = _autoregression(x, mask), list[Array]()
    for p in range(1, number + 1):
        c.append(a[p - 1] + sum((1 - lag / p) * a[lag - 1] * c[-lag] for lag in range(1, p)))
    return c[-1]


def power_descriptor(number: int, x: Windows, mask: Mask) -> PerChannel:
    """TD-PSD (Al-Timemy et al., 2016): a spectral descriptor of x against that of log x^2."""
    x = ratio(x, floor(x, mask)[:, None])  # so that the logarithms do not depend on the unit
    a, b = (_descriptors(one, mask)[number - 1] for one in (x, jnp.log(x * x + 1)))
    return ratio(-2 * a * b, a * a + b * b)


def _descriptors(x: Array, mask: Array) -> list[Array]:
    """Three moments, sparseness, irregularity and the ratio of waveform lengths, as logarithms."""
    slope = jnp.diff(x, axis=1)
    bend = jnp.diff(slope, axis=1)
    m0, m2, m4 = (root(mean(one**2, mask), lambda m: m**0.05) / 0.1 for one in (x, slope, bend))
    values = (
        *(m0, m0 - m2, m0 - m4),
        ratio(m0, root(jnp.abs((m0 - m2) * (m0 - m4)))),
        ratio(m2, root(m0 * m4)),
        ratio(total(jnp.abs(slope), mask), total(jnp.abs(bend), mask)),
    )
    return [jnp.log(jnp.abs(value) + 1e-6) for value in values]
