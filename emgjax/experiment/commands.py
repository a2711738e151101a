"""Scores the commands of a continuous task, by the steady decoder and by voting."""

import collections
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from emgjax._base import console
from emgjax.data.continuous import Continuous
from emgjax.data.loader import Loader
from emgjax.data.records.dataset import REST
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import hosts
from emgjax.evaluation import command_scores as scores
from emgjax.evaluation import commands as shown
from emgjax.evaluation.results import Row, in_order, row_of, to_csv
from emgjax.experiment import signal_statistics
from emgjax.experiment.loading import Models
from emgjax.experiment.predictions import Test, tests_of
from emgjax.experiment.workdir import Workdir, write_whole
from emgjax.model import rest
from emgjax.model.model import Identity, Model
from emgjax.online import steady
from emgjax.online.inference import Inference, arrays_of
from emgjax.online.voting import Votes

CAUTIONS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
VOTINGS = ((1, 0.0), *((5, confidence) for confidence in (0.0, 0.5, 0.6, 0.7, 0.8, 0.9)))


class Scorer:
    """Plays the test recordings to a workdir's models, through the code that streams."""

    def __init__(self, folder: Workdir, loader: Loader) -> None:
        assert isinstance(loader.dataset, Continuous)
        self._config, self._dataset, self._models = folder.config, loader.dataset, Models(folder)
        self._classes = {gesture: label for label, gesture in enumerate(loader.gestures)}
        self._inferences: dict[str, Inference] = {}  # so that an architecture compiles once
        names = [loader.setup.gestures[gesture] for gesture in loader.gestures]
        self.rest = rest.find(self._config.task, loader.gestures, names)
        self.grid = signal_statistics.grid_of(self._config, loader)
        self.tests = [one for one in tests_of(folder, loader) if not one.entry["takes_imu"]]

    def model(self, test: Test) -> Model:
        return self._models.model(Identity(**test.key, fold=test.entry["fold"]), test.entry)

    def stretches(self, test: Test) -> list[list[TrialInfo]]:
        """Returns the recordings to play. A tuning run plays no test trial of the real split."""
        readable, fold = None, self._models.split["folds"][test.entry["fold"]]
        if self._config.protocol.tune:
            names = [*fold["train"], *(n for one in fold["targets"] for n in one["calibration"])]
            readable = {self._dataset.by_id[name].record for name in names} | _scored(test)
        found = self._dataset.stretches(_scored(test), readable)
        return [one for one in found if sum(r.samples for r in one) >= self.grid.raw_width]

    def movements(self, test: Test, stretch: Sequence[TrialInfo]) -> list[scores.Movement]:
        firsts, scored = np.cumsum([0, *(record.samples for record in stretch)]), _scored(test)
        return [
            scores.Movement(
                self._classes.get(record.gesture, -1),
                *((first + np.array([0, record.onset, record.samples])) / self.grid.rate_hz),
            )
            for record, first in zip(stretch, firsts, strict=False)
            if record.record in scored
        ]

    def replays(
        self, test: Test, model: Model, signals: Callable[..., Iterable[np.ndarray]] | None = None
    ) -> Iterator[scores.Replay]:
        """Yields each stretch's results. `signals(stretch)` may replace what was recorded."""
        architecture = json.dumps(test.entry["model"])
        inference = self._inferences.setdefault(architecture, Inference.of(model, cached=False))
        arrays = jax.device_put(arrays_of(model))
        for stretch in self.stretches(test):
            chunks = signals(stretch) if signals else map(self._dataset.emg, stretch)
            yield scores.Replay(*inference.on_signal(arrays, chunks), self.movements(test, stretch))

    def steady(
        self, model: Model, replay: scores.Replay, cautions: Sequence[float]
    ) -> steady.Command:
        fitted = steady.inverse_temperature_of(model) or 1.0
        decoder = steady.Decoder.of(model, self.grid, self.rest)
        return decoder.run([steady.Settings(one, fitted) for one in cautions], replay.inferred)

    def outcomes(self, replay: scores.Replay, labels: np.ndarray) -> list[scores.Outcome]:
        commands = np.where(labels == self.rest, -1, labels)
        margin_s = self._config.continuous.margin_ms / 1000
        return scores.outcomes(commands, replay.times, replay.movements, margin_s)


def _scored(test: Test) -> set[int]:
    return {trial.record for trial in test.trials if trial.gesture != REST}


def voted(probabilities: np.ndarray, votes: int, min_confidence: float) -> np.ndarray:
    return np.array(list(map(Votes(votes, min_confidence).cast, probabilities)))


def write_commands(folder: Workdir, loader: Loader, order: Sequence[str]) -> str | None:
    """Writes commands.csv, with the variants in that order. Gives its section of the report."""
    scorer, is_fitted = Scorer(folder, loader), True
    found: dict[Any, list[scores.Outcome]] = collections.defaultdict(list)
    progress, timeline = console.Progress("Streaming", len(scorer.tests), "models"), None
    for test in scorer.tests:
        model = scorer.model(test)
        is_fitted &= steady.inverse_temperature_of(model) is not None
        for replay in scorer.replays(test, model):
            commands = scorer.steady(model, replay, CAUTIONS)
            decided: dict[Any, np.ndarray] = {
                ("steady", c, "", ""): commands.label[n] for n, c in enumerate(CAUTIONS)
            }
            decided |= {
                ("votes", "", *pair): voted(replay.inferred.probabilities, *pair)
                for pair in VOTINGS
            }
            for setting, labels in decided.items():
                found[tuple(test.key.items()), setting] += scorer.outcomes(replay, labels)
            if test.key["variant"] == order[0]:
                timeline = timeline or shown.Timeline(test.key)
                usual = CAUTIONS.index(1.0)
                if timeline.key == test.key:
                    timeline.add(replay, commands.label[usual], commands.strength[usual])
        progress.advance()
    progress.close()
    own = [
        row_of(
            dict(key),
            dict(zip(shown.KEYS[5:], setting, strict=True))
            | {"movements": len(each)}
            | scores.scores(each),
        )
        for (key, setting), each in found.items()
    ]
    rows: list[Row] = [row for share in hosts.gather(own) for row in share]
    if not rows or not hosts.is_first():
        return None
    rows = in_order(sorted(rows, key=lambda row: order.index(row["variant"])))
    write_whole(folder.path / shown.FILE, to_csv(rows))
    names = [loader.setup.gestures[gesture] for gesture in loader.gestures]
    margin_ms = folder.config.continuous.margin_ms
    return shown.section(rows, timeline, names, scorer.rest, margin_ms, is_fitted)
