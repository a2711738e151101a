"""Finds raw windows that are unlike any in training, channel by channel."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax._base.limits import NO_UNIT
from emgjax.model.framing import Grid

# By their number. Of several faults of single channels, the one that comes first here is named.
# From `relaxed` on, the signal is sound, but no gesture is meant.
FAULTS = (
    *("", "gap", "saturated", "flat", "mains", "too loud", "offset", "unit"),
    *("relaxed", "background"),
)
GAP, UNIT, RELAXED, BACKGROUND = map(FAULTS.index, ("gap", "unit", "relaxed", "background"))

_MAINS_HZ = (50.0, 60.0)
_MOSTLY_MAINS = 0.7  # of a window's power
_FEWEST_SAMPLES = 16  # in which a sine can be told from noise


class Traits(NamedTuple):
    """Statistics of the raw signal, as [window, channel]."""

    level: Any
    spread: Any
    at_ends: Any  # the share of samples at the window's lowest or highest value
    mains: Any  # the RMS of a sine at 50 or 60 Hz, or 0 unless that is most of the signal


class Limits(NamedTuple):
    """The range of each channel's `Traits` within which a window has no fault."""

    middle: np.ndarray  # level
    lowest: np.ndarray
    highest: np.ndarray
    quietest: np.ndarray  # spread
    loudest: np.ndarray
    loud: np.ndarray  # from which on samples at the ends mean saturation, and not coarse steps
    at_ends: np.ndarray
    mains: np.ndarray
    flat_from: np.ndarray  # the levels at which it was flat in training, as an envelope is at rest
    flat_to: np.ndarray
    hums: np.ndarray  # whether it was mostly hum at times in training, as a quiet one may be


def traits(raw: Any, grid: Grid, xp: Any = np) -> Traits:
    """Returns the statistics of raw [window, time, channel], in NumPy or in `jax.numpy`."""
    raw = raw[..., np.subtract(grid.chain.electrodes, 1)] if grid.chain.electrodes else raw
    x = raw - raw[:, :1]  # a large offset would drown the signal in float32
    at_ends = (x == x.max(1, keepdims=True)) | (x == x.min(1, keepdims=True))
    mean = x.mean(1)
    x = x - mean[:, None]
    power = (x * x).mean(1)
    sines = _sines(raw.shape[1], grid.rate_hz)
    parts = xp.matmul(sines[None], x) ** 2 / raw.shape[1]
    mains = xp.maximum(parts[:, 0] + parts[:, 1], parts[:, 2] + parts[:, 3])
    mains = xp.where(mains > _MOSTLY_MAINS * power, mains, 0)
    share = at_ends.astype(np.float32).mean(1)
    return Traits(raw[:, 0] + mean, xp.sqrt(power), share, xp.sqrt(mains))


@functools.cache
def _sines(samples: int, rate_hz: float) -> np.ndarray:
    """Returns an orthonormal sine and cosine for each mains frequency, 0 where they alias."""
    rows = []
    for hz in _MAINS_HZ:
        phase = 2 * np.pi * hz / rate_hz * np.arange(samples)
        _, sizes, basis = np.linalg.svd([np.cos(phase), np.sin(phase)], full_matrices=False)
        rows.append(np.resize(basis * (sizes > 0.1 * sizes[0])[:, None], (2, samples)))
    return np.vstack(rows).astype(np.float32) * (samples >= _FEWEST_SAMPLES)


