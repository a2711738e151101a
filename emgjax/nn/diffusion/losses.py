"""Losses on the predicted clean signal, as means over [batch, time, channel]."""

import math

import jax.numpy as jnp
from jax import Array

from emgjax._base.errors import look_up

_NORMS = {"l1": jnp.abs, "l2": jnp.square}


def reconstruction_loss(predicted: Array, x0: Array, *, norm: str = "l1") -> Array:
    """`mean(abs(predicted - x0))` under `l1`, or the mean square under `l2` (SASG-DA, Eq. 1).

    Both are `[batch, time, channel]`, and the result is a scalar.

    Example:
        >>> x0 = jnp.zeros((2, 40, 8))
        >>> float(diffusion.reconstruction_loss(x0 + 3, x0, norm="l2"))
        9.0
    """
    return look_up("loss", norm, _NORMS)(predicted - x0).mean()


def fourier_loss(predicted: Array, x0: Array, *, norm: str = "l1") -> Array:
    """The error of the spectrum along time (SASG-DA, Eq. 2), weighted as in Diffusion-TS.

    `sqrt(T) / 5 mean(abs(Re E) + abs(Im E))` with `E = fft(predicted - x0) / T`, for
    `[batch, time, channel]`. `l2` takes squares, which by Parseval's theorem makes it a multiple of
    `reconstruction_loss`.

    Example:
        >>> x0 = jnp.zeros((2, 25, 8))
        >>> round(float(diffusion.fourier_loss(x0 + 1, x0)), 3)  # one bin of the 25
        0.04
    """
    error = jnp.fft.fft(predicted - x0, axis=1, norm="forward")
    size = look_up("loss", norm, _NORMS)
    return math.sqrt(x0.shape[1]) / 5 * (size(error.real) + size(error.imag)).mean()
