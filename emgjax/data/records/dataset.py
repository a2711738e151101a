"""A data set: its index of trials in memory, and its signals read on demand."""

import collections
import copy
import functools
import hashlib
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from emgjax.data.records.prepared import Prepared
from emgjax.data.records.trial import Setup, TrialInfo

REST = 0


def digest(movement: np.ndarray) -> str:
    """Returns a short hash of a signal, which identical recordings share."""
    return hashlib.sha256(np.ascontiguousarray(movement, np.float32).data).hexdigest()[:16]


class InMemory(NamedTuple):
    """Records that were never written to disk. It has the interface of `Prepared`."""

    metadata: dict[str, Any]
    records: list[dict[str, Any]]
    shard_starts: list[int]

    def record(self, number: int) -> dict[str, Any]:
        return self.records[number]


class Dataset:
    """The trials in a prepared folder or in memory, with their EMG multiplied by `gain`."""

    def __init__(self, path: Path | InMemory, gain: float = 1.0) -> None:
        self.path, self.gain = path, gain
        self._store = path if isinstance(path, InMemory) else Prepared(path)
        self.metadata = stored = self._store.metadata
        self.name: str = stored["name"]
        self.fingerprint: str = stored["fingerprint"]
        self.setup: Setup = stored["setup"]
        self.notes: list[str] = stored["notes"]
        self.trials: list[TrialInfo] = sorted(stored["trials"])
        self.copies: dict[int, int] = dict(stored["copies"])  # the original of each copied record
        self._uninterrupted: bool = stored["uninterrupted"]
        self._beginnings = set(stored["beginnings"])  # of recordings within a shard

    def scaled(self, gain: float) -> Self:
        """Returns this data set with its EMG multiplied, as for another unit."""
        scaled = copy.copy(self)
        scaled.gain = self.gain * gain
        return scaled

    def emg(self, trial: TrialInfo) -> np.ndarray:
        """Returns the trial's EMG, including the rest before its onset."""
        emg = self._store.record(trial.record)["emg"][: trial.samples]
        return emg if self.gain == 1 else emg * np.float32(self.gain)

    def imu(self, trial: TrialInfo) -> np.ndarray:
        return self._store.record(trial.record)["imu"][: trial.samples]

    def targets(self, trial: TrialInfo) -> np.ndarray:
        """Returns `[time, target]`, with NaN where a value is missing."""
        return self._store.record(trial.record)[self.metadata["targets"]][: trial.samples]

    @functools.cached_property
    def rests(self) -> list[TrialInfo]:
        """The rest before each movement, as a trial of gesture 0 in the movement's repetition."""
        return [] if REST in self.setup.gestures else self._rests_before_movements()

    def _rests_before_movements(self) -> list[TrialInfo]:
        parts = collections.Counter(
            (t.subject, t.session, t.repetition) for t in self.trials if t.gesture == REST
        )
        rests = []
        for trial in self.trials:
            if trial.onset:
                parts[key := (trial.subject, trial.session, trial.repetition)] += 1
                rests.append(
                    trial._replace(gesture=REST, part=parts[key], samples=trial.onset, onset=0)
                )
        return rests

    @functools.cached_property
    def by_id(self) -> dict[str, TrialInfo]:
        return {trial.id: trial for trial in (*self.trials, *self.rests)}

    @functools.cached_property
    def by_record(self) -> list[TrialInfo]:
        return sorted(self.trials, key=lambda trial: trial.record)

    @functools.cached_property
    def digests(self) -> list[str]:
        """The hash of each record's movement, computed here if none is stored."""
        return self.metadata["digests"] or [digest(self.emg(t)[t.onset :]) for t in self.by_record]

    def follows(self, record: int) -> bool:
        """Whether the recording goes on without a gap from the record before into this one."""
        begins = record in self._beginnings
        return self._uninterrupted and not begins and record not in self._store.shard_starts
