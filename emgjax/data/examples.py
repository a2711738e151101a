"""What a step sees on the device: recordings end to end, and where each example starts."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from emgjax._base import backend, precision
from emgjax._base.errors import InputError
from emgjax.data.signals import Streamed
from emgjax.signal.windows import gather

_COMPARED_VALUES = 1 << 24


@dataclasses.dataclass(frozen=True)
class Layout:
    """The shape and rate of a model's input, and its number of classes.

    Attributes:
        samples: The length of a window, or 0 where an example is a whole trial.
        channels: The number of channels after preprocessing.
        classes: The number of outputs: classes or, for regression, targets.
        rate_hz: The sampling rate after preprocessing.
        rings: The channels of each ring of electrodes, counted from 0.
    """

    samples: int
    channels: int
    classes: int
    rate_hz: float
    rings: tuple[tuple[int, ...], ...] = ()
    views: int = 1  # each electrode appears this often among the channels, filtered differently
    imu_channels: int = 0  # in the recordings. They follow the channels only where asked for.
    regresses: bool = False

    @property
    def electrodes(self) -> int:
        return self.channels // self.views

    @property
    def compared_windows(self) -> int:
        """The most windows that a report holds in memory to compare real and generated ones."""
        return max(_COMPARED_VALUES // (self.samples * self.channels), 256)

    def window(self, user: str) -> int:
        """Returns the window's length. On whole trials, raises an error that names the `user`."""
        if not self.samples:
            raise InputError(
                f"{user} needs windows of one length, but this task has whole trials. "
                "Choose a task with windows, or set --config.task.window_ms."
            )
        return self.samples


class Batch(NamedTuple):
    """A batch of examples.

    Attributes:
        x: `[batch, time, channel]`, preprocessed and scaled.
        mask: `[batch, time]`, false on the padding after a trial, where `x` is 0.
        target: `[batch, classes]`, whose rows sum to 1. For regression, the targets' values at the
            window's last sample, with NaN for a missing one.
    """

    x: Float[Array, "batch time channel"]
    mask: Bool[Array, "batch time"]
    target: Float[Array, "batch classes"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Trials:
    """Where a run's trials lie in the signal. Padding rows have length 0."""

    start: Any
    length: Any
    longest: int = dataclasses.field(metadata={"static": True})
    offset: Any = None  # [trial, channel], like `scale`. None where the signal is scaled already.
    scale: Any = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Examples:
    """A run's windows or trials, padded to one size for the whole cohort.

    Attributes:
        count: The number of real examples, which come before the padding.
        label: Each example's class from 0, as `[capacity]`.
    """

    # The signal may hold other runs' trials too, so read it only through the methods here.
    signal: Any  # [time, channel], or its number if it is `streamed`
    start: Any  # [capacity], like `length`, `label`, `trial` and `session`
    length: Any
    label: Any
    count: Any
    width: int = dataclasses.field(metadata={"static": True})
    classes: int = dataclasses.field(metadata={"static": True})
    trial: Any = None  # counted from 0 in the order of loading
    session: Any = None  # numbers each pair of subject and session likewise
    trials: Any = None
    streamed: Streamed | None = dataclasses.field(default=None, metadata={"static": True})
    values: Any = None  # [capacity, target], for regression. Padding is missing, like any NaN.

    @property
    def columns(self) -> int:
        return self.streamed.columns if self.streamed else self.signal.shape[1]

    @property
    def real(self) -> Bool[Array, " capacity"]:
        """`[capacity]`, and false on the padding."""
        return jnp.arange(len(self.start)) < self.count

    @property
    def class_counts(self) -> Float[Array, " classes"]:
        return jnp.bincount(self.label, self.real.astype(jnp.float32), length=self.classes)

    def take(self, indices: Array) -> Batch:
        """Returns the `Batch` of the examples with these indices."""
        x = self._gather(self.start[indices], self.width, lambda: self.trial[indices])
        mask = jnp.arange(self.width)[None] < self.length[indices][:, None]
        if self.values is None:
            target = jax.nn.one_hot(self.label[indices], self.classes)
        else:
            target = self.values[indices]
        return Batch(jnp.where(mask[..., None], x, 0), mask, target)

    def _gather(self, starts: Array, window: int, trials: Callable[[], Array]) -> Array:
        x = (self.streamed.gather if self.streamed else gather)(self.signal, starts, window)
        if self.trials is None or self.trials.offset is None:
            return x
        return (x - self.trials.offset[trials()][:, None]) / self.trials.scale[trials()][:, None]

    @precision.full()
    def second_moments(self, channels: int) -> Float[Array, "{channels} {channels}"]:
        """Returns the mean of x x^T over every sample of every trial, for the first channels."""
        trials = self.trials

        def add(total: Array, number: Array) -> tuple[Array, None]:
            x = self._gather(trials.start[number], trials.longest, lambda: number)[0, :, :channels]
            x = jnp.where(jnp.arange(trials.longest)[:, None] < trials.length[number[0]], x, 0)
            return total + x.T @ x, None

        numbers = jnp.arange(len(trials.start))[:, None]
        total = jax.lax.scan(add, jnp.zeros((channels, channels)), numbers)[0]
        return total / jnp.maximum(trials.length.sum(), 1)

    def take_with(self, synthetic: dict[str, Array], indices: Array) -> Batch:
        """Like `take`, but indices from `count` on pick rows of `synthetic`'s `x` and `target`."""
        real, rows = self.take(jnp.minimum(indices, self.count - 1)), indices - self.count
        x, target = (synthetic[name][jnp.maximum(rows, 0)] for name in ("x", "target"))
        x = jnp.where(rows[:, None, None] < 0, real.x, x)
        return Batch(x, real.mask, jnp.where(rows[:, None] < 0, real.target, target))

    def map(self, function: Callable[[Batch], Any]) -> Any:
        """Returns `function(batch)` for every example, padding included, computed in chunks."""
        return self.map_rows(lambda rows: function(self.take(rows)))

    def map_rows(self, function: Callable[[Array], Any], rows: Array | None = None) -> Any:
        """Like `map`, for a function of the examples' indices: all of them, or only `rows`."""
        rows = jnp.arange(len(self.start)) if rows is None else rows
        size = min(len(rows), backend.chunk_size(self.width * self.columns))
        padded = jnp.pad(rows, (0, -len(rows) % size), mode="edge")
        chunks = jax.lax.map(function, padded.reshape(-1, size))
        return jax.tree.map(lambda y: y.reshape(-1, *y.shape[2:])[: len(rows)], chunks)


def evenly(count: Any, most: int) -> Array:
    """Returns `most` evenly spaced indices below `count`. Any surplus repeats the last index."""
    spread = jnp.arange(most) * jnp.maximum(count / most, 1)
    return jnp.minimum(spread.astype(jnp.int32), count - 1)
