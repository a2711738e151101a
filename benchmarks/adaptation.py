"""Prints the tables of docs/adaptation.md.

python -m benchmarks.adaptation [scores] [uneven_use] [seconds] [hours] [latency]

It shares the leaderboard's workdirs in runs/leaderboard, and trains those that are missing.
EMGJAX_TEST_DATA names the folder with the data sets.
"""

import collections
import functools
import itertools
import statistics
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import emgjax
from benchmarks.leaderboard import records, workdirs
from benchmarks.leaderboard.entries import ENTRIES
from benchmarks.leaderboard.outcome import Outcome
from emgjax.data.host_windows import labelled_trials, unlabelled_windows, window_blocks
from emgjax.data.loader import Loader
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation import results
from emgjax.experiment.workdir import Workdir
from emgjax.model import closed_form
from emgjax.model.network import FittedNetwork
from emgjax.online.learner import Learner

TASKS = ["kanoga_crossday", "flexemg_crosssession"]
TASKS += [f"{name}_crossuser" for name in ("myo", "threedc", "db5", "db1")]
_COLUMNS = (
    ("recommended_adabn", 2),
    ("recommended_unlabelled", 1),
    ("recommended_unlabelled", 2),
)
_REST, _FLEXION, _SOME = 1, 2, 8  # Kanoga's gestures, and how many are used


@functools.cache
def workdir(task: str) -> Path:
    return workdirs.finished(ENTRIES[f"recommended-{task}"])


def rows_of(task: str) -> list[results.Row]:
    return results.read_csv(workdir(task) / "results.csv")


