"""Trials end to end as one signal on the host, and how a step reads one that no device can hold."""

import bisect
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec

from emgjax._base import backend
from emgjax._base.errors import InputError

FETCH = "fetch_windows"  # the name by which `engine.prefetch` finds a gather in a traced step


class Signal:
    """Trials end to end, never all in memory. `read(number, rows)` returns part of one trial."""

    def __init__(
        self, lengths: Sequence[int], columns: int, read: Callable[[int, slice], np.ndarray]
    ) -> None:
        *self.offsets, self._end = itertools.accumulate(lengths, initial=0)
        self._lengths, self._columns, self._read = lengths, columns, read

    def read(self, first: int, samples: int) -> np.ndarray:
        """Returns that many samples from `first` on, with zeros after the last trial."""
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

    def windows(self, numbers: Any, starts: Any, window: int) -> np.ndarray:
        """Returns `[*starts.shape, window, channel]`, read from the numbered signals."""
        numbers, starts = np.broadcast_arrays(np.asarray(numbers), np.asarray(starts))
        x = np.empty((*starts.shape, window, self.columns), np.float32)
        for place in np.ndindex(starts.shape):
            x[place] = self.signals[int(numbers[place])].read(int(starts[place]), window)
        return x

    def gather(self, number: Array, starts: Array, window: int) -> Array:
        def ask(number: Array, starts: Array) -> Array:
            if not backend.cpu():
                raise InputError(
                    "These signals stay on the host, which takes JAX's CPU device too. Add it to "
                    "JAX_PLATFORMS, as in cuda,cpu."
                )
            shape = jax.ShapeDtypeStruct((len(starts), window, self.columns), np.float32)
            on_host = functools.partial(self.windows, window=window)
            return jax.pure_callback(on_host, shape, number, starts, vmap_method="broadcast_all")

        def fetch_windows(number: Array, starts: Array) -> Array:
            if not self._sharding:
                return ask(number, starts)
            # Each device asks its own host for its own part of the batch.
            mesh = self._sharding.mesh
            part = PartitionSpec(None if len(starts) % mesh.shape["batch"] else "batch")
            specs: Any = {"in_specs": (PartitionSpec(), part), "out_specs": part}
            return jax.shard_map(ask, mesh=mesh, check_vma=False, **specs)(number, starts)

        return jax.jit(fetch_windows)(number, starts)
