"""Scores the commands of a continuous task, by the steady decoder and by voting."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from emgjax._base import console
from emgjax.data.loader import Loader
from emgjax.data.records.dataset import REST
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import hosts
from emgjax.evaluation import command_scores as scores
from emgjax.evaluation import commands as shown
from emgjax.evaluation.results import Row, in_order, to_csv
from emgjax.experiment import profiles, sharpness
from emgjax.experiment.predictions import Test, tests_of
from emgjax.experiment.replaying import Replayer
from emgjax.experiment.workdir import Workdir, write_whole
from emgjax.online import steady
from emgjax.online.listening import Replay
from emgjax.online.voting import Votes

CAUTIONS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
VOTINGS = ((1, 0.0), *((5, confidence) for confidence in (0.0, 0.5, 0.6, 0.7, 0.8, 0.9)))


class Scorer:
    def __init__(self, folder: Workdir, loader: Loader) -> None:
        self._folder, self._config, self._by_id = folder, folder.config, loader.dataset.by_id
        self._folds, self.replayer = folder.read("split.json")["folds"], Replayer(folder, loader)
        self._decoder = steady.Decoder(self.replayer.rest, self.replayer.grid.step_ms)
        self.tests = [one for one in tests_of(folder, loader) if not one.entry["takes_imu"]]

    def stretches(self, test: Test) -> list[list[TrialInfo]]:
        """A tuning run plays nothing but what it learns from and validates on."""
        readable, fold = None, self._folds[test.entry["fold"]]
        if self._config.protocol.tune:
            names = [*fold["train"], *(n for one in fold["targets"] for n in one["calibration"])]
            readable = {self._by_id[name].record for name in names} | _scored(test)
        return self.replayer.stretches(_scored(test), readable)

    def replays(self, test: Test, **changes: Any) -> Iterator[Replay]:
        folder = self._folder
        stored = folder.result(test.entry["weights"]), folder.scaler(test.entry["scaler"])
        profile = profiles.for_live_use(folder, test.entry, *stored)
        return self.replayer.replays(
            test.entry, profile, self.stretches(test), _scored(test), **changes
        )

    def steady(self, test: Test, replay: Replay, cautions: Sequence[float]) -> steady.Command:
        fitted = sharpness.of(self._folder, test.entry)
        return self._decoder.run([steady.Settings(c, fitted) for c in cautions], replay.heard)

    def outcomes(self, replay: Replay, labels: np.ndarray) -> list[scores.Outcome]:
        commands = np.where(labels == self.replayer.rest, -1, labels)
        margin_s = self._config.continuous.margin_ms / 1000
        return scores.outcomes(commands, replay.times, replay.movements, margin_s)


def _scored(test: Test) -> set[int]:
    return {trial.record for trial in test.trials if trial.gesture != REST}


def voted(probabilities: np.ndarray, votes: int, min_confidence: float) -> np.ndarray:
    return np.array(list(map(Votes(votes, min_confidence).cast, probabilities)))


def write_commands(folder: Workdir, loader: Loader, order: Sequence[str]) -> str | None:
    """Writes commands.csv, with the variants in that order. Gives its section of the report."""
    scorer = Scorer(folder, loader)
    found: dict[Any, list[scores.Outcome]] = collections.defaultdict(list)
    progress, timeline = console.Progress("Streaming", len(scorer.tests), "models"), None
    for test in scorer.tests:
        for replay in scorer.replays(test):
            commands = scorer.steady(test, replay, CAUTIONS)
            decided: dict[Any, np.ndarray] = {
                ("steady", c, "", ""): commands.label[n] for n, c in enumerate(CAUTIONS)
            }
            decided |= {
                ("votes", "", *pair): voted(replay.heard.probabilities, *pair) for pair in VOTINGS
            }
            for setting, labels in decided.items():
                found[(*test.key.values(), *setting)] += scorer.outcomes(replay, labels)
            if test.key["variant"] == order[0]:
                timeline = timeline or shown.Timeline(test.key)
                usual = CAUTIONS.index(1.0)
                if timeline.key == test.key:
                    timeline.add(replay, commands.label[usual], commands.strength[usual])
        progress.advance()
    progress.close()
    own = [
        dict(zip(shown.KEYS, key, strict=True)) | {"movements": len(each)} | scores.scores(each)
        for key, each in found.items()
    ]
    rows: list[Row] = [row for share in hosts.gather(own) for row in share]
    if not rows or not hosts.is_first():
        return None
    rows = in_order(sorted(rows, key=lambda row: order.index(row["variant"])))
    write_whole(folder.path / shown.FILE, to_csv(rows))
    names = [loader.setup.gestures[gesture] for gesture in loader.gestures]
    fitted = all(sharpness.suits(folder, test.entry) for test in scorer.tests)
    margin_ms = folder.config.continuous.margin_ms
    return shown.section(rows, timeline, names, scorer.replayer.rest, margin_ms, fitted)
