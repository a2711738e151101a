"""Empirical mode decomposition (Huang et al., 1998) within a compiled step, and STAug."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.nn.augment.amplitude import Number
from emgjax.nn.augment.rearrange import mixup


def staug(
    key: Array, x: Array, target: Array, *, alpha: Number = 0.5, modes: int = 4, sifts: int = 4
) -> tuple[Array, Array]:
    """Reweights each channel's modes by U(0, 2) in half of the batches, and then mixes windows.

    Zhang et al. (2023), for `[batch, time, channel]`.
    """
    weight_key, coin_key, mix_key = jax.random.split(key, 3)

    def reweighted(x: Array) -> Array:
        parts = decompose(x.swapaxes(0, 1), modes, sifts)
        weights = jax.random.uniform(weight_key, (len(parts), 1, *parts.shape[2:]), maxval=2.0)
        return jnp.sum(weights * parts, 0).swapaxes(0, 1)

    x = jax.lax.cond(jax.random.bernoulli(coin_key), reweighted, lambda x: x, x)
    return mixup(mix_key, x, target, alpha=alpha)


def decompose(x: Array, modes: int, sifts: int) -> Array:
    """Splits `[time, ...]` into `[modes + 1, time, ...]`: fastest mode first, residual last."""

    def sift(_: Array, mode: Array) -> Array:
        both = _upper_envelope(jnp.stack([mode, -mode], 1))
        return mode - (both[:, 0] - both[:, 1]) / 2

    def take_one(rest: Array, _: None) -> tuple[Array, Array]:
        oscillates = (_peaks(rest) | _peaks(-rest)).sum(0, keepdims=True) > 2
        mode = jnp.where(oscillates, jax.lax.fori_loop(0, sifts, sift, rest), 0)
        return rest - mode, mode

    rest, taken = jax.lax.scan(take_one, x, length=modes)
    return jnp.concatenate([taken, rest[None]])


def _peaks(x: Array) -> Array:
    padded = jnp.concatenate([x[:1], x, x[-1:] + 1])
    return (x > padded[:-2]) & (x >= padded[2:])


def _upper_envelope(x: Array) -> Array:
    """The spline through the peaks. Each end is raised to its nearest peak, if that is higher."""
    peaks = _peaks(x)
    for end, order in ((0, 1), (-1, -1)):
        nearest = jnp.take_along_axis(x[::order], peaks[::order].argmax(0)[None], 0)[0]
        x = x.at[end].max(nearest)
    return natural_spline(x, peaks)


def natural_spline(y: Array, is_knot: Array) -> Array:
    """The natural cubic spline along the first axis, through both ends and the marked values.

    Each column has knots of its own. So the tridiagonal system for the curvatures is solved by
    Thomas's algorithm in two sweeps over all samples, which stand still between knots.
    """
    times, zero = jnp.arange(len(y), dtype=y.dtype), jnp.zeros_like(y[0])
    is_knot = is_knot.at[-1].set(True)

    def where(condition: Array, new: Any, old: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)

    def eliminate(last: Any, sample: Any) -> tuple[Any, Any]:
        """The curvature at the last knot is `d - c` times that at this one."""
        (t0, y0, before, slope0, c0, d0), (t, value, knot) = last, sample
        gap = t - t0
        slope, pivot = (value - y0) / gap, 2 * (before + gap) - before * c0
        c, d = where(t0 > 0, (gap / pivot, (6 * (slope - slope0) - before * d0) / pivot), (0, 0))
        return where(knot, (t, value, gap, slope, c, d), last), (t0, y0, c, d)

    def substitute(piece: Any, sample: Any) -> tuple[Any, Array]:
        (t, value, knot), (t0, y0, c, d) = sample
        piece = where(knot, (d - c * piece[0], t, value, piece[0]), piece)
        m0, t1, y1, m1 = piece
        a, b = (t1 - t) / (t1 - t0), (t - t0) / (t1 - t0)
        return piece, a * y0 + b * y1 + ((a**3 - a) * m0 + (b**3 - b) * m1) * (t1 - t0) ** 2 / 6

    samples = times[1:], y[1:], is_knot[1:]
    _, lefts = jax.lax.scan(eliminate, (zero, y[0], zero, zero, zero, zero), samples)
    _, curve = jax.lax.scan(substitute, (zero,) * 4, (samples, lefts), reverse=True)
    return jnp.concatenate([y[:1], curve])
