"""Prints the tables of docs/commands.md: the steady decoder, voting, LibEMG and faulty channels.

python -m benchmarks.commands [TASK ...]

Voting and LibEMG get their settings from a tuning run: the most right decisions at the steady
decoder's cleanliness. Workdirs in runs/commands are reused. EMGJAX_TEST_DATA names the folder with
the data sets, and LIBEMG_PYTHON the Python of an environment with `libemg`.
"""

import functools
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import emgjax
from benchmarks import timing
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation import command_scores as scores
from emgjax.evaluation.command_scores import Replay
from emgjax.evaluation.commands import cells, means
from emgjax.experiment.commands import Scorer, voted
from emgjax.experiment.predictions import Test
from emgjax.experiment.workdir import Workdir
from emgjax.model import guard
from emgjax.model.model import Model

_TASKS = ("db5_continuous", "db1_continuous", "myo_continuous")
_VOTINGS = list(itertools.product((1, 5, 9, 15, 25), (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)))
_FEATURES = ("HTD", "LS4", "TDPSD")
_FAULT_SECONDS, _FAULT_LEAD_SECONDS = 5.0, 2.0  # which it begins before a movement

Summary = dict[str, float]


class Experiment:
    def __init__(self, task: str, tune: bool) -> None:
        changes = {"protocol.tune": tune, "task.sessions": (1,)}
        config = emgjax.load_config(f"recommended:{task}:cpu", changes)
        folder = Workdir(Path("runs/commands") / f"{task}{'-tune' * tune}")
        if not (folder.path / "report.html").exists():
            emgjax.train(config, folder.path, source=timing.recordings(config.task.dataset))
        self.loader, self._folds = folder.loader(), folder.read("split.json")["folds"]
        self.scorer, self._unguarded = Scorer(folder, self.loader), Scorer(folder, self.loader)
        self._tested = [(test, self.scorer.model(test)) for test in self.scorer.tests]
        self.replays = [list(self.scorer.replays(test, model)) for test, model in self._tested]

    def summary(self, decide: Callable[[int, int], np.ndarray]) -> Summary:
        """`decide(test, replay)` gives a class for each window, or -1."""
        rows = []
        for test, own in enumerate(self.replays):
            each = (self.scorer.outcomes(one, decide(test, n)) for n, one in enumerate(own))
            rows.append(scores.scores(list(itertools.chain.from_iterable(each))))
        return means(rows)

    def steady(self) -> Summary:
        models, replays = [model for _, model in self._tested], self.replays
        return self.summary(lambda t, n: self.scorer.steady(models[t], replays[t][n], [1]).label[0])

    def voting(self, setting: tuple[int, float], rows: Any = None) -> Summary:
        """On our probabilities, or on other `rows`."""
        rows = rows or [[one.inferred.probabilities for one in own] for own in self.replays]
        return self.summary(lambda test, n: voted(rows[test][n], *setting))

    def libemg(self, *settings: object) -> list[list[np.ndarray]]:
        """What `commands` in libemg_side.py makes of each replay's raw windows."""
        with tempfile.TemporaryDirectory() as folder:
            for number, test in enumerate(self.scorer.tests):
                np.savez(f"{folder}/{number}.npz", **self._signals(test))
            grid = self.scorer.grid
            timing.libemg("commands", folder, grid.width, grid.step, *settings)
            results = [np.load(f"{folder}/{n}-out.npz") for n in range(len(self.replays))]
            return [[one[name] for name in one.files] for one in results]

    def _signals(self, test: Test) -> dict[str, Any]:
        """The same windows, labels and moved edges as ours."""
        loader, dataset, found = self.loader, self.loader.dataset, {}
        trials = loader.align(dataset.by_id[n] for n in self._folds[test.entry["fold"]]["train"])
        for number, movement in enumerate(loader.movements(trials)):
            label = list(loader.gestures).index(movement.trial.gesture)
            found[f"train_{number}_{label}"] = loader.emg(movement)[:, : loader.layout.electrodes]
        for number, stretch in enumerate(self.scorer.stretches(test)):
            found[f"stream_{number}"] = np.concatenate(list(map(dataset.emg, stretch)))
        return found

    def wrong_commands(self, kind: str, everywhere: bool) -> tuple[int, int]:
        """With the guard, and without."""
        counts = [0, 0]
        for test, model in self._tested:
            spoil = functools.partial(self._spoiled, test, kind, everywhere)
            for replay in self.scorer.replays(test, model, signals=spoil):
                counts[0] += self._wrong(model, replay)
            with mock.patch.object(guard, "fault", lambda *_: tuple(np.zeros(2, np.int32))):
                for replay in self._unguarded.replays(test, model, signals=spoil):
                    counts[1] += self._wrong(model, replay)
        return counts[0], counts[1]

    def _wrong(self, model: Model, replay: Replay) -> int:
        found = self.scorer.outcomes(replay, self.scorer.steady(model, replay, [1]).label[0])
        return sum(one.wrong + one.false for one in found)

    def _spoiled(
        self, test: Test, kind: str, everywhere: bool, stretch: Sequence[TrialInfo]
    ) -> Iterator[np.ndarray]:
        emg, rate_hz = (
            np.concatenate(list(map(self.loader.dataset.emg, stretch))),
            self.loader.setup.rate_hz,
        )
        random, rail = np.random.default_rng(stretch[-1].record), np.abs(emg).max()
        starts = [one.start for one in self.scorer.movements(test, stretch)]
        for start in starts if everywhere else random.choice(starts, 1):
            first = max(round((start - _FAULT_LEAD_SECONDS) * rate_hz), 0)
            span = emg[
                first : first + round(_FAULT_SECONDS * rate_hz), random.integers(emg.shape[1])
            ]
            hum = 0.5 * rail * np.sin(2 * np.pi * 50 * np.arange(len(span)) / rate_hz + 1)
            span[:] = {"sound": span, "dead": 0, "railed": rail, "humming": span + hum}[kind]
        yield emg


