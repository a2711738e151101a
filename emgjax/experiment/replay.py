"""Streams labelled trials and ordinary activity to one model, and scores its commands."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from emgjax.data.loader import Loader
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation import daily
from emgjax.evaluation.results import Row
from emgjax.experiment.commands import CAUTIONS
from emgjax.model.model import Model
from emgjax.online import inputs, predict, steady
from emgjax.online.decisions import Decoding
from emgjax.online.timeline import Moment


def _silently(note: str) -> None:
    """The trials' reader has said it."""


class Replayer:
    """Plays each recording as a stream of its own, at several cautions."""

    def __init__(self, model: Model, decoding: Decoding) -> None:
        inference = decoding.inference(model)
        self._model, self._infer, self._idle = (
            model,
            predict.inferring(model, inference),
            inference.idle,
        )
        self._decoder, settings = decoding.steady_decoder(model, inference)
        self.caution = settings.caution
        self.cautions = sorted({*CAUTIONS, self.caution})
        self._settings = [settings._replace(caution=one) for one in self.cautions]

    def scores(
        self, loader: Loader | None, trials: Sequence[TrialInfo], unmeant: Iterable[Any] | None
    ) -> tuple[list[Row], list[Row]]:
        """Returns a row for each caution, and the headlines of each session at the chosen one.

        Without `unmeant` recordings, false commands are those in the trials of rest.
        """
        shared, parts = None if unmeant is None else self.activity(unmeant), []
        for _, own in itertools.groupby(trials, lambda trial: trial[:2]):
            assert loader
            named = [(t, self._model.gestures[loader.gestures.index(t.gesture)]) for t in own]
            rests = (self._moments(loader, t) for t, name in named if name == self._model.rest)
            meant = self.gestures(loader, [t for t, name in named if name != self._model.rest])
            parts.append((meant, shared or self.activity(rests)))
        parts = parts or [([[]] * len(self.cautions), shared or [])]
        wakes, chosen = bool(self._decoder.wake), self.cautions.index(self.caution)
        rows = []
        for n, caution in enumerate(self.cautions):
            idle = (
                shared[n] if shared else daily.Idle(*np.sum([p[1][n] for p in parts], 0).tolist())
            )
            every = [one for meant, _ in parts for one in meant[n]]
            rows.append({"caution": caution} | daily.scores(every, idle, wakes))
        each = (daily.scores(meant[chosen], idle[chosen], wakes) for meant, idle in parts)
        return rows, [{name: row[name] for name in daily.HEADLINES} for row in each]

    def activity(self, recordings: Iterable[Iterator[Moment]]) -> list[daily.Idle]:
        """Returns what each caution did in recordings in which no gesture is meant."""
        total = np.zeros((len(self.cautions), len(daily.Idle._fields)))
        for _, inferred in itertools.chain.from_iterable(map(self._stretches, recordings)):
            found = self._decoder.run(self._settings, inferred)
            awake = np.zeros_like(found.label) if found.awake is None else found.awake
            for row, pair in zip(
                total, zip(self._commands(found), awake, strict=True), strict=True
            ):
                row += daily.idle(*pair, self._decoder.step_ms / 1000)
        return [daily.Idle(*row) for row in total.tolist()]

    def gestures(self, loader: Loader, trials: Sequence[TrialInfo]) -> list[list[daily.Meant]]:
        """Returns each caution's outcome of each trial, as if the stream were awake."""
        awake, wake = dataclasses.replace(self._decoder, wake=None), self._decoder.wake
        found: dict[int, list[daily.Meant]] = collections.defaultdict(list)
        for trial in trials:
            label = list(loader.gestures).index(trial.gesture)
            for times, inferred in self._stretches(self._moments(loader, trial)):
                commands = self._commands(awake.run(self._settings, inferred))
                woken: Any = [None] * len(commands)
                if wake and wake.gesture == label:
                    woken = self._decoder.run(self._settings, inferred).awake.any(1).tolist()
                for number, pair in enumerate(zip(commands, woken, strict=True)):
                    found[number].append(daily.meant(label, times, *pair))
        return [found[number] for number in range(len(self.cautions))]

    def _moments(self, loader: Loader, trial: TrialInfo) -> Iterator[Moment]:
        """Returns a trial's windows from its onset, since another gesture may lie before it."""
        setup = loader.dataset.setup
        order = inputs.channel_order(
            self._model, setup.channels, setup.channel_names, "", _silently
        )
        emg = loader.dataset.emg(trial)[trial.onset :, order].astype(float)
        rate_hz = inputs.usable_rate(self._model, setup.rate_hz, "", _silently)
        return inputs.moments_of(self._model, rate_hz, [emg])

    def _stretches(self, moments: Iterator[Moment]) -> Iterator[tuple[np.ndarray, Any]]:
        """Yields the times and results of the windows between one gap and the next."""
        pairs = ((moment.time_s, inferred) for moment, inferred in self._infer(moments))
        for is_gap, some in itertools.groupby(pairs, lambda pair: pair[1] is None):
            if not is_gap:
                yield jax.tree.map(lambda *rows: np.array(rows), *some)

    def _commands(self, found: steady.Command) -> np.ndarray:
        return np.where(found.label == self._idle, -1, found.label)
