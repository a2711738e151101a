"""Trials end to end as one signal on the host, and how a step reads one that no device can hold."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec


class Signal:
    """It is never in memory as a whole. `read(number, rows)` gives part of one trial."""

    def __init__(
        self, lengths: Sequence[int], columns: int, read: Callable[[int, slice], np.ndarray]
    ) -> None:
        *self.offsets, self._end = itertools.accumulate(lengths, initial=0)
        self._lengths, self._columns, self._read = lengths, columns, read

    def read(self, first: int, samples: int) -> np.ndarray:
        """Zeros follow the last trial."""
        x, place = np.zeros((samples, self._columns), np.float32), first
        while place < min(first + samples, self._end):
            number = bisect.bisect_right(self.offsets, place) - 1
            begin = place - self.offsets[number]
            count = min(self._lengths[number] - begin, first + samples - place)
            x[place - first :][:count] = self._read(number, slice(begin, begin + count))
            place += count
        return x


class Streamed:
    """Signals that stay on the host, by number. Compiled code asks for each batch's windows."""

    def __init__(self, columns: int, batch_sharding: NamedSharding | None) -> None:
        self.columns, self._sharding = columns, batch_sharding
        self.signals: dict[int, Signal] = {}

    def gather(self, number: Array, starts: Array, window: int) -> Array:
        def on_host(numbers: Any, starts: Any) -> np.ndarray:
            numbers, starts = np.broadcast_arrays(np.asarray(numbers), np.asarray(starts))
            x = np.empty((*starts.shape, window, self.columns), np.float32)
            for place in np.ndindex(starts.shape):
                x[place] = self.signals[int(numbers[place])].read(int(starts[place]), window)
            return x

        def ask(number: Array, starts: Array) -> Array:
            shape = jax.ShapeDtypeStruct((len(starts), window, self.columns), np.float32)
            return jax.pure_callback(on_host, shape, number, starts, vmap_method="broadcast_all")

        if not self._sharding:
            return ask(number, starts)
        # Each device asks its own host for its own part of the batch.
        mesh = self._sharding.mesh
        part = PartitionSpec(None if len(starts) % mesh.shape["batch"] else "batch")
        specs: Any = {"in_specs": (PartitionSpec(), part), "out_specs": part, "check_vma": False}
        return jax.shard_map(ask, mesh=mesh, **specs)(number, starts)
