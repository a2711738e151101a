"""Augmentations of a window's spectrum."""

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.data.examples import Batch, Layout


def _spectrum(batch: Batch, layout: Layout) -> Array:
    return jnp.fft.rfft(batch.x, layout.window("A spectral augmentation"), axis=1)


def _with_spectrum(batch: Batch, spectrum: Array) -> Batch:
    return batch._replace(x=jnp.fft.irfft(spectrum, batch.x.shape[1], axis=1))


def _bins(key: Array, spectrum: Array, share: float | Array) -> Array:
    """A random share of each example's bins, the same in all its channels."""
    return jax.random.uniform(key, (*spectrum.shape[:2], 1)) < share


def freq_mask(key: Array, batch: Batch, layout: Layout, share: float | Array = 0.2) -> Batch:
    """Sets random bins to zero."""
    spectrum = _spectrum(batch, layout)
    return _with_spectrum(batch, jnp.where(_bins(key, spectrum, share), 0, spectrum))


def freq_mix(key: Array, batch: Batch, layout: Layout, share: float | Array = 0.2) -> Batch:
    """Takes random bins from another example of the class, if the batch has one."""
    partner_key, bin_key = jax.random.split(key)
    labels, size = batch.target.argmax(1), len(batch.x)
    preference = (labels[:, None] == labels[None]) * (
        1 + jax.random.uniform(partner_key, (size,) * 2)
    )
    partners = jnp.fill_diagonal(preference, 0.5, inplace=False).argmax(1)
    spectrum = _spectrum(batch, layout)
    mixed = jnp.where(_bins(bin_key, spectrum, share), spectrum[partners], spectrum)
    return _with_spectrum(batch, mixed)


def dominant_shuffle(key: Array, batch: Batch, layout: Layout, bins: int = 4) -> Batch:
    """In each channel, permutes the strongest bins after the very strongest."""
    spectrum = _spectrum(batch, layout).swapaxes(1, 2)
    strong = jax.lax.top_k(jnp.abs(spectrum), min(bins + 1, spectrum.shape[2]))[1][..., 1:]
    moved = jnp.take_along_axis(
        spectrum, jax.random.permutation(key, strong, axis=2, independent=True), axis=2
    )
    shuffled = jnp.put_along_axis(spectrum, strong, moved, axis=2, inplace=False)
    return _with_spectrum(batch, shuffled.swapaxes(1, 2))


def phase(key: Array, batch: Batch, layout: Layout) -> Batch:
    """Turns each frequency by a random angle, alike on all channels.

    The waveform is new, but every spectrum and cross-spectrum stays (Prichard and Theiler, 1994).
    """
    spectrum = _spectrum(batch, layout)
    angles = jax.random.uniform(key, (*spectrum.shape[:2], 1), maxval=2 * jnp.pi)
    real = 2 * jnp.arange(angles.shape[1]) % layout.samples == 0  # the mean, and the Nyquist bin
    return _with_spectrum(batch, spectrum * jnp.where(real[None, :, None], 1, jnp.exp(1j * angles)))
