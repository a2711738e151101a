"""Losses on the predicted clean signal, as means over [batch, time, channel]."""

import math

import jax.numpy as jnp
from jax import Array

from emgjax.errors import look_up

_NORMS = {"l1": jnp.abs, "l2": jnp.square}


def reconstruction(predicted: Array, x0: Array, norm: str) -> Array:
    return look_up("loss", norm, _NORMS)(predicted - x0).mean()


def fourier(predicted: Array, x0: Array, norm: str) -> Array:
    """The error of the spectrum along time, scaled and weighted as in Diffusion-TS.

    Under `l2` this is a multiple of `reconstruction` (Parseval), and adds nothing to it.
    """
    error = jnp.fft.fft(predicted - x0, axis=1, norm="forward")
    size = look_up("loss", norm, _NORMS)
    return math.sqrt(x0.shape[1]) / 5 * (size(error.real) + size(error.imag)).mean()