def limits(parts: Sequence[Traits], grid: Grid) -> Limits:
    """Returns limits far beyond anything in the training windows, with room for another day."""
    level, spread, at_ends, mains = (np.concatenate(one) for one in zip(*parts, strict=True))
    most = np.maximum(spread.max(0), np.median(spread.max(0)))
    loud = np.maximum(np.percentile(spread, 90, axis=0), 0.25 * most)
    room = 3 * np.maximum(most, np.ptp(level, axis=0))
    if grid.chain.highpass_hz:  # which takes off any offset
        room = np.full_like(room, np.inf)
    is_flat, is_dead = spread == 0, spread.max(0) == 0
    usual_hum, rare_hum = np.percentile(mains, (99, 99.9), axis=0)
    found = Limits(
        middle=np.median(level, axis=0),
        lowest=np.where(is_dead, -np.inf, level.min(0) - room),
        highest=np.where(is_dead, np.inf, level.max(0) + room),
        quietest=0.05 * np.percentile(spread, 1, axis=0),
        loudest=4 * most,
        loud=loud,
        at_ends=(1 + np.max(at_ends, 0, where=spread >= loud[None], initial=0)) / 2,
        mains=np.max([3 * usual_hum, 1.5 * rare_hum, np.median(spread, axis=0)], axis=0),
        flat_from=np.where(is_dead, -np.inf, np.min(level, 0, where=is_flat, initial=np.inf)),
        flat_to=np.where(is_dead, np.inf, np.max(level, 0, where=is_flat, initial=-np.inf)),
        hums=rare_hum > 0,
    )
    return Limits(*(one.astype(np.float32) for one in found))


def rough_limits(mean: np.ndarray, spread: np.ndarray) -> Limits:
    """Returns loose limits from each channel's mean and spread alone. NaN is unknown."""
    endless, typical = np.full(len(mean), np.inf), np.full(len(mean), np.median(spread))
    is_positive = mean > 0.25 * spread  # so it may be an envelope, which rests on its floor
    found = Limits(
        middle=mean,
        lowest=-endless,
        highest=endless,
        quietest=np.nan_to_num(typical / 1000),
        loudest=np.nan_to_num(20 * typical, nan=np.inf),
        loud=np.nan_to_num(typical),
        at_ends=np.full(len(mean), 0.75),
        mains=np.nan_to_num(2 * typical, nan=np.inf),
        flat_from=np.where(is_positive, 1e-30, np.inf),
        flat_to=mean - 0.1 * np.nan_to_num(spread),
        hums=np.zeros(len(mean)),
    )
    return Limits(*(one.astype(np.float32) for one in found))


def fault(one: Traits, limit: Limits) -> tuple[Array, Array]:
    """Returns one window's fault as its place in `FAULTS`, and the first channel that has it."""

    def share(channels: Any) -> Array:
        return jnp.mean(channels.astype(jnp.float32))

    was_flat_there = (one.level >= limit.flat_from) & (one.level <= limit.flat_to)
    is_flat = (one.spread <= limit.quietest) & ~was_flat_there
    is_far = jnp.abs(one.level - limit.middle) > limit.loud
    is_clipped = (one.at_ends > limit.at_ends) & (one.spread > limit.loud)
    is_hum_alone = share((one.mains > 0) & (limit.hums == 0)) > 0.7  # however faint
    found = jnp.stack(
        [
            (is_flat & is_far) | is_clipped,
            is_flat,
            (one.mains > 1.5 * limit.mains) | (is_hum_alone & (one.mains > 0)),
            one.spread > limit.loudest,
            (one.level < limit.lowest) | (one.level > limit.highest),
        ]
    ).astype(jnp.float32)
    kind = found.max(1).argmax()
    channel = jnp.sum(found * (jnp.arange(len(found)) == kind)[:, None], 0).argmax()
    # No arm makes every channel louder than any was in training, or most of them a trace of it.
    is_louder = share(one.spread > 0.4 * limit.loudest) == 1
    is_louder = (is_louder & (len(found[3]) > 2)) | (share(found[3]) > 0.5)
    is_rescaled = is_louder | (share(is_flat & (one.spread > 0)) > 0.5)
    is_rescaled &= share(is_clipped | (one.mains > 0)) <= 0.5
    return jnp.where(is_rescaled, UNIT, jnp.where(found.max() > 0, kind + GAP + 1, 0)), channel


def described(fault: int, channel: int, names: Sequence[str], unit: str) -> str | None:
    if fault == UNIT:
        other = "the training's" if unit == NO_UNIT else unit
        return f"unit: the level is far from any in training, as if in another unit than {other}"
    if fault == RELAXED:
        return "relaxed: the signal is weaker than any gesture"
    if fault == BACKGROUND:
        return "background: the signal is like the activity that it has learned to ignore"
    return f"{FAULTS[fault]}: {names[channel]}" if fault else None
