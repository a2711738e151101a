"""Augmentations of a window's spectrum. They take no padding."""

import jax
import jax.numpy as jnp
from jax import Array


def _bins(key: Array, spectrum: Array, share: float | Array) -> Array:
    """A random share of each example's bins, the same in all its channels."""
    return jax.random.uniform(key, (*spectrum.shape[:2], 1)) < share


def freq_mask(key: Array, x: Array, *, share: float | Array = 0.2) -> Array:
    """Sets a random `share` of the frequency bins to zero, alike on all channels.

    `y = irfft(m rfft(x))` with `m[b, f] ~ Bernoulli(1 - share)`, for `[batch, time, channel]`.

    Example:
        >>> x = jax.random.normal(jax.random.key(1), (200, 40, 8))
        >>> round(float(augment.freq_mask(key, x).var()), 1)
        0.8
    """
    spectrum = jnp.fft.rfft(x, axis=1)
    return jnp.fft.irfft(jnp.where(_bins(key, spectrum, share), 0, spectrum), x.shape[1], axis=1)


def freq_mix(key: Array, x: Array, target: Array, *, share: float | Array = 0.2) -> Array:
    """Takes a random `share` of the bins from another example of the class, if the batch has one.

    `y = irfft(m rfft(other) + (1 - m) rfft(x))` with `m[b, f] ~ Bernoulli(share)`, for
    `[batch, time, channel]`. `target` is one-hot, as `[batch, classes]`.

    Example:
        >>> x, target = jnp.array([[[1.0]], [[5.0]]]), jnp.ones((2, 1))
        >>> augment.freq_mix(key, x, target, share=1.0).ravel().tolist()
        [5.0, 1.0]
    """
    partner_key, bin_key = jax.random.split(key)
    labels, draws = target.argmax(1), jax.random.uniform(partner_key, (len(x), len(x)))
    preference = (labels[:, None] == labels[None]) * (1 + draws)
    partners = jnp.fill_diagonal(preference, 0.5, inplace=False).argmax(1)
    spectrum = jnp.fft.rfft(x, axis=1)
    mixed = jnp.where(_bins(bin_key, spectrum, share), spectrum[partners], spectrum)
    return jnp.fft.irfft(mixed, x.shape[1], axis=1)


def dominant_shuffle(key: Array, x: Array, *, bins: int = 4) -> Array:
    """In each channel, permutes the `bins` strongest frequency bins after the very strongest.

    `Y[f[i]] = X[f[p(i)]]` for a random permutation `p` of those bins `f`, where `X = rfft(x)` and
    `x` is `[batch, time, channel]`.

    Example:
        >>> x = jax.random.normal(jax.random.key(1), (2, 40, 8))
        >>> bool(jnp.allclose(augment.dominant_shuffle(key, x, bins=1), x, atol=1e-5))
        True
    """
    spectrum = jnp.fft.rfft(x, axis=1).swapaxes(1, 2)
    strong = jax.lax.top_k(jnp.abs(spectrum), min(bins + 1, spectrum.shape[2]))[1][..., 1:]
    moved = jnp.take_along_axis(
        spectrum, jax.random.permutation(key, strong, axis=2, independent=True), axis=2
    )
    shuffled = jnp.put_along_axis(spectrum, strong, moved, axis=2, inplace=False)
    return jnp.fft.irfft(shuffled.swapaxes(1, 2), x.shape[1], axis=1)


def phase(key: Array, x: Array) -> Array:
    """A new waveform with the same spectra and cross-spectra (Prichard and Theiler, 1994).

    `y = irfft(exp(i a[b, f]) rfft(x))` with the angles `a` uniform, for `[batch, time, channel]`.

    Example:
        >>> x = jax.random.normal(jax.random.key(1), (2, 40, 8))
        >>> bool(jnp.allclose(augment.phase(key, x).var(1), x.var(1), atol=1e-4))
        True
    """
    spectrum, samples = jnp.fft.rfft(x, axis=1), x.shape[1]
    angles = jax.random.uniform(key, (*spectrum.shape[:2], 1), maxval=2 * jnp.pi)
    real = 2 * jnp.arange(angles.shape[1]) % samples == 0  # the mean, and the Nyquist bin
    turned = spectrum * jnp.where(real[None, :, None], 1, jnp.exp(1j * angles))
    return jnp.fft.irfft(turned, samples, axis=1)
