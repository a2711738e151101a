"""Every model's predictions for its test trials. Models of one network go in waves."""

import collections
import concurrent.futures
import dataclasses
import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax._base import console
from emgjax.data.examples import Examples
from emgjax.data.loader import Loader, TrialContext
from emgjax.data.protocols import key_of
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import hosts
from emgjax.engine.compiled import Compiled
from emgjax.engine.feed import Feed, Request, Split
from emgjax.engine.sizing import Sizing, run_bytes
from emgjax.engine.strategies import Strategy, in_waves
from emgjax.evaluation.regression import Estimates
from emgjax.evaluation.results import Predictions, Row
from emgjax.experiment.loading import row_key
from emgjax.experiment.workdir import Workdir
from emgjax.nn import backbones

Made = Predictions | Estimates


class Test(NamedTuple):
    key: Row  # of its row in the results
    entry: dict[str, Any]
    trials: tuple[TrialInfo, ...]


def predictions(folder: Workdir, loader: Loader, engine: ConfigDict) -> Iterator[tuple[Row, Made]]:
    """This process's predictions by row. Folds that test a session in turns share one row."""
    tester, by_network = _Tester(folder, loader, engine), collections.defaultdict(list)
    for test in tester.tests:
        by_network[json.dumps(test.entry["model"]), test.entry["takes_imu"]].append(test)
    progress = console.Progress("Testing", len(tester.tests), "models")
    for tests in by_network.values():
        tested = zip(tests, tester.predict(tests), strict=True)
        for key, turns in itertools.groupby(tested, lambda pair: pair[0].key):
            parts = [part for _, part in turns]
            progress.advance(len(parts))
            yield key, type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))
    progress.close()


def tests_of(folder: Workdir, loader: Loader) -> list[Test]:
    """This process's tests, sorted so that those of one row, and of one session, lie together."""
    trials = _test_trials(folder, loader)
    tests = [
        Test(row_key(entry, target), entry, trials[entry["fold"], *target])
        for entry in folder.read("models.json")["models"]
        for target in entry["targets"]
    ]
    own = set(hosts.share(sorted({_session(test) for test in tests})))
    tests.sort(key=lambda test: (*test.key.values(), test.entry["fold"]))
    return [test for test in tests if _session(test) in own]


def _test_trials(folder: Workdir, loader: Loader) -> dict[Any, tuple[TrialInfo, ...]]:
    by_id = loader.dataset.by_id
    return {
        (name, *key_of(t)): tuple(by_id[i] for i in t["test"])
        for name, fold in folder.read("split.json")["folds"].items()
        for t in fold["targets"]
    }


class _Tester:
    def __init__(self, folder: Workdir, loader: Loader, engine: ConfigDict) -> None:
        config = folder.config
        self._folder, self._loader, self._engine = folder, loader, engine
        self._step_ms, self._testing = config.task.step_ms, not config.protocol.tune
        self._scaler = functools.cache(folder.scaler)
        self._size = loader.size(_test_trials(folder, loader).values(), self._step_ms)
        self._folds = folder.read("split.json")["folds"]
        self.tests = tests_of(folder, loader)

    def _movements(self, test: Test) -> list[TrialContext]:
        if self._testing:
            return self._loader.movements(test.trials, testing=True)
        names = self._folds[test.entry["fold"]]["train"]
        return self._loader.validated(
            test.trials, map(self._loader.dataset.by_id.__getitem__, names)
        )

    def predict(self, tests: Sequence[Test]) -> Iterator[Made]:
        """The predictions for tests that share a network, in smaller waves if memory runs out."""
        remedy = "Test on the CPU: JAX_PLATFORMS=cpu emgjax evaluate --workdir=..."
        sizing, done = Sizing("Testing", self._engine, len(tests), 1, remedy), 0
        while done < len(tests):
            with sizing.halving():
                for one in self._in_waves(tests[done:], sizing):
                    done += 1
                    yield one

    def _in_waves(self, tests: Sequence[Test], sizing: Sizing) -> Iterator[Made]:
        entry = tests[0].entry
        loader = dataclasses.replace(self._loader, with_imu=entry["takes_imu"])
        network = backbones.classifier(entry["model"], loader.layout)

        def decide(inputs: tuple[Any, Examples]) -> jax.Array:
            weights, examples = inputs
            logits = examples.map(lambda batch: network.logits(weights, batch.x, batch.mask))
            return logits if loader.targets else jax.nn.softmax(logits)

        def request(test: Test) -> Request:
            def scalers() -> list[Any]:
                return [self._scaler(test.entry["scaler"])] * len(test.trials)

            def inputs(strategy: Strategy, examples: Examples) -> tuple[Any, Examples]:
                return network.own(self._folder.result(test.entry["weights"])), examples

            movements = self._movements(test)
            return Request([Split(movements, scalers, self._step_ms, self._size)], inputs)

        @functools.cache
        def program(feed: Feed) -> Compiled:
            return Compiled(feed.strategy.compile(decide), calls=len(feed.waves))

        def measure(feed: Feed) -> int:
            strategy, blank = feed.strategy, feed.blank()
            return run_bytes(strategy, [program(feed).compile(strategy.abstract(blank))], blank)

        feed = sizing.fitting(loader, [request(test) for test in tests], measure)
        strategy, compiled = feed.strategy, program(feed)
        waves = in_waves(tests, strategy.lanes)

        def of_wave(number: int) -> list[Made]:
            each = strategy.unstack(compiled(feed.load(number)))
            tested = zip(waves[number], each, strict=False)  # spare lanes are padding
            return [labelled(loader, self._movements(t), x, self._step_ms) for t, x in tested]

        with concurrent.futures.ThreadPoolExecutor(strategy.threads) as threads:
            for numbers in in_waves(range(len(waves)), strategy.threads):
                for wave in threads.map(of_wave, numbers):
                    yield from wave


def labelled(
    loader: Loader, movements: Sequence[TrialContext], outputs: np.ndarray, step_ms: float
) -> Made:
    """Returns a model's probabilities or values, which may be padded, beside the truth."""
    trials = [one.trial for one in movements]
    starts = [loader.starts(trial, step_ms) for trial in trials]
    counts = [len(one) for one in starts]
    outputs, ids = outputs[: sum(counts)], np.repeat([trial.id for trial in trials], counts)
    reach = np.repeat([loader.lookback(trial) for trial in trials], counts)
    start_ms = (np.concatenate(starts) - reach) * 1000 / loader.layout.rate_hz
    if not loader.targets:
        true = np.repeat([trial.gesture for trial in trials], counts)
        predicted = np.asarray(loader.gestures)[outputs.argmax(1)]
        return Predictions(ids, start_ms, true, predicted, outputs.max(1), outputs)

    def amplitudes(movement: TrialContext, first: np.ndarray) -> np.ndarray:
        powers = np.square(loader.emg(movement)[:, : loader.layout.electrodes]).mean(1)
        return np.sqrt(powers[first[:, None] + np.arange(loader.layout.samples)].mean(1))

    levels = np.concatenate(list(map(amplitudes, movements, starts)))
    true = np.concatenate([loader.values(trial, step_ms) for trial in trials])
    return Estimates(ids, start_ms, true, outputs, levels)


def _session(test: Test) -> tuple[int, int]:
    return test.key["subject"], test.key["session"]