def chosen(candidates: dict[Any, Summary], clean: float) -> Any:
    """The most right decisions at that cleanliness, or else the cleanest."""
    return max(
        candidates, key=lambda k: (min(candidates[k]["clean"], clean), candidates[k]["right"])
    )


def compare(task: str, tuning: Experiment, testing: Experiment) -> None:
    def show(name: str, summary: Summary) -> None:
        print(f"| `{task}` | {name} | {' | '.join(cells(summary))} |", flush=True)

    validated = tuning.steady()
    show("Steady, on validation", validated)
    show("Steady", testing.steady())
    setting = chosen({one: tuning.voting(one) for one in _VOTINGS}, validated["clean"])
    show("{} votes, confidence {:g}".format(*setting), testing.voting(setting))
    show("5 votes, confidence 0.8", testing.voting((5, 0.8)))
    show("Each window alone", testing.voting((1, 0.0)))
    if "LIBEMG_PYTHON" in os.environ:
        candidates: dict[Any, Summary] = {}
        for features in _FEATURES:
            rows = tuning.libemg(features)
            candidates |= {(features, *one): tuning.voting(one, rows) for one in _VOTINGS}
        setting = chosen(candidates, validated["clean"])
        labels = testing.libemg(*setting)
        name = "LibEMG: {}, {} votes, rejection {:g}".format(*setting)
        show(name, testing.summary(lambda test, n: labels[test][n]))


def faults(task: str, testing: Experiment) -> None:
    """Wrong and false commands with the guard, and in brackets without."""
    sound = "{} ({})".format(*testing.wrong_commands("sound", False))
    for everywhere, name in ((False, "Once a recording"), (True, "At every movement")):
        counts = (testing.wrong_commands(one, everywhere) for one in ("dead", "railed", "humming"))
        spoiled = " | ".join("{} ({})".format(*pair) for pair in counts)
        print(f"| `{task}` | {name} | {sound} | {spoiled} |", flush=True)
    alarms = np.concatenate([one.inferred.fault > 0 for own in testing.replays for one in own])
    print(f"The guard objects to {alarms.sum()} of {len(alarms):,} windows as recorded.\n")


def main() -> None:
    for task in sys.argv[1:] or _TASKS:
        testing = Experiment(task, tune=False)
        compare(task, Experiment(task, tune=True), testing)
        faults(task, testing)


if __name__ == "__main__":
    main()
