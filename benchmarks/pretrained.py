"""Prints the accuracies of docs/myo.md: on held-out people of the pool, and on CIIL.

python -m benchmarks.pretrained [--tune]

With --tune it trains and scores on repetitions 1 and 2 alone, and leaves CIIL out.
"""

import collections
import contextlib
import io
import itertools
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import emgjax
from benchmarks import timing
from emgjax.configs import myo
from emgjax.data.host_windows import LabelledTrial, window_blocks
from emgjax.data.protocols import Protocol
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation.pages import aligned, percent
from emgjax.experiment import pretraining
from emgjax.io.live.feed import Lost
from emgjax.methods import calibration
from emgjax.model.model import Model
from emgjax.online import inputs, predict
from emgjax.online.decisions import Decoding
from emgjax.tfds_builders import prepare_offline

FOUR = ("rest", "flexion", "extension", "fist")
_SHOWN = (("extension",), ("flexion",), ("fist",), ("flexion", "extension"))
_FIRST_MYO_READER = 10_000


def dataset_of(name: str, folder: str) -> Dataset:
    return Dataset(prepare_offline(name, source=timing.recordings(folder)))


def windows_of(model: Model, emg: np.ndarray, onset: int = 0) -> np.ndarray:
    signal = model.preprocessing.apply(emg, model.rate_hz)[onset:]
    return np.concatenate(list(window_blocks([signal], model.grid.width, model.grid.step)))


def calibrated(model: Model, data: Dataset, trials: Sequence[TrialInfo]) -> Model:
    labels = [model.gestures.index(data.setup.gestures[trial.gesture]) for trial in trials]
    windows = (windows_of(model, data.emg(trial), trial.onset) for trial in trials)
    labelled = [LabelledTrial.of(1, 1, *pair) for pair in zip(labels, windows, strict=True)]
    with contextlib.redirect_stderr(io.StringIO()):
        return calibration.in_closed_form(model, labelled)


def session_scores(
    model: Model, data: Dataset, kept: Sequence[str], first: Any, test: Any, inference: Any
) -> Iterator[tuple[str, float]]:
    """Yields one session's accuracy under each condition. `first` are its calibration trials."""
    names, draw = data.setup.gestures, random.Random(test[0].id)
    test = draw.sample(test, len(test))
    labels = [model.gestures.index(names[trial.gesture]) for trial in test]
    assert model.network.turns is not None
    order = draw.choice(list(model.network.turns))

    def right(own: Model, change: Callable[..., Any] = np.asarray, whole: bool = False) -> list:
        each = [windows_of(own, change(data.emg(t)), 0 if whole else t.onset) for t in test]
        logits = own.network.batched("logits")(np.concatenate(each), 256)
        best = np.where(np.isin(own.gestures, kept)[None], logits, -np.inf).argmax(1)
        parts = np.split(best, np.cumsum([len(one) for one in each])[:-1])
        return [part == label for part, label in zip(parts, labels, strict=True)]

    def mean(each: Sequence[np.ndarray], without: Sequence[str] = ()) -> float:
        pairs = zip(each, labels, strict=True)
        return np.concatenate([x for x, n in pairs if model.gestures[n] not in without]).mean()

    def streamed(change: Callable[..., Any] = np.asarray, joined: bool = True) -> float:
        infer, gap = predict.inferring(model, inference), Lost(0, ends=True)
        parts = [(change(data.emg(trial)[trial.onset :]), gap) for trial in test]
        streams: Any = [itertools.chain(*parts)] if joined else parts
        found = (x for one in streams for x in infer(inputs.moments_of(model, 200, one)))
        groups = itertools.groupby(found, lambda pair: pair[1] is None)
        trials = [list(group) for is_gap, group in groups if not is_gap]
        pairs = zip(trials, labels, strict=True)
        each = [not x.fault and x.probabilities.argmax() == n for one, n in pairs for _, x in one]
        return float(np.mean(each))

    yield "Windows alone, as worn", mean(as_worn := right(model))
    yield "Windows alone, turned", mean(right(model, lambda x: x[:, order]))
    yield "Windows alone, twice as loud", mean(right(model, lambda x: np.clip(2 * x, -128, 127)))
    yield "Each trial a stream, as worn", streamed(joined=False)
    yield "One stream, as worn", streamed()
    yield "One stream, turned", streamed(lambda x: x[:, order])
    for shown in dict.fromkeys([*_SHOWN, tuple(kept)]):
        own = calibrated(model, data, [trial for trial in first if names[trial.gesture] in shown])
        name = "After every gesture" if shown[2:] else f"After {' and '.join(shown)}"
        yield name, mean(after := right(own))
        if not shown[2:]:
            yield f"{name}, gain on the others", mean(after, shown) - mean(as_worn, shown)
        if len(shown) == 2 and test[0].subject < _FIRST_MYO_READER and test[0].onset:
            yield "Whole files, as worn", mean(right(model, whole=True))
            yield f"Whole files, {name.lower()}", mean(right(own, whole=True))


def main(tune: bool) -> None:
    found: dict[str, dict[str, list[float]]] = collections.defaultdict(
        lambda: collections.defaultdict(list)
    )
    config, pool = myo.get_config(), dataset_of("myo_pool", "")
    protocol = Protocol(**config.protocol.to_dict() | {"shots": (1,), "tune": tune})
    for fold in protocol.folds(pool.trials):
        model = pretraining.fit(config, pool, fold.train)
        inference = Decoding("votes").inference(model)
        for one in fold.targets:
            lab = "SS-STM" if one.subject < _FIRST_MYO_READER else "Myo readings"
            trials = one.calibration, one.test
            for name, score in session_scores(model, pool, model.gestures, *trials, inference):
                for column in (lab, "Held out")[: 1 if "Whole" in name else 2]:
                    found[name][column].append(score)
    if not tune:
        model, ciil = emgjax.load("myo"), dataset_of("ciil", "ciil")
        inference = Decoding("votes", gestures=FOUR).inference(model)
        own = [t for t in ciil.trials if t.session == 1 and ciil.setup.gestures[t.gesture] in FOUR]
        for _, group in itertools.groupby(own, lambda trial: trial.subject):
            every = list(group)
            first, test = ([t for t in every if (t.repetition > 1) == x] for x in (False, True))
            for name, score in session_scores(model, ciil, FOUR, first, test, inference):
                found[name]["CIIL"].append(score)
    columns = "CIIL", "Held out", "Myo readings", "SS-STM"
    rows = (
        (name, *(percent(float(np.mean(own[x]))) if own[x] else "" for x in columns))
        for name, own in found.items()
    )
    print(aligned([("", *columns), *rows], text_columns=1))


if __name__ == "__main__":
    main("--tune" in sys.argv[1:])
