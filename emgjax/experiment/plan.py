"""From a config and a data set's index to folds and classes, with every check that needs both."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ml_collections import ConfigDict

from emgjax.data.dataset import Dataset
from emgjax.data.loader import Loader
from emgjax.data.protocols import Fold, Protocol
from emgjax.data.trial import TrialInfo
from emgjax.errors import InputError
from emgjax.signal.preprocessing import Preprocessing


@dataclasses.dataclass(frozen=True)
class Plan:
    loader: Loader
    folds: list[Fold]  # all that the data set has
    chosen: list[Fold]
    notes: list[str]

    def to_json(self) -> dict[str, Any]:
        def ids(trials: Sequence[TrialInfo]) -> list[str]:
            return [trial.id for trial in trials]

        folds = {
            fold.name: {
                "subject": fold.subject,
                "train": ids(fold.train),
                "validation": ids(fold.validation),
                "targets": [
                    {
                        "session": target.session,
                        "shots": target.shots,
                        "calibration": ids(target.calibration),
                        "test": ids(target.test),
                    }
                    for target in fold.targets
                ],
            }
            for fold in self.chosen
        }
        return {"classes": list(self.loader.gestures), "notes": self.notes, "folds": folds}


def make_loader(config: ConfigDict, dataset: Dataset, classes: Sequence[int]) -> Loader:
    return Loader(dataset, Preprocessing(**config.preprocess), classes, config.task.window_ms)


def make_plan(config: ConfigDict, dataset: Dataset) -> Plan:
    protocol, notes = Protocol(**config.protocol), list(dataset.notes)
    trials = _usable_trials(config, dataset, notes)
    folds = protocol.folds(trials)
    found, usable = {t.subject for t in dataset.trials}, {fold.subject for fold in folds}
    needs = f"{protocol.describe()} Give --source with those recordings, or change the protocol."
    if missing := set(config.subjects) - found:
        raise InputError(
            f"The data has no subject {_listed(missing)}; it has {_listed(found)}. "
            "Choose among those with --config.subjects, or give --source with more files."
        )
    if unusable := set(config.subjects or found) - usable:
        problem = f"Subject {_listed(unusable)} lacks the trials to train or to test on."
        if config.subjects or not usable:
            raise InputError(f"{problem} {needs}")
        notes.append(f"{problem} It is left out.")
    chosen = [fold for fold in folds if fold.subject in (config.subjects or found)]
    # Classes come from what may be learned from, so that no test label shapes a network.
    classes = sorted({trial.gesture for fold in folds for trial in _learned_from(fold)})
    if len(classes) < 2:
        raise InputError("The training trials hold one gesture. A classifier needs two or more.")
    for fold in chosen:
        if protocol.hold_out and not fold.validation:
            raise InputError(f"{fold.name} has no validation trial. {needs}")
        notes += _shortfalls(fold, protocol)
    return Plan(make_loader(config, dataset, classes), folds, chosen, notes)


def _usable_trials(config: ConfigDict, dataset: Dataset, notes: list[str]) -> list[TrialInfo]:
    wanted, recorded = set(config.task.gestures), {trial.gesture for trial in dataset.trials}
    if wanted - recorded:
        raise InputError(
            f"The task needs gesture {_listed(wanted - recorded)}, which the data lacks. Give "
            "--source with all exercises, or choose others with --config.task.gestures."
        )
    trials = [trial for trial in dataset.trials if trial.gesture in (wanted or recorded)]
    loader = make_loader(config, dataset, ())
    window = loader.layout.samples
    short = [trial for trial in trials if loader.length(trial) < window]
    if len(short) == len(trials):
        raise InputError(
            f"No trial is as long as a window of {config.task.window_ms:g} ms. "
            "Lower --config.task.window_ms."
        )
    if short:
        notes.append(
            f"{len(short)} of {len(trials)} trials are shorter than a window and left out, "
            f"such as {short[0].id}."
        )
    return [trial for trial in trials if loader.length(trial) >= window]


def _learned_from(fold: Fold) -> list[TrialInfo]:
    return [*fold.train, *(trial for target in fold.targets for trial in target.calibration)]


def _shortfalls(fold: Fold, protocol: Protocol) -> list[str]:
    notes = []
    tested = {trial.gesture for target in fold.targets for trial in target.test}
    if unseen := tested - {trial.gesture for trial in fold.train}:
        notes.append(f"{fold.name} is tested on gesture {_listed(unseen)} but not trained on it.")
    sessions = {target.session for target in fold.targets}
    if not protocol.tune and len(fold.targets) < len(sessions) * len(protocol.shots):
        notes.append(f"A session of {fold.name} has too few trials for every number of shots.")
    return notes


def _listed(numbers: set[int]) -> str:
    return ", ".join(map(str, sorted(numbers)))
