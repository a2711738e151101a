"""The EMG recordings that the geomstats package ships under the MIT licence."""

import collections
import csv
import importlib.metadata
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile

_HEADER = ["time", *(f"c{channel}" for channel in range(8)), "label", "exp"]
_GESTURES = {"rest": 1, "rock": 2, "paper": 3, "scissors": 4, "ok": 5}
_SUBJECT_AND_SESSION = {"mg_s1": (1, 1), "mg_s2": (1, 2), "rr_s1": (2, 1), "rr_s2": (2, 2)}
_RUNS = 6
_ZERO = 127.5
# A run has about 6,100 rows, and lasts 25 s by the `time` column. That clock jitters, steps back
# and restarts for each round of gestures, so rows are taken as evenly spaced.
_RATE_HZ = 244.0

Runs = dict[tuple[str, str], list[np.ndarray]]  # by the columns `exp` and `label`


class Demo(TrialBuilder):
    """Demo recordings: 2 subjects in 2 sessions, 5 gestures, 8 channels at about 244 Hz."""

    PATTERN = r"emg\.csv"
    EXAMPLE = "emg.csv, which emgjax's extra `demo` installs"
    SETUP = Setup(_RATE_HZ, 8, "counts", {number: name for name, number in _GESTURES.items()})

    @classmethod
    def default_source(cls) -> Path | None:
        try:
            package = importlib.metadata.distribution("geomstats")
        except importlib.metadata.PackageNotFoundError:
            return None
        path = Path(str(package.locate_file("geomstats/datasets/data/emg/emg.csv")))
        return path if path.exists() else None

    def shards(self) -> list[tuple[str, Runs]]:
        runs = _read_runs(self.files[0])
        return [(exp, runs) for exp in _SUBJECT_AND_SESSION]

    def trials(self, shard: tuple[str, Runs]) -> Iterator[Trial]:
        exp, runs = shard
        for label, gesture in _GESTURES.items():
            for repetition, emg in enumerate(runs[exp, label], 1):
                yield Trial(*_SUBJECT_AND_SESSION[exp], gesture, repetition, emg)


def _read_runs(file: RawFile) -> Runs:
    runs: Runs = collections.defaultdict(list)
    try:
        rows = csv.reader(file.read().decode("utf-8-sig").splitlines())
        if next(rows, None) != _HEADER:
            raise file.refusal(f"its header is not {','.join(_HEADER)}")
        for (label, exp), run in itertools.groupby(filter(None, rows), key=lambda row: row[9:]):
            runs[exp, label].append(np.array([row[1:9] for row in run], np.float32) - _ZERO)
    except (ValueError, csv.Error) as error:
        raise file.refusal(f"it is cut short or damaged ({error})") from error
    for exp, label in itertools.product(_SUBJECT_AND_SESSION, _GESTURES):
        if (found := len(runs[exp, label])) != _RUNS:
            raise file.refusal(f"{exp} has {found} runs of {label!r} in place of {_RUNS}")
    return runs
