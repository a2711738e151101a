"""Augmentations that move samples: in time, between electrodes or between examples."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax.nn.augment.amplitude import Number, random_curves
from emgjax.signal.windows import mask_of

_SLOWEST = 0.05  # time never stops or runs backwards


def _read_at(x: Array, positions: Array) -> Array:
    """Interpolates x linearly at fractional `positions`, which broadcast over channels."""
    below = jnp.floor(positions).astype(jnp.int32)
    before, after = (jnp.take_along_axis(x, i, axis=1, mode="clip") for i in (below, below + 1))
    return before + (positions - below) * (after - before)


def time_warp(
    key: Array, x: Array, *, sigma: Number = 0.2, knots: int = 6, mask: Array | None = None
) -> Array:
    """Plays each channel at a smoothly varying random speed, from its first sample to its last.

    `y(t) = x(T S(t) / S(T))`, for `[batch, time, channel]`. `S` is the running sum of a cubic
    spline through `knots` draws of `N(1, sigma^2)`.

    Example:
        >>> y = augment.time_warp(key, jnp.arange(40.0).reshape(1, 40, 1))
        >>> y[0, ::39, 0].round().tolist()
        [0.0, 39.0]
    """
    mask = mask_of(x, mask)
    speed = jnp.maximum(random_curves(key, mask, x.shape[2], sigma, knots), _SLOWEST)
    moves = mask & (jnp.arange(mask.shape[1]) > 0)[None]
    elapsed = jnp.cumsum(jnp.where(moves[..., None], speed, 0), axis=1)
    last = moves.sum(1)[:, None, None]
    return _read_at(x, last * elapsed / jnp.maximum(elapsed[:, -1:], 1e-6))


def permutation(key: Array, x: Array, *, pieces: int = 4, mask: Array | None = None) -> Array:
    """Cuts each example into equal pieces and shuffles them. A remainder stays at the end.

    `y[i n + j] = x[p(i) n + j]` for pieces of `n` samples and a random permutation `p`, along the
    time of `[batch, time, channel]`.

    Example:
        >>> y = augment.permutation(key, jnp.arange(4).reshape(1, 4, 1), pieces=2)
        >>> y.ravel().tolist() in ([0, 1, 2, 3], [2, 3, 0, 1])
        True
    """
    order = jnp.argsort(jax.random.uniform(key, (len(x), pieces)), axis=1)
    size = mask_of(x, mask).sum(1, keepdims=True) // pieces
    time = jnp.arange(x.shape[1])[None]
    piece, within = jnp.divmod(time, jnp.maximum(size, 1))
    moved = jnp.take_along_axis(order, piece, axis=1, mode="clip") * size + within
    source = jnp.where(time < pieces * size, moved, time)
    return jnp.take_along_axis(x, source[..., None], axis=1)


def _stretch(x: Array, mask: Array, first: Array, last: Array) -> Array:
    """Spreads x from the position `first` to `last`, each [batch, 1], over the mask's length."""
    progress = jnp.arange(mask.shape[1])[None] / jnp.maximum(_last_sample(mask), 1)
    return _read_at(x, (first + progress * (last - first))[..., None])


def _last_sample(mask: Array) -> Array:
    return mask.sum(1, keepdims=True) - 1


def crop(key: Array, x: Array, *, most: Number = 0.1, mask: Array | None = None) -> Array:
    """Cuts up to the share `most` off each end, and stretches the rest to the full length.

    `y(t) = x(a T + (1 - a - b) t)` with `a, b ~ U(0, most)`, for `[batch, time, channel]`.

    Example:
        >>> y = augment.crop(key, jnp.arange(101.0).reshape(1, 101, 1))
        >>> bool(y.min() <= 10 and y.max() >= 90)
        True
    """
    mask = mask_of(x, mask)
    last = _last_sample(mask)
    head, tail = most * last[None] * jax.random.uniform(key, (2, *last.shape))
    return _stretch(x, mask, head, last - tail)


def upsample(key: Array, x: Array, *, mask: Array | None = None) -> Array:
    """Stretches a random half of each example to its full length.

    `y(t) = x(a + t / 2)` with `a ~ U(0, T / 2)`, for `[batch, time, channel]`.

    Example:
        >>> y = augment.upsample(key, jnp.arange(101.0).reshape(1, 101, 1))
        >>> round(float(y.max() - y.min()))
        50
    """
    mask = mask_of(x, mask)
    half = _last_sample(mask) / 2
    first = half * jax.random.uniform(key, half.shape)
    return _stretch(x, mask, first, first + half)


def rim(key: Array, x: Array) -> Array:
    """Recursive interpolation, a random smoothing.

    `y[t] = (1 - l[t]) x[t] + l[t] y[t - 1]` with `l ~ U(0, 1)`, for `[batch, time, channel]`.

    Example:
        >>> x = jnp.arange(40.0).reshape(1, 40, 1)
        >>> bool((augment.rim(key, x) <= x).all())
        True
    """

    def step(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        x, weight = row
        y = x + weight * (previous - x)
        return y, y

    weights = jax.random.uniform(key, (x.shape[1], len(x), 1))
    return jax.lax.scan(step, 1.0 * x[:, 0], (x.swapaxes(0, 1), weights))[1].swapaxes(0, 1)


def rotation(
    key: Array, x: Array, *, electrodes: int = 2, rings: Sequence[Sequence[int]] = ()
) -> Array:
    """Turns an armband by up to `electrodes` places either way.

    `y[b, t, ring[i]] = x[b, t, ring[i - k[b]]]` with `k` uniform, for `[batch, time, channel]`.
    `rings` lists each ring's channels from 0, and other channels stay. By default all form one
    ring.

    Example:
        >>> y = augment.rotation(key, jnp.tile(jnp.arange(8), (50, 1, 1)), electrodes=1)
        >>> sorted(set(y[:, 0, 0].tolist()))
        [0, 1, 7]
    """
    shifts = range(-electrodes, electrodes + 1)
    sources = np.tile(np.arange(x.shape[2]), (len(shifts), 1))
    for source, shift in zip(sources, shifts, strict=True):
        for ring in rings or (range(x.shape[2]),):
            source[list(ring)] = np.roll(ring, shift)
    drawn = jnp.asarray(sources)[jax.random.randint(key, (len(x),), 0, len(shifts))]
    return jnp.take_along_axis(x, drawn[:, None], axis=2)


def mixup(
    key: Array, x: Array, target: Array, *, alpha: Number = 0.4, mask: Array | None = None
) -> tuple[Array, Array]:
    """Blends each example with the one before it in a shuffled batch (Zhang et al., 2018).

    `y[b] = w x[b] + (1 - w) x[b - 1]` with `w ~ Beta(alpha, alpha)`, for `[batch, time, channel]`.
    With a `mask`, the other example is first stretched to this one's length.

    Returns:
        The blended `x`, and the `target` of `[batch, classes]` blended alike.

    Example:
        >>> x, target = augment.mixup(key, jnp.ones((3, 40, 8)), jnp.eye(3))
        >>> bool(jnp.allclose(target.sum(1), 1))
        True
    """
    other, other_target = jnp.roll(x, 1, axis=0), jnp.roll(target, 1, axis=0)
    if mask is not None:
        last = _last_sample(jnp.roll(mask, 1, axis=0))
        other = _stretch(other, mask, jnp.zeros_like(last), last)
    weight = jax.random.beta(key, alpha, alpha, (len(x), 1))
    return other + weight[..., None] * (x - other), other_target + weight * (target - other_target)
