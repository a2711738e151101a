"""Tests by their values whether columns without a name can all be electrodes."""

import collections
import itertools
from collections.abc import Sequence

import numpy as np

from emgjax.io.readers.table import Column

CONSTANT = "constant"
_FEWEST_TO_JUDGE = 30
_MOST_TO_JUDGE, _STRETCH = 20_000, 1000
_OTHER_SCALE = 100  # electrodes of one device differ by less, even with poor contact
_FEWEST_PACKED, WIDE = 9, 16  # columns
_GRAVITIES = (1.0, 9.81)


class _Stats:
    """Statistics of a column's finite values."""

    def __init__(self, values: np.ndarray) -> None:
        x = values[np.isfinite(values)]
        steps = np.diff(x)
        moved = steps[steps != 0]
        self.mean, self.spread, self.lowest = x.mean(), x.std(), x.min()
        self.levels, self.whole = len(np.unique(x)), not (x % 1).any()
        self.roughness = steps.var() / x.var()  # 2 for white noise, near 0 for what changes slowly
        self.jitter = np.diff(steps).std() if len(steps) > 1 else 0.0  # the fastest part's size
        self.changes = np.mean(steps != 0)  # the share of samples that differ from the one before
        # Whether each value lasts two samples or more, and whether most steps are the same.
        self.held = np.sum((steps[1:] != 0) & (steps[:-1] != 0)) <= len(x) // _STRETCH * 2
        self.counts = False
        if len(moved) >= _FEWEST_TO_JUDGE:
            usual = np.median(moved)
            self.counts = np.mean(np.abs(moved - usual) < 1e-5 * abs(usual)) > 0.74


