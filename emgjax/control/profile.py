"""What live use needs to know of the signal that a model learned from."""

import io
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emgjax import files
from emgjax.control import guard, strength
from emgjax.control.framing import Grid
from emgjax.errors import InputError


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

    @classmethod
    def of(cls, samples: Iterable[Sample], grid: Grid, classes: int) -> "Profile":
        traits, levels, labels = zip(*samples, strict=True)
        joined = strength.Levels(*map(np.concatenate, zip(*levels, strict=True)))
        return cls(
            guard.limits(traits, grid), strength.patterns(joined, np.concatenate(labels), classes)
        )

    def moved(self, then: np.ndarray, now: np.ndarray) -> "Profile":
        """For electrodes in another order. How loud one gets goes with its place on the arm."""
        source = np.arange(len(now))
        source[now] = then
        limits = {name: getattr(self.limits, name)[source] for name in ("loudest", "loud", "mains")}
        base, usual, strong = self.patterns
        patterns = strength.Patterns(base, usual[:, source], strong[:, source])
        return Profile(self.limits._replace(**limits), patterns)

    def save(self, path: Path) -> None:
        np.savez(content := io.BytesIO(), **self.limits._asdict(), **self.patterns._asdict())
        files.write(path, content.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Profile":
        try:
            stored = np.load(io.BytesIO(path.read_bytes()))
            return cls(
                guard.Limits(*(stored[name] for name in guard.Limits._fields)),
                strength.Patterns(*(stored[name] for name in strength.Patterns._fields)),
            )
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). `emgjax evaluate` writes it again. For a "
                "calibrated model, calibrate again."
            ) from error
