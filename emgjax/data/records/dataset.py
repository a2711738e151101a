"""A prepared data set: its index in memory, its signals read on demand."""

import bisect
import collections
import functools
import hashlib
import itertools
import json
import re
import threading
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.records.trial import Setup, TrialInfo

FORMAT = 1
REST = 0
SPLIT = "trials"
INDEX_FILE = "metadata.json"


def digest(movement: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(movement, np.float32).data).hexdigest()[:16]


class Dataset:
    """From a bucket, each shard is copied to this machine when it is first read."""

    def __init__(self, path: Path, gain: float = 1.0) -> None:
        """`gain` brings its EMG to another unit."""
        self.path, self.gain, self._here = path, gain, files.local_copy(path)
        self._lock = threading.Lock()
        try:
            stored = json.loads((path / INDEX_FILE).read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise InputError(f"{path} was prepared by a newer emgjax. Upgrade emgjax.")
            self.name: str = stored["name"]
            self.fingerprint: str = stored["fingerprint"]
            self.setup = Setup.from_json(stored["setup"])
            self.notes: list[str] = stored["notes"]
            self.trials = sorted(TrialInfo(*row) for row in stored["trials"])
            # The first release stored none of these.
            self._digests: list[str] | None = stored.get("digests")
            # Of a user's own files: what earlier readers called them, and each copy's original.
            self.earlier_fingerprints = {
                stored.get(f"{n}_fingerprint") for n in ("first", "second")
            }
            self.copies: dict[int, int] = dict(stored.get("copies", ()))
            self._uninterrupted = stored.get("uninterrupted", self.name.startswith("ninapro"))
            self._beginnings = set(stored.get("beginnings", ()))  # of recordings within a shard
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(error) from error

    def emg(self, trial: TrialInfo) -> np.ndarray:
        """The trial with the rest before its onset."""
        emg = self._signal(trial, "emg")
        return emg if self.gain == 1 else emg * np.float32(self.gain)

    def imu(self, trial: TrialInfo) -> np.ndarray:
        return self._signal(trial, "imu")

    def _signal(self, trial: TrialInfo, name: str) -> np.ndarray:
        with self._lock:
            try:
                self._fetch(self._shard_names[bisect.bisect(self._shard_edges, trial.record) - 1])
                return self._records[trial.record][name][: trial.samples]
            except InputError:
                raise
            except Exception as error:  # ArrayRecord and TFDS have no exception of their own
                raise self._damaged(error) from error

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
        """Of each record's movement."""
        return self._digests or [digest(self.emg(t)[t.onset :]) for t in self.by_record]

    def follows(self, record: int) -> bool:
        """Whether the recording goes on without a gap from the record before into this one."""
        begins = record in self._beginnings
        return self._uninterrupted and not begins and record not in self._shard_edges

    @functools.cached_property
    def _shard_edges(self) -> list[int]:
        return list(itertools.accumulate(self._builder.info.splits[SPLIT].shard_lengths, initial=0))

    @functools.cached_property
    def _shard_names(self) -> list[str]:
        return self._builder.info.splits[SPLIT].filenames

    def as_builder(self) -> Any:
        """For TFDS, which may read any shard."""
        for name in self._shard_names:
            self._fetch(name)
        return self._builder

    def _fetch(self, name: str) -> None:
        if files.in_bucket(self.path) and not (self._here / name).exists():
            files.copy(self.path / name, self._here / name)

    @functools.cached_property
    def _records(self) -> Any:
        return self._builder.as_data_source(split=SPLIT)

    @functools.cached_property
    def _builder(self) -> Any:
        import tensorflow_datasets as tfds

        for description in self.path.glob("*.json"):
            self._fetch(description.name)
        try:
            # TFDS would import any class that this file names, and a workdir may point here.
            for name in re.findall(r'"([^"]*\.[^"]*)"', _unescaped(self._here / "features.json")):
                if not name.startswith("tensorflow_datasets.core.features."):
                    raise ValueError(f"features.json names {name}")
            return tfds.builder_from_directory(self._here)
        except Exception as error:
            raise self._damaged(error) from error

    def _damaged(self, error: Exception) -> InputError:
        copy = f" and its copy {self._here}," if files.in_bucket(self.path) else ""
        return InputError(
            f"The prepared data set {self.path} is damaged ({error}). "
            f"Delete that folder{copy} and prepare it again from --source."
        )


def _unescaped(path: Path) -> str:
    return json.dumps(json.loads(path.read_text(encoding="utf-8")))
