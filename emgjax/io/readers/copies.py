"""Recognises a trial that is a copy of another, even if it was rescaled, rounded or trimmed."""

import collections
import hashlib

import numpy as np

_SAMPLES = 32  # of an excerpt, whose rises and falls make its key
_KEPT, _ENOUGH = 24, 3  # excerpts of each trial, and those that two must share
_CHANNELS = 8
_ALIKE = 0.999  # the cosine between two excerpts
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Copies:
    """Keeps the excerpts with the smallest hashed keys, which copies mostly share (MinHash)."""

    def __init__(self) -> None:
        self._whole: dict[bytes, int] = {}
        self._excerpts: dict[int, list[tuple[int, np.ndarray]]] = collections.defaultdict(list)

    def original(self, number: int, emg: np.ndarray) -> int:
        """The number of an earlier trial with this signal, or else its own."""
        digest = hashlib.sha256(np.ascontiguousarray(emg).data).digest()
        if (first := self._whole.setdefault(digest, number)) != number:
            return first
        shared: collections.Counter[int] = collections.Counter()
        for key, excerpt in _excerpts(emg).items():
            known = self._excerpts[key]
            shared.update(other for other, theirs in known if excerpt @ theirs > _ALIKE)
            known.append((number, excerpt))
        return min((other for other, count in shared.items() if count >= _ENOUGH), default=number)


def _excerpts(emg: np.ndarray) -> dict[int, np.ndarray]:
    """Unit vectors of excerpts, by key. None of a periodic signal, which trials may share."""
    if len(emg) <= 2 * _SAMPLES:
        return {}
    steps = np.diff(emg[:, :: -(-emg.shape[1] // _CHANNELS)].astype(float), axis=0)
    rises = (steps.sum(1) > 1e-4 * np.abs(steps).sum(1)).astype(np.uint64)
    keys = np.convolve(rises, 1 << np.arange(_SAMPLES, dtype=np.uint64), "valid") * _MIXER
    distinct, starts = np.unique(keys, return_index=True)
    if len(distinct) < 0.9 * len(keys):
        return {}
    each = (steps[start : start + _SAMPLES].ravel() for start in starts[:_KEPT])
    scaled = ((x / (np.linalg.norm(x) + 1e-300)).astype(np.float32) for x in each)
    return dict(zip(distinct[:_KEPT].tolist(), scaled, strict=True))