def _excerpt(values: np.ndarray) -> np.ndarray:
    """The values, or stretches from all over a long column."""
    if len(values) > _MOST_TO_JUDGE:
        starts = np.linspace(0, len(values) - _STRETCH, _MOST_TO_JUDGE // _STRETCH).astype(int)
        values = values[(starts[:, None] + np.arange(_STRETCH)).ravel()]
    return values.astype(float)


def looks_like_labels(column: Column) -> bool:
    """Whether it has a few whole numbers or names, each for a long stretch."""
    values = column.values
    if column.is_text:
        return bool(np.mean(values[1:] != values[:-1]) < 0.2)
    x = values[np.isfinite(values)]
    is_few = 2 * len(x) > len(values) and not (x % 1).any() and x.min() < 100 and x.max() < 1000
    return bool(is_few and 0 < np.mean(x[1:] != x[:-1]) < 0.1)


def unlike_emg(columns: Sequence[Column]) -> dict[Column, str]:
    """The columns that cannot be what the others are, and what they look like.

    Named ones are only suspected if they change far more slowly.
    """
    if len(columns) < 2 or len(columns[0].values) < _FEWEST_TO_JUDGE:
        return {}
    odd, flat, stats = {}, [], {}
    for column in columns:
        some = _excerpt(column.values)
        present = some[np.isfinite(some)]
        if column.unnamed and 0 < 2 * len(present) < len(some):
            odd[column] = "mostly empty"
        elif len(present) and np.ptp(present):
            stats[column] = _Stats(present)
        else:
            flat.append(column)
    if not stats:
        return odd
    for column, own in stats.items():
        if reason := _why_unlike(own, list(stats.values()), column.unnamed):
            odd[column] = "like labels" if looks_like_labels(column) else reason
    alive = [columns.index(column) for column in stats if column not in odd] or [0]
    for column in flat:
        # Between two electrodes, it is one that is off.
        if column.unnamed and not min(alive) < columns.index(column) < max(alive):
            odd[column] = CONSTANT
    rest = {column: own for column, own in stats.items() if column.unnamed and column not in odd}
    return odd | dict.fromkeys(_accelerometer(rest), "like an accelerometer")


def _why_unlike(own: _Stats, every: Sequence[_Stats], unnamed: bool) -> str:
    lively = [x for x in every if x.changes > 0.3 and x.levels > 8] or [own]
    roughest, busiest = max(x.roughness for x in lively), max(x.changes for x in every)
    # An electrode that drifts keeps the noise of the others, and an envelope may rest.
    jitter = np.median([x.jitter for x in lively if not x.roughness < roughest / 100])
    is_envelope = all(x.lowest >= 0 for x in every) and roughest < 1
    is_smooth = own.roughness < roughest / 100 > 0.002
    if is_smooth and not is_envelope and not 0.1 < own.jitter / jitter < 10:
        return "far smoother than others"
    if own.changes < busiest / 15 and (own.whole or not is_envelope):
        return "seldom changing"
    if not unnamed:
        return ""
    if own.counts:
        return "counting"
    if own.held and busiest > 0.8 and own.changes > 0.05:
        return "sampled more slowly"
    is_signed = any(x.lowest < 0 and x.levels > 3 * own.levels for x in every)
    is_few = own.levels <= min(32 if is_signed else 3, (max(x.levels for x in every) - 1) // 3)
    if own.whole and own.lowest >= 0 and is_few and (is_signed or own.roughness > 0.2):
        return "a code of few values"
    return ""


def _is_centred(own: _Stats) -> bool:
    return own.lowest < 0 and abs(own.mean) < 0.5 * own.spread


def _accelerometer(stats: dict[Column, _Stats]) -> Sequence[Column]:
    """Three neighbouring columns that add up to gravity, if the others are EMG around zero."""
    columns, errors = list(stats), {}
    for first in range(len(columns) - 2):
        axes = tuple(columns[first : first + 3])
        mean = np.linalg.norm([stats[axis].mean for axis in axes])
        if any(abs(mean / gravity - 1) < 0.15 for gravity in _GRAVITIES):
            length = np.linalg.norm([_excerpt(axis.values) for axis in axes], axis=0)
            errors[axes] = np.nanstd(length) / mean
    best = min(errors, key=errors.__getitem__, default=())
    others = [own for column, own in stats.items() if column not in best]
    return best if best and errors[best] < 0.15 and others and all(map(_is_centred, others)) else ()


def groups(columns: Sequence[Column]) -> list[list[Column]]:
    """Groups that differ in scale, in offset or in being whole. The likeliest EMG comes first."""
    if len(columns) < 2 or len(columns[0].values) < _FEWEST_TO_JUDGE:
        return [list(columns)]
    steps = {column: np.diff(_excerpt(column.values)) for column in columns}
    live = [column for column, x in steps.items() if np.mean(np.isfinite(x) & (x != 0)) > 0.1]
    stats = {column: _Stats(_excerpt(column.values)) for column in live}
    # Of the steps, since an electrode may drift and an envelope may rest.
    scales = {column: own.spread * own.roughness**0.5 for column, own in stats.items()}
    ordered = sorted(scales.values())
    edges = [high for low, high in itertools.pairwise(ordered) if high > _OTHER_SCALE * low]
    around_zero = sum(map(_is_centred, stats.values())) >= max(len(live) / 3, 1)
    has_offsets = around_zero and any(abs(own.mean) > 8 * own.spread for own in stats.values())
    found = collections.defaultdict(list)
    for column, own in stats.items():
        is_offset = has_offsets and abs(own.mean) > 3 * own.spread
        found[np.searchsorted(edges, scales[column], "right"), own.whole, is_offset].append(column)
    if len(found) < 2:
        return [list(columns)]

    def rank(group: list[Column]) -> tuple[bool, bool, int, float]:
        own = [stats[column] for column in group]
        is_rough = np.median([x.roughness for x in own]) > 0.2
        return bool(is_rough), all(map(_is_centred, own)), len(group), scales[group[0]]

    first, *others = sorted(found.values(), key=rank, reverse=True)
    span = columns[columns.index(first[0]) : columns.index(first[-1]) + 1]
    return [[column for column in span if column in first or column not in stats], *others]


def _signatures(columns: Sequence[Column]) -> tuple[np.ndarray, float]:
    """Each column's scale and offset, and how far chance moves those."""
    x = np.stack([_excerpt(column.values) for column in columns])
    x = x[:, np.isfinite(x).all(0)]
    if x.shape[1] < _FEWEST_TO_JUDGE:
        return np.zeros((len(x), 2)), 1.0
    spread = x.std(1) + 1e-12 * np.abs(x).max() + 1e-300
    return np.stack([np.log(spread), x.mean(1) / np.median(spread)], 1), x.shape[1] ** -0.5


def _by_channel(x: np.ndarray, channels: int, by_sample: bool) -> np.ndarray:
    """Reshapes [column, ...] to [channel, sample, ...]."""
    if by_sample:
        return x.reshape(-1, channels, *x.shape[1:]).swapaxes(0, 1)
    return x.reshape(channels, -1, *x.shape[1:])


def _scatter(signatures: np.ndarray, channels: int, by_sample: bool) -> float:
    return float(_by_channel(signatures, channels, by_sample).var(1, ddof=1).mean(0).max() ** 0.5)


def packed_channels(columns: Sequence[Column]) -> int:
    """The number of electrodes that recur along a row of several samples, or 0 if none do."""
    count = len(columns)
    if count < _FEWEST_PACKED:
        return 0
    signatures, chance = _signatures(columns)
    allowed = 2 * chance + 0.01
    for channels, by_sample in itertools.product(range(2, count // 2 + 1), (True, False)):
        if count < WIDE and (count < 3 * channels or not by_sample):
            continue  # so few neighbours or pairs are alike by chance
        if count % channels or _scatter(signatures, channels, by_sample) > allowed:
            continue
        means = np.sort(_by_channel(signatures, channels, by_sample).mean(1), axis=0)
        levels = 1 + (np.diff(means, axis=0) > allowed).sum(0).max()
        # Half of the electrodes may just be louder than the others.
        needed = 2 if by_sample and count >= 8 * channels else 3
        if levels >= needed and np.ptp(means, axis=0).max() > 3 * allowed:
            return channels
    return 0


def is_by_sample(columns: Sequence[Column], channels: int) -> bool:
    """Whether a packed row goes sample by sample, as it does unless the values show otherwise."""
    signatures, _ = _signatures(columns)
    return _scatter(signatures, channels, False) >= _scatter(signatures, channels, True) / 2
