"""The mean magnitude of a band's db4 wavelet coefficients."""

import functools

import jax.numpy as jnp
import numpy as np
import pywt

from emgjax.signal.features.windows import Mask, PerChannel, Windows


@functools.cache
def _analysis(path: str, samples: int) -> np.ndarray:
    """The transform is linear, so that of the identity is its matrix."""
    return pywt.WaveletPacket(np.eye(samples), "db4", maxlevel=len(path), axis=0)[path].data


def band_mean(path: str, x: Windows, mask: Mask) -> PerChannel:
    """`path` has an `a` for each approximation and a `d` for each detail on the way to the band."""
    return jnp.abs(jnp.einsum("kt,btc->bkc", _analysis(path, x.shape[1]), x)).mean(1)
