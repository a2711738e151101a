"""Standardisation: an offset and a scale for each channel or feature."""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

KINDS = ("none", "standard", "shared")


class Scaler(NamedTuple):
    offset: np.ndarray
    scale: np.ndarray
    imu_offset: np.ndarray | None = None  # None leaves the IMU in its unit
    imu_scale: np.ndarray | None = None

    @property
    def imu(self) -> "Scaler":
        if self.imu_offset is None or self.imu_scale is None:
            return Scaler(np.zeros(1), np.ones(1))
        return Scaler(self.imu_offset, self.imu_scale)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def apply(self, x: np.ndarray) -> np.ndarray:
        return ((x - self.offset) / self.scale).astype(np.float32)

    def undo(self, x: np.ndarray) -> np.ndarray:
        return (x * self.scale + self.offset).astype(np.float32)


class Moments(NamedTuple):
    samples: int
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> "Moments":
        return cls(len(x), x.mean(0, np.float64), x.var(0, np.float64))


def fit_scaler(recordings: Iterable[np.ndarray], kind: str) -> Scaler:
    return scaler_from(map(Moments.of, recordings), kind)


def scaler_from(moments: Iterable[Moments], kind: str) -> Scaler:
    """Returns a scaler to zero mean and unit variance: `standard` per channel, `shared` overall.

    A flat channel takes the others' median scale. Dividing by its own would blow up rounding
    noise, and any signal that the electrode picks up later.
    """
    lengths, means, variances = (np.array(column) for column in zip(*moments, strict=True))
    offset = np.average(means, axis=0, weights=lengths)
    if kind == "none":
        return Scaler(np.zeros_like(offset), np.ones_like(offset))
    spread = np.sqrt(np.average(variances + (means - offset) ** 2, axis=0, weights=lengths))
    live = spread > 1e-6 * np.maximum(spread.max(), np.abs(offset))
    if not live.any():
        return Scaler(offset, np.ones_like(offset))
    if kind == "shared":
        return Scaler(offset, np.full_like(offset, np.sqrt(np.mean(spread[live] ** 2))))
    return Scaler(offset, np.where(live, spread, np.median(spread[live])))


def standardiser(values: Array, real: Array) -> dict[str, Array]:
    """Returns each feature's mean and standard deviation, which is 1 for a constant feature."""
    count = jnp.maximum(real.sum(), 1)
    centre = jnp.sum(values, 0, where=real[:, None]) / count
    spread = jnp.sqrt(jnp.sum((values - centre[None]) ** 2, 0, where=real[:, None]) / count)
    return {"centre": centre, "spread": jnp.where(spread > 1e-5 * jnp.abs(centre), spread, 1)}
