"""From a config and a data set's index to folds and classes, with every check that needs both."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax.configs.tasks import OWN_DATA
from emgjax.data import conditions, duplicates
from emgjax.data.continuous import Continuous, WithTargets
from emgjax.data.loader import Loader, store_for
from emgjax.data.protocols import Fold, Protocol
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.io.readers.words import listed
from emgjax.model import rest
from emgjax.signal.preprocessing import Preprocessing

_MOST_UPSAMPLING = 16


@dataclasses.dataclass(frozen=True)
class Plan:
    """The folds of an experiment, the loader of their trials, and notes for the report."""

    loader: Loader
    folds: list[Fold]  # all that the data set has
    chosen: list[Fold]  # those of the subjects that are tested
    notes: list[str]

    def to_json(self) -> dict[str, Any]:
        def ids(trials: Sequence[TrialInfo]) -> list[str]:
            return [trial.id for trial in trials]

        folds = {
            fold.name: {
                "train": ids(fold.train),
                "validation": ids(fold.validation),
                "targets": [
                    {
                        "subject": target.subject,
                        "session": target.session,
                        "shots": target.shots,
                        **({"condition": target.condition} if target.condition else {}),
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
    chain = Preprocessing(**config.preprocess)
    if (
        chain.electrodes
        and not 1 <= min(chain.electrodes) <= max(chain.electrodes) <= dataset.setup.channels
    ):
        raise InputError(
            f"preprocess.electrodes cannot be {chain.electrodes}. {dataset.name} has electrodes 1 "
            f"to {dataset.setup.channels}."
        )
    if chain.resample_hz > _MOST_UPSAMPLING * dataset.setup.rate_hz:
        raise InputError(
            f"preprocess.resample_hz cannot be {chain.resample_hz:g}. The limit is "
            f"{_MOST_UPSAMPLING} times the signal's {dataset.setup.rate_hz:g} Hz. Lower it."
        )
    return task_loader(config, dataset, chain, classes)


def task_loader(
    config: ConfigDict, dataset: Dataset, chain: Preprocessing, classes: Sequence[int]
) -> Loader:
    task, store = config.task, store_for(config.engine.host_memory_gb)
    together = task.rest and task.filter_with_neighbours
    loader = Loader(dataset, chain, classes, task.window_ms, with_neighbours=together, store=store)
    if "regression" in config:
        dataset, memory_ms = _task_view(config, dataset), config.regression.memory_ms
        own: dict[str, Any] = {"with_neighbours": True, "memory_ms": memory_ms}
        columns = tuple(range(len(dataset.setup.targets)))
        return dataclasses.replace(loader, dataset=dataset, targets=columns, **own)
    if "continuous" not in config:
        return loader
    joined: dict[str, Any] = {"with_neighbours": True, "continuous": True}
    dataset, late_ms = _task_view(config, dataset), config.continuous.late_ms
    return dataclasses.replace(loader, dataset=dataset, late_ms=late_ms, **joined)


def _task_view(config: ConfigDict, dataset: Dataset) -> Dataset:
    """Returns the data set as uninterrupted recordings, if the task takes those."""
    if "regression" in config and not isinstance(dataset, WithTargets):
        return WithTargets(dataset)
    is_ready = "continuous" not in config or isinstance(dataset, Continuous)
    return dataset if is_ready else Continuous(dataset)


def make_plan(config: ConfigDict, dataset: Dataset) -> Plan:
    dataset = _task_view(config, dataset)
    if "continuous" in config and (
        not config.task.window_ms or Preprocessing(**config.preprocess).looks_ahead
    ):
        raise InputError(
            f"{config.task.name} is scored as a stream, which takes windows and causal filters. "
            "Set --config.task.window_ms=200 and --config.preprocess.zero_phase=false."
        )
    protocol, notes = Protocol(**config.protocol), list(dataset.notes)
    trials = _usable_trials(config, dataset, notes)
    folds = protocol.folds(trials)
    if protocol.condition:
        valued = set(itertools.chain(*conditions.grouped(trials, protocol.condition).values()))
        if lacking := [trial.id for trial in trials if trial not in valued]:
            notes.append(f"Left out, for want of a {protocol.condition}: {listed(lacking)}.")
    donors = {fold.train[0].subject for fold in folds if not fold.targets}
    # Classes come from what may be learned from, so that no test label shapes a network.
    classes = sorted(
        {trial.gesture for fold in folds if fold.targets for trial in _learned_from(fold)}
    )
    found = {trial.subject for trial in dataset.trials} - set(config.task.without_subjects)
    if (donors and not set(config.subjects or found) - donors) or donors & set(config.subjects):
        raise InputError(
            f"Subject {_listed(donors)} only trains the generator in this task. Choose other "
            "subjects, or lower --config.protocol.donor_share."
        )
    found -= donors
    usable = {subject for fold in folds for subject in fold.subjects}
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
        if protocol.condition and unusable <= {t.subject for fold in folds for t in fold.train}:
            notes.append(f"Subject {_listed(unusable)} is only trained on.")
        else:
            notes.append(f"{problem} It is left out.")
    tested = _without_duplicates(config, folds, dataset, notes)
    chosen = [fold.tested_on(config.subjects or found) for fold in tested]
    chosen = [fold for fold in chosen if fold.targets]
    if len(classes) < 2 and "regression" not in config:
        raise InputError("The training trials hold one gesture. A classifier needs two or more.")
    for fold in chosen:
        if protocol.hold_out and not fold.validation:
            raise InputError(f"{fold.name} has no validation trial. {needs}")
        notes += _shortfalls(fold, protocol, set(classes))
    loader = make_loader(config, dataset, classes)
    names = [loader.setup.gestures[gesture] for gesture in classes]
    if loader.targets:
        notes += _unusable_targets(loader, chosen, config.task.train_step_ms)
    elif config.task.dataset in OWN_DATA and rest.find(config.task, classes, names) is None:
        notes.append(rest.NO_REST)
    folds, chosen = ([fold.map_untested(loader.align) for fold in some] for some in (folds, chosen))
    return Plan(loader, folds, chosen, list(dict.fromkeys(notes)))


def _without_duplicates(
    config: ConfigDict, folds: list[Fold], dataset: Dataset, notes: list[str]
) -> list[Fold]:
    if not config.task.drop_duplicates:
        return folds
    kept, copies = duplicates.without_duplicates(folds, dataset)
    wanted = set(config.subjects) or {subject for fold in folds for subject in fold.subjects}
    named = duplicates.describe({t: copy for t, copy in copies.items() if t.subject in wanted})
    notes += named
    if untested := wanted - {subject for fold in kept for subject in fold.subjects}:
        problem = f"Subject {_listed(untested)} has no test trial that is not such a copy"
        if untested == wanted:
            raise InputError(
                f"{' '.join(named)} {problem}. Take the copies out of the source, or test other "
                "subjects."
            )
        notes.append(f"{problem}, and gets no score.")
    return kept


def _usable_trials(config: ConfigDict, dataset: Dataset, notes: list[str]) -> list[TrialInfo]:
    wanted, recorded = set(config.task.gestures), {trial.gesture for trial in dataset.trials}
    if wanted - recorded:
        raise InputError(
            f"The task needs gesture {_listed(wanted - recorded)}, which the data lacks. Give "
            "--source with all exercises, or choose others with --config.task.gestures."
        )
    sessions = {trial.session for trial in dataset.trials}
    if absent := set(config.task.sessions) - sessions:
        raise InputError(
            f"The task needs session {_listed(absent)}, but the data has {_listed(sessions)}. "
            "Give --source with more files, or choose others with --config.task.sessions."
        )
    wanted, sessions = wanted or recorded, set(config.task.sessions) or sessions
    trials = duplicates.originals(dataset, notes) if config.task.drop_duplicates else dataset.trials
    trials = [t for t in trials if t.gesture in wanted and t.session in sessions]
    trials = [trial for trial in trials if trial.subject not in config.task.without_subjects]
    if config.task.rest:
        # Before a trial of the user's own may lie another gesture.
        if (not dataset.rests and "continuous" not in config) or dataset.name == "own":
            raise InputError(f"{dataset.name} has no rest to add. Set --config.task.rest=false.")
        records = {trial.record for trial in trials}
        trials += [one for one in dataset.rests if one.record in records]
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


def _unusable_targets(loader: Loader, folds: Sequence[Fold], step_ms: float) -> list[str]:
    """Returns a note on targets that are constant in training. Raises if nothing can be learned."""
    notes, names = [], np.array(loader.target_names)
    for fold in folds:
        values = np.concatenate([loader.values(trial, step_ms) for trial in fold.train])
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        where = f"in the training trials of {fold.name}"
        if len(empty := names[np.isnan(low)]):
            raise InputError(f"{listed(empty)} has no value {where}. Leave it out of --targets.")
        if len(constant := names[low == high]) == len(names):
            raise InputError(f"{listed(constant)} is constant {where}. Name --targets that vary.")
        if len(constant):
            notes.append(f"{listed(constant)} is constant {where}, and is predicted as that value.")
    return notes


def _learned_from(fold: Fold) -> list[TrialInfo]:
    return [*fold.train, *(trial for target in fold.targets for trial in target.calibration)]


def _shortfalls(fold: Fold, protocol: Protocol, classes: set[int]) -> list[str]:
    """Returns a note for each set of gestures that a fold cannot train, calibrate or test."""
    notes = []
    tested = {trial.gesture for target in fold.targets for trial in target.test}
    trained = {trial.gesture for trial in fold.train}
    if unseen := tested - trained:
        notes.append(f"{fold.name} is tested on gesture {_listed(unseen)} but not trained on it.")
    for target in fold.targets:
        where = f"Session {target.session} of subject {target.subject}"
        where += f", at {protocol.condition} {target.condition}," * bool(target.condition)
        untested = classes - {trial.gesture for trial in target.test}
        if untested and protocol.across != "repetitions":
            notes.append(f"{where} has no test trial of gesture {_listed(untested)}.")
        if target.shots and (lacking := classes - {trial.gesture for trial in target.calibration}):
            notes.append(f"{where} has no calibration trial of gesture {_listed(lacking)}.")
    if protocol.across == "repetitions" and (absent := classes - tested - trained):
        notes.append(f"{where} lacks gesture {_listed(absent)}.")
    new = [target for target in fold.targets if target.condition != (fold.trained_on or None)]
    sessions = {(target.subject, target.session, target.condition) for target in new}
    if not protocol.tune and len(new) < len(sessions) * len(protocol.shots):
        notes.append(f"A session of {fold.name} has too few trials for every number of shots.")
    return notes


def _listed(numbers: set[int]) -> str:
    return ", ".join(map(str, sorted(numbers)))
