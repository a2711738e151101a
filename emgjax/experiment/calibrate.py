"""A new model from an old one and a few labelled trials, or some unlabelled use."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import backend, console, files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.data.host_windows import unlabelled_windows
from emgjax.data.loader import Loader
from emgjax.data.protocols import Fold, Target
from emgjax.data.records.trial import TrialInfo
from emgjax.engine.cohort import Cohort
from emgjax.experiment import background as activity
from emgjax.experiment import new_trials, saving, signal_statistics
from emgjax.experiment.loading import Source, reading_in
from emgjax.io.readers import words
from emgjax.methods import calibration
from emgjax.model import closed_form
from emgjax.model.model import Model, verdict
from emgjax.online import inputs, predict


def calibrate(
    workdir: PathLike | Model,
    source: PathLike | None,
    output: PathLike | None,
    *,
    data_dir: PathLike | None = None,
    unlabelled: bool = False,
    geometry: str | None = None,
    rest: str | None = None,
    background: PathLike | None = None,
    **options: Any,
) -> Any:
    """Adapts a model to a new day or person, in the way of the method that trained it.

    Args:
        workdir: A workdir, a model file or a `Model`. It is only read.
        source: Labelled trials of all or some of the gestures, as your own recordings or as files
            of the experiment's data set, or a regressor's recordings with their targets. All count.
        output: A new model file, if it ends in `.emgjax`, or else a new workdir.
        data_dir: Where a workdir's prepared data set is, if it has moved.
        unlabelled: Takes recordings of ordinary use, and looks at no label. It keeps the old
            model, and says so, unless the new one clearly fits the known gestures better.
        geometry: How the electrodes lie: `"ring"`, `"ring:1-8/9-16"`, `"grid:16x4"` or `"none"`.
            By default, as in training.
        rest: The gesture that is a relaxed arm, if its name does not say so. The output keeps it.
        background: Recordings of ordinary activity, which it learns to ignore. The source may
            then be None.
        **options: Which model: `variant`, `subject`, `seed`, `session`, `shots`. How to read the
            files: as for `inspect`.

    Returns:
        The path of the output or, without one, the new `Model`.
    """
    if source is None and (background is None or unlabelled):
        raise InputError("Give --source the recordings to calibrate on, or only --background.")
    if not all(isinstance(one, str | os.PathLike | None) for one in (source, background)):
        raise InputError("The source must be a path. For arrays, use `Classifier.calibrate`.")
    if background is not None:
        activity.require_apart(background, source)
    origin = Source(workdir, options, data_dir)
    origin.model.require_classes(unlabelled=unlabelled, geometry=geometry, background=background)
    reading = reading_in(options)
    target = None if output is None else saving.free_output(output, origin.path)
    for folder in (source, background):
        if target and folder:
            files.require_outside(target, folder, "--output")
    model = origin.with_parts(origin.model.with_rest(rest))
    if source is None:
        model = dataclasses.replace(
            origin.whole().with_rest(rest), calibration=model.calibration or {}
        )
    elif unlabelled:
        model = _without_labels(origin.with_memory(model, geometry), files.local(source), reading)
    else:
        origin.require_plugins("method", "augmentation", "data set")
        model = _with_labels(model, origin, files.local(source), reading, geometry)
    if background is not None:
        model = activity.learned(model, background, reading)
    return saving.save(model, target) if target else model


def _with_labels(
    model: Model, origin: Source, source: Path, reading: Mapping[str, Any], geometry: str | None
) -> Model:
    loader = new_trials.read(model, source, reading)
    trials, is_complete = _calibration_trials(model, loader, source)
    counts = (sum(trial.gesture == one for trial in trials) for one in loader.gestures)
    used = {"data": loader.dataset.fingerprint, "trials": [trial.id for trial in trials]}
    shots = min(filter(None, counts))
    cohort = _cohort(model.in_new_session(shots, used), loader, trials)
    windows = cohort.labelled_trials(cohort.runs[0])
    if is_complete and not calibration.is_closed_form(model):
        new = calibration.by_its_method(model, cohort, windows, geometry)
    else:
        new = calibration.in_closed_form(origin.with_memory(model, geometry), windows)
    statistics = (
        signal_statistics.Collector(model.config, loader).of(trials) if is_complete else None
    )
    learned = {*model.learned, *(loader.dataset.digests[trial.record] for trial in trials)}
    statistics = (statistics or new.statistics)._replace(background=new.statistics.background)
    new = dataclasses.replace(new, statistics=statistics, learned=tuple(sorted(learned)))
    return new.in_new_session(shots, used)


def _without_labels(model: Model, source: Path, reading: Mapping[str, Any]) -> Model:
    recordings: Iterable[Iterable[np.ndarray]]
    if loader := new_trials.of_its_data_set(model, source, reading):
        _require_one_subject(loader, source)
        trials = new_trials.recorded(model, loader)
        recordings = [unlabelled_windows(loader, trials, model.step_ms, model.identity.seed)]
        used: dict[str, Any] = {"data": loader.dataset.fingerprint}
    else:
        used = {"files": []}

        def signals() -> Iterable[Any]:
            for name, rate_hz, chunks in inputs.of_folder(model, source, reading):
                used["files"].append(name)
                yield inputs.moments_of(model, rate_hz, chunks)

        recordings = predict.sound_stretches(model, signals())
    found = closed_form.unlabelled(model.network, recordings, model.step_ms)
    console.say(verdict(found))
    return model.after_unlabelled(found, used)


def _calibration_trials(model: Model, loader: Loader, source: Path) -> tuple[list[TrialInfo], bool]:
    """Returns the usable trials, and whether every gesture has one."""
    _require_one_subject(loader, source)
    trials, others, notes = new_trials.usable(model, loader)
    if model.targets:
        _require_targets(loader, trials, model.step_ms, source)
        return trials, True
    have = {trial.gesture for trial in trials}
    pairs = zip(model.gestures, loader.gestures, strict=True)
    lacking = ", ".join(name for name, number in pairs if number not in have)
    # Other names beside missing ones are more likely a slip than a choice, unless the
    # gestures were not the user's to choose.
    is_slip = others and model.network.turns is None
    if lacking and (is_slip or not trials or not model.window_ms):
        hint = f" It has {', '.join(others)}, which the model does not know." if others else ""
        raise InputError(
            f"{source} has no trial of {lacking} that is as long as a window.{hint} "
            "Record its gestures under its names."
        )
    if lacking:
        inferred = "How those have changed is inferred from the other gestures."
        notes.append(f"{source} has no trial of {lacking}. {inferred}")
    for note in notes:
        console.say(f"Note: {note}")
    return trials, not lacking


def _require_targets(loader: Loader, trials: list[TrialInfo], step_ms: float, source: Path) -> None:
    """Names the targets that do not vary in the new trials, and raises if none does."""
    if not trials:
        raise InputError(f"{source} has no trial as long as a window. Give longer recordings.")
    values = np.concatenate([loader.values(trial, step_ms) for trial in trials])
    is_flat = ~(np.fmin.reduce(values) < np.fmax.reduce(values))
    names = words.listed(np.array(loader.target_names)[is_flat])
    if is_flat.all():
        raise InputError(f"{names} is constant or missing in {source}. Record it as it varies.")
    if is_flat.any():
        console.say(f"Note: {names} is constant or missing in {source}, so it may be forgotten.")


def _require_one_subject(loader: Loader, source: Path) -> None:
    if len({trial.subject for trial in loader.dataset.trials}) > 1:
        raise InputError(f"{source} holds several subjects. Give --source the trials of one.")


def _cohort(model: Model, loader: Loader, trials: list[TrialInfo]) -> Cohort:
    """Returns a cohort in memory, with one run that calibrates on the trials."""
    config, identity = model.config, model.identity
    config.engine.mesh = "auto"  # the stored one is that of the machine that trained
    config.engine.bfloat16 = bool(config.engine.bfloat16) and backend.has_bfloat16()
    target = Target(identity.subject, identity.session, identity.shots, loader.align(trials), ())
    folds = [Fold(identity.fold, (), (), (target,))]
    return Cohort.of(folds, config, folds=folds, loader=loader, workdir=None).calibration()
