"""Preprocessed signals, each computed once, in memory up to a budget and beyond it on disk."""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from emgjax._base.errors import InputError


class _OnDisk(NamedTuple):
    position: int
    rows: int
    columns: int


class Store:
    """A thread-safe cache. It spills into an unnamed file, so even a kill leaves nothing behind."""

    def __init__(self, memory_bytes: float) -> None:
        self._room, self._end = memory_bytes, 0
        self._kept: dict[Hashable, np.ndarray | _OnDisk] = {}
        self._computing: dict[Hashable, threading.Lock] = {}
        self._lock = threading.Lock()
        self._file: int | None = None

    def __contains__(self, key: Hashable) -> bool:
        return key in self._kept

    def rows(
        self, key: Hashable, compute: Callable[[], np.ndarray], rows: slice = slice(None)
    ) -> np.ndarray:
        """Returns rows of the cached `compute()`, as float32. The caller must not change them."""
        if key not in self._kept:
            with self._computing.setdefault(key, threading.Lock()):
                if key not in self._kept:
                    self._kept[key] = self._keep(np.array(compute(), np.float32, order="C"))
        kept = self._kept[key]
        if not isinstance(kept, _OnDisk):
            return kept[rows]
        assert self._file is not None
        (first, end, _), row_bytes = rows.indices(kept.rows), 4 * kept.columns
        content = os.pread(self._file, (end - first) * row_bytes, kept.position + first * row_bytes)
        return np.frombuffer(content, np.float32).reshape(-1, kept.columns)

    def _keep(self, signal: np.ndarray) -> np.ndarray | _OnDisk:
        with self._lock:
            if signal.nbytes <= self._room:
                self._room -= signal.nbytes
                return signal
            try:
                return self._write(signal)
            except OSError as error:
                raise InputError(
                    f"{tempfile.gettempdir()} cannot hold the preprocessed signals ({error}). Set "
                    "TMPDIR to a disk with more room, or raise --config.engine.host_memory_gb."
                ) from error

    def _write(self, signal: np.ndarray) -> _OnDisk:
        if self._file is None:
            with tempfile.TemporaryFile() as file:
                self._file = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._file)
        place, content = _OnDisk(self._end, *signal.shape), signal.data.cast("B")
        while content:
            written = os.pwrite(self._file, content, self._end)
            self._end, content = self._end + written, content[written:]
        return place
