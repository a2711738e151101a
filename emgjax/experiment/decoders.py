"""Fits the steady decoder to each classifier, on held-out training trials."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax._base import backend, console, precision
from emgjax.data.protocols import Fold, Trials
from emgjax.data.records.dataset import REST
from emgjax.engine import hosts
from emgjax.engine.cohort import Cohort
from emgjax.experiment.loading import DECODERS_FILE, decoder_key
from emgjax.experiment.manifest import classifiers
from emgjax.experiment.plan import Plan
from emgjax.experiment.signal_statistics import grid_of
from emgjax.experiment.workdir import Workdir
from emgjax.methods.arm import Arm
from emgjax.methods.trained import Entry, Trained
from emgjax.nn import backbones
from emgjax.online import steady


def fit(
    folder: Workdir,
    plan: Plan,
    config: ConfigDict,
    arms: Sequence[Arm],
    train: Callable[[Cohort], Sequence[Arm]],
) -> None:
    """Fits on the validation trials. A continuous task without those first trains once more."""
    loader, again = plan.loader, not config.protocol.hold_out
    is_causal = grid_of(config, loader).is_causal
    is_wanted = config.continuous.fit_decoder if "continuous" in config else not again
    is_wanted &= not loader.targets
    if not is_causal or not is_wanted or any(hosts.gather((folder.path / DECODERS_FILE).exists())):
        return
    held_out = {fold.name: fold.validation for fold in plan.chosen}
    if again:
        console.say("Training again without the validation trials, to fit the decoder on those.")
        pairs = [_holding_out(fold, config.protocol.validation_repetitions) for fold in plan.folds]
        held_out = {fold.name: held for fold, held in pairs if fold.name in held_out}
        folds = [fold for fold, _ in pairs]
        chosen = [fold for fold in folds if held_out.get(fold.name)]
        cohort = functools.partial(Cohort.of, folds=folds, loader=loader)
        arms = train(cohort(chosen, config, folder.path / "holdout")) if chosen else ()
    entries = [
        entry
        for entry in classifiers(folder, arms)
        if held_out[entry["fold"]] and not entry["takes_imu"]
        if not any(target[2] for target in entry["targets"])
    ]
    trained = Trained(config, loader.layout, folder.path, {}, {}, lambda: loader)
    shares = hosts.gather(dict(_fitted(trained, hosts.share(entries), held_out)))
    folder.write(DECODERS_FILE, {"sharpness": {k: v for share in shares for k, v in share.items()}})
    hosts.gather()


def _holding_out(fold: Fold, repetitions: Sequence[int]) -> tuple[Fold, Trials]:
    """Holds out those repetitions, or else the last. Every gesture keeps a trial to train on."""
    if not fold.targets:
        return fold, ()
    present = {trial.repetition for trial in fold.train}
    wanted = present & set(repetitions) or {
        max(t.repetition for t in fold.train if t.gesture != REST)
    }
    kept = {trial.gesture for trial in fold.train if trial.repetition not in wanted}
    held = tuple(t for t in fold.train if t.repetition in wanted and t.gesture in kept)
    train = tuple(t for t in fold.train if t.repetition not in wanted or t.gesture not in kept)
    uncalibrated = dataclasses.replace(fold.targets[0], shots=0, calibration=())
    return dataclasses.replace(fold, train=train, targets=(uncalibrated,)), held


def _fitted(
    trained: Trained, entries: Sequence[Entry], held_out: dict[str, Trials]
) -> Iterator[tuple[str, float]]:
    loader, step_ms = trained.loader, trained.config.task.step_ms
    size = loader.size(held_out.values(), step_ms)

    @functools.cache
    def program(section: str) -> Callable[..., Any]:
        logits = backbones.classifier(json.loads(section), trained.layout).logits
        return backend.jit(
            lambda weights, some: some.map(lambda one: logits(weights, one.x, one.mask))
        )

    for entry in entries:
        trials = held_out[entry["fold"]]
        examples = trained.examples(entry, trials, step_ms, size=size)
        weights = trained.network(entry).own(trained.result(entry["weights"]))
        with precision.full():
            logits = np.asarray(program(json.dumps(entry["model"]))(weights, examples))
        # Where a window or its filters still hold what came before, an error is no overconfidence.
        starts = np.concatenate([loader.starts(t, step_ms) - loader.lookback(t) for t in trials])
        is_settled = starts >= loader.continuous * trained.layout.samples
        rows = np.flatnonzero(is_settled & (examples.label[: len(starts)] >= 0))
        if len(rows):
            yield (
                decoder_key(entry),
                steady.fitted_inverse_temperature(logits[rows], examples.label[rows]),
            )
