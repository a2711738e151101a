"""What a step sees on the device: recordings end to end, and where each example starts."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from emgjax.errors import InputError
from emgjax.signal.windows import gather

_CHUNK_VALUES = 1 << 18


@dataclasses.dataclass(frozen=True)
class Layout:
    """What a model must know of its data."""

    samples: int  # of a window; 0 where an example is a whole trial
    channels: int
    classes: int
    rate_hz: float
    rings: tuple[tuple[int, ...], ...] = ()

    def window(self, user: str) -> int:
        """The window's length, for a `user` that cannot work on whole trials."""
        if not self.samples:
            raise InputError(
                f"{user} needs windows of one length, but this task has whole trials. "
                "Choose a task with windows, or set --config.task.window_ms."
            )
        return self.samples


class Batch(NamedTuple):
    x: Float[Array, "batch time channel"]
    mask: Bool[Array, "batch time"]  # false on the padding after a trial, where x is 0
    target: Float[Array, "batch classes"]  # rows sum to 1


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Examples:
    """Padded to one size for a whole cohort. Only the first `count` examples are real."""

    signal: Any  # [time, channel]
    start: Any  # [capacity], like the next two
    length: Any
    label: Any
    count: Any
    width: int = dataclasses.field(metadata={"static": True})
    classes: int = dataclasses.field(metadata={"static": True})

    @property
    def real(self) -> Bool[Array, " capacity"]:
        return jnp.arange(len(self.start)) < self.count

    @property
    def class_counts(self) -> Float[Array, " classes"]:
        return jnp.bincount(self.label, self.real.astype(jnp.float32), length=self.classes)

    def take(self, indices: Array) -> Batch:
        x = gather(self.signal, self.start[indices], self.width)
        mask = jnp.arange(self.width)[None] < self.length[indices][:, None]
        target = jax.nn.one_hot(self.label[indices], self.classes)
        return Batch(jnp.where(mask[..., None], x, 0), mask, target)

    def take_with(self, synthetic: dict[str, Array], indices: Array) -> Batch:
        """Indices from `count` on are windows of `synthetic`, which has `x` and `target`."""
        real, rows = self.take(jnp.minimum(indices, self.count - 1)), indices - self.count
        x, target = (synthetic[name][jnp.maximum(rows, 0)] for name in ("x", "target"))
        x = jnp.where(rows[:, None, None] < 0, real.x, x)
        return Batch(x, real.mask, jnp.where(rows[:, None] < 0, real.target, target))

    def map(self, function: Callable[[Batch], Any]) -> Any:
        """`function` of every example, padding included, gathered a cache-sized chunk at a time."""
        capacity = len(self.start)
        size = min(capacity, 256, max(1, _CHUNK_VALUES // (self.width * self.signal.shape[1])))
        indices = jnp.minimum(jnp.arange(capacity + -capacity % size), capacity - 1)
        chunks = jax.lax.map(lambda chunk: function(self.take(chunk)), indices.reshape(-1, size))
        return jax.tree.map(lambda y: y.reshape(-1, *y.shape[2:])[:capacity], chunks)
