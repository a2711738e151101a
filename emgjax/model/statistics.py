"""Statistics of the signal that a model learned from, for the fault guard and the strength."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from emgjax.model import guard, strength
from emgjax.model.background import Background
from emgjax.model.framing import Grid


class WindowStatistics(NamedTuple):
    """Signal statistics for each of some labelled windows."""

    traits: guard.Traits
    levels: strength.Levels
    labels: np.ndarray

    @classmethod
    def of(
        cls, raw: np.ndarray, windows: np.ndarray, labels: np.ndarray, grid: Grid
    ) -> "WindowStatistics":
        traits = guard.traits(raw.astype(np.float32, copy=False), grid)
        return cls(traits, strength.levels(windows, grid.chain), labels)


class SignalStatistics(NamedTuple):
    limits: guard.Limits
    patterns: strength.Patterns
    quiet: strength.Quiet
    background: Background | None = None

    @classmethod
    def of(cls, parts: Iterable[WindowStatistics], grid: Grid, classes: int) -> "SignalStatistics":
        traits, levels, labels = zip(*parts, strict=True)
        joined = strength.Levels(*map(np.concatenate, zip(*levels, strict=True)))
        every = np.concatenate(labels)
        patterns = strength.patterns(joined, every, classes)
        return cls(guard.limits(traits, grid), patterns, strength.quiet(joined, every))

    @classmethod
    def rough(cls, mean: np.ndarray, spread: np.ndarray, classes: int) -> "SignalStatistics":
        """Returns loose limits from each channel's mean and spread alone. They give no strength."""
        unknown = np.full((classes, len(mean)), np.nan, np.float32)
        base, relaxed = mean.astype(np.float32), np.nan_to_num(spread.sum() / 6).astype(np.float32)
        patterns = strength.Patterns(base, unknown, unknown)
        quiet = strength.Quiet(base, relaxed, relaxed)
        return cls(guard.rough_limits(mean, spread), patterns, quiet)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "SignalStatistics":
        kinds: Any = guard.Limits, strength.Patterns, strength.Quiet, Background
        kinds = kinds if "postures" in arrays else kinds[:-1]
        parts: Any = (kind(*(arrays[name] for name in kind._fields)) for kind in kinds)
        return cls(*parts)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: array for part in self if part for name, array in part._asdict().items()}

    def with_gestures(
        self, levels: strength.Levels, labels: np.ndarray, rest: int | None
    ) -> "SignalStatistics":
        """Returns them with these gestures' own patterns. The others grow by the same ratio."""
        base, usual, strong = self.patterns
        own = strength.patterns(levels, labels, len(usual), base)
        is_shown, is_gesture = np.isin(range(len(usual)), labels), np.arange(len(usual)) != rest
        both = is_shown & is_gesture
        ratio = own.usual[both].sum() / usual[both].sum() if both.any() else 1
        growth = np.where(is_gesture, ratio, 1)[:, None].astype(np.float32)
        pairs = zip(own[1:], (usual, strong), strict=True)
        mixed = (np.where(is_shown[:, None], new, growth * old) for new, old in pairs)
        return self._replace(patterns=strength.Patterns(base, *mixed))

    def moved(self, then: np.ndarray, now: np.ndarray) -> "SignalStatistics":
        """Returns them for another channel permutation. Loudness goes with the place on the arm."""
        source = np.arange(len(now))
        source[now] = then
        limits = {name: getattr(self.limits, name)[source] for name in ("loudest", "loud", "mains")}
        base, usual, strong = self.patterns
        patterns = strength.Patterns(base, usual[:, source], strong[:, source])
        known = self.background
        background = known and known._replace(postures=known.postures[:, source])
        return SignalStatistics(self.limits._replace(**limits), patterns, self.quiet, background)
