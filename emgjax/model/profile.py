"""What live use needs to know of the signal that a model learned from."""

import io
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.model import guard, strength
from emgjax.model.framing import Grid


class Sample(NamedTuple):
    """Some windows, boiled down."""

    traits: guard.Traits
    levels: strength.Levels
    labels: np.ndarray

    @classmethod
    def of(cls, raw: np.ndarray, windows: np.ndarray, labels: np.ndarray, grid: Grid) -> "Sample":
        traits = guard.traits(raw.astype(np.float32, copy=False), grid)
        return cls(traits, strength.levels(windows, grid.chain), labels)


class Profile(NamedTuple):
    limits: guard.Limits
    patterns: strength.Patterns
    quiet: strength.Quiet

    @classmethod
    def of(cls, samples: Iterable[Sample], grid: Grid, classes: int) -> "Profile":
        traits, levels, labels = zip(*samples, strict=True)
        joined = strength.Levels(*map(np.concatenate, zip(*levels, strict=True)))
        every = np.concatenate(labels)
        patterns = strength.patterns(joined, every, classes)
        return cls(guard.limits(traits, grid), patterns, strength.quiet(joined, every))

    @classmethod
    def rough(cls, mean: np.ndarray, spread: np.ndarray, classes: int) -> "Profile":
        """For a model whose trials are gone. It knows no strength."""
        unknown = np.full((classes, len(mean)), np.nan, np.float32)
        base, relaxed = mean.astype(np.float32), np.nan_to_num(spread.sum() / 6).astype(np.float32)
        patterns = strength.Patterns(base, unknown, unknown)
        return cls(
            guard.rough_limits(mean, spread), patterns, strength.Quiet(base, relaxed, relaxed)
        )

    def moved(self, then: np.ndarray, now: np.ndarray) -> "Profile":
        """For electrodes in another order. How loud one gets goes with its place on the arm."""
        source = np.arange(len(now))
        source[now] = then
        limits = {name: getattr(self.limits, name)[source] for name in ("loudest", "loud", "mains")}
        base, usual, strong = self.patterns
        patterns = strength.Patterns(base, usual[:, source], strong[:, source])
        return Profile(self.limits._replace(**limits), patterns, self.quiet)

    def save(self, path: Path) -> None:
        np.savez(
            content := io.BytesIO(), **{k: x for part in self for k, x in part._asdict().items()}
        )
        files.write(path, content.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Profile":
        try:
            stored = dict(np.load(io.BytesIO(path.read_bytes())))
            stored = _added(stored) | stored
            kinds = guard.Limits, strength.Patterns, strength.Quiet
            parts: Any = (kind(*(stored[name] for name in kind._fields)) for kind in kinds)
            return cls(*parts)
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). `emgjax evaluate` writes it again. For a "
                "calibrated model, calibrate again."
            ) from error


def _added(stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What an earlier release did not store. On one or two electrodes, rest may be hum alone."""
    sums, channels = stored["usual"].sum(1), len(stored["base"])
    weakest = np.min(sums, where=sums > 0, initial=sums.max())
    return {
        "hums": np.full(channels, channels < 3, np.float32),
        "floor": stored["base"],
        "relaxed": strength.RELAXED_SHARES[0] * weakest,
        "faint": strength.FAINT_SHARE * weakest,
    }