def row(*cells: object) -> None:
    print("|", " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells), "|")


class Day:
    """A later session of one subject and seed, with two calibration trials of each gesture."""

    def __init__(self, task: str, subject: int, seed: int, session: int) -> None:
        self.choice: Any = {"subject": subject, "seed": seed, "session": session}
        self.choice |= {"variant": "recommended", "shots": 0}
        self.path, self.random = workdir(task), np.random.default_rng([subject, seed, session])
        self.model, self.loader = emgjax.load(self.path, **self.choice), _loader(task)
        fold = Workdir(self.path).read("split.json")["folds"][self.model.identity.fold]
        wanted = (subject, session, 2)
        (own,) = (t for t in fold["targets"] if (t["subject"], t["session"], t["shots"]) == wanted)
        by_id, self.step_ms = self.loader.dataset.by_id, self.model.step_ms
        self.use, self.test = ([by_id[n] for n in own[part]] for part in ("calibration", "test"))
        self.start = self.model.network

    def accuracy(self, model: FittedNetwork) -> float:
        trials = labelled_trials(self.loader, self.test, self.step_ms)
        windows = [trial.windows(10_000) for trial in trials]
        labels = np.repeat([trial.label for trial in trials], list(map(len, windows)))
        logits = model.batched("logits")(np.concatenate(windows))
        return 100 * float(np.mean(logits.argmax(1) == labels))

    def unlabelled(self, trials: Sequence[TrialInfo]) -> FittedNetwork:
        use = unlabelled_windows(self.loader, trials, self.step_ms, self.model.identity.seed)
        return self._after(use)

    def _after(self, use: Iterator[np.ndarray]) -> FittedNetwork:
        found = closed_form.unlabelled(self.start, [use], self.step_ms)
        return closed_form.applied(self.start, found)

    def endless(self, gesture: int, samples: int) -> np.ndarray:
        """Its calibration trials again and again, each from a random sample and with new gains."""
        own = [self.loader.dataset.emg(trial) for trial in self.use if trial.gesture == gesture]
        parts = [
            np.roll(x, self.random.integers(len(x)), 0) * self.random.lognormal(0, 0.05, x.shape[1])
            for x in own * (samples // sum(map(len, own)) + 1)
        ]
        return np.concatenate(parts)[:samples]

    def shuffled(self, rests: int = 0) -> np.ndarray:
        """The raw use, with that many times its length of rest after each trial."""
        signals = [
            self.loader.dataset.emg(self.use[n]) for n in self.random.permutation(len(self.use))
        ]
        return np.concatenate(
            [p for x in signals for p in (x, self.endless(_REST, rests * len(x)))]
        )

    def windows(self, raw: np.ndarray) -> Iterator[np.ndarray]:
        signal = self.model.preprocessing.apply(raw, self.model.rate_hz).astype(np.float32)
        return window_blocks([signal], self.model.grid.width, self.model.grid.step)

    def cases(self) -> Iterator[tuple[str, FittedNetwork]]:
        some = self.random.permutation(self.loader.gestures)[:_SOME]
        few = [trial for trial in self.use if trial.gesture in some]
        yield f"{_SOME} of the gestures, unlabelled", self.unlabelled(few)
        labelled = labelled_trials(self.loader, few, self.step_ms)
        yield f"{_SOME} of the gestures, labelled", closed_form.labelled(self.start, labelled)[0]
        use = self.windows(self.shuffled(rests=9))
        yield "All gestures, in 90% rest", self._after(use)


@functools.cache
def _loader(task: str) -> Loader:
    return Workdir(workdir(task)).loader()


def scores() -> None:
    for task in TASKS:
        done = Outcome(ENTRIES[f"recommended-{task}"], {"scores": records.scores(rows_of(task))})
        pairs = ((done.percent(*key), done.percent(*key, "ece")) for key in _COLUMNS)
        row(f"`{task}`", *(f"{accuracy:.1f} ({ece:.1f})" for accuracy, ece in pairs))
    by_variant = collections.defaultdict(list)
    for one in rows_of("kanoga_days"):
        if one["session"] >= 6:
            by_variant[one["variant"], one["shots"]].append((one["accuracy"], one["ece"]))
    for key, values in by_variant.items():
        row(*key, *(100 * np.mean(values, 0)).tolist())


def uneven_use() -> None:
    gains: dict[str, Any] = collections.defaultdict(lambda: collections.defaultdict(list))
    for one in rows_of("kanoga_crossday"):
        if (one["variant"], one["shots"]) == ("recommended", 0):
            day = Day("kanoga_crossday", one["subject"], one["seed"], one["session"])
            for case, model in day.cases():
                gain = day.accuracy(model) - 100 * one["accuracy"]
                gains[case][one["subject"], one["session"]].append(gain)
    for case, by_day in gains.items():
        means = list(map(statistics.fmean, by_day.values()))
        row(case, statistics.fmean(means), min(means), min(map(min, by_day.values())))


def seconds() -> None:
    for task in TASKS:
        first = rows_of(task)[0]
        day = Day(task, first["subject"], 0, first["session"])
        day.unlabelled(day.use)
        times = []
        for _ in range(3):
            began = time.perf_counter()
            day.unlabelled(day.use)
            times.append(time.perf_counter() - began)
        row(f"`{task}`", f"{statistics.median(times):.2f} s")


def hours() -> None:
    """The stream's own learner, without the decisions."""
    for subject, gesture in itertools.product((1, 2, 3), (_REST, _FLEXION)):
        day = Day("kanoga_crossday", subject, 0, 2)
        learner, found = Learner(day.model), list[float]()
        for raw in (day.shuffled(), day.endless(gesture, round(3600 * day.model.rate_hz))):
            for window in itertools.chain.from_iterable(day.windows(raw)):
                learner.add(window)
            learner.settle()
            found += [day.accuracy(learner.current.network), len(learner._use.segments)]
        row(subject, day.loader.setup.gestures[gesture], day.accuracy(day.start), *found)


def latency() -> None:
    """In real time, as a device sends it."""
    day = Day("kanoga_crossday", 1, 0, 2)
    stream, times = emgjax.Stream(day.path, adapt=True, **day.choice), []
    for chunk in day.shuffled().reshape(-1, day.model.grid.step, stream.channels):
        began = time.perf_counter()
        stream.push(chunk)
        times.append(time.perf_counter() - began)
        time.sleep(max(day.step_ms / 1000 - times[-1], 0))
    row("ms: median, 99th percentile, most", *(1000 * np.percentile(times, (50, 99, 100))).tolist())


if __name__ == "__main__":
    for table in (scores, uneven_use, seconds, hours, latency):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            print(f"\n{table.__name__}", flush=True)
            table()
