"""Scores one model on labelled recordings that are no part of its experiment."""

import collections
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import backend, console, files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.data.loader import Loader
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation import results
from emgjax.evaluation.results import Predictions, Row
from emgjax.experiment import new_trials, saving
from emgjax.experiment.loading import Source, reading_in
from emgjax.experiment.report import SIMULATED, scores_page
from emgjax.model.model import Model

_MARK = b"<!-- emgjax evaluate --source -->\n"  # ends its reports, which alone are replaced


def score(
    given: PathLike | Model,
    source: PathLike,
    output: PathLike | None,
    data_dir: PathLike | None,
    options: Mapping[str, Any],
) -> list[Row]:
    """Returns a row for each subject and session, and writes those and a report to `output`."""
    origin = Source(given, options, data_dir)
    target = None if output is None else _free_folder(output, source, origin.path)
    model = origin.with_parts(origin.model)
    loader = new_trials.read(model, files.local(source), reading_in(options))
    trials, notes = _test_trials(model, loader, source)
    for note in notes:
        console.say(f"Note: {note}")

    sessions = {key: list(own) for key, own in itertools.groupby(trials, lambda trial: trial[:2])}
    predict = _predicting(model, loader, list(sessions.values()))
    identity, rows, confusion = model.identity, [], collections.Counter[tuple[int, int]]()
    for (subject, session), own in sessions.items():
        made = predict(own)
        key = {"subject": subject, "session": session, "seed": identity.seed}
        key |= {"variant": identity.variant, "shots": identity.shots}
        rows.append(key | results.scores(made, model.numbers))
        confusion.update(zip(made.gesture.tolist(), made.predicted.tolist(), strict=True))
    if target:
        windows = f"Windows of {model.window_ms:g} ms every {model.step_ms:g} ms, within trials"
        facts = {
            "Model": str(origin.path or model),
            "Recordings": f"{len(trials)} trials in {source}",
            "Examples": windows if model.window_ms else "Whole trials",
            "Preprocessing": model.preprocessing.describe(),
        }
        names = dict(zip(model.numbers, model.gestures, strict=True))
        title = f"{identity.variant} on {files.local(source).resolve().name}"
        confusions = {(identity.variant, identity.shots): confusion}
        page = scores_page(title, facts, rows, confusions, names, notes + loader.dataset.notes)
        files.write(target / "report.html", page.encode() + _MARK)
        files.write(target / "results.csv", results.to_csv(rows).encode())
    return rows


def _free_folder(output: PathLike, source: PathLike, origin: Path | None) -> Path:
    target = files.locate(output)
    saving.require_outside(target, origin)
    files.require_outside(target, source, "--output")
    report = target / "report.html"
    if files.is_taken(target) and not (report.exists() and report.read_bytes().endswith(_MARK)):
        raise InputError(f"{target} is taken, and stays as it is. Name a new --output.")
    return target


def _test_trials(
    model: Model, loader: Loader, source: PathLike
) -> tuple[list[TrialInfo], list[str]]:
    """Returns the trials to score, and notes on those that are not and on what scores mean."""
    trials, others, notes = new_trials.usable(model, loader)
    if not trials:
        hint = f" It has {', '.join(others)}." if others else ""
        raise InputError(
            f"{source} has no trial of {', '.join(model.gestures)} that is as long as a window."
            f"{hint} Give the gestures the names of the training."
        )
    learned = set(model.learned)
    unseen = [trial for trial in trials if loader.dataset.digests[trial.record] not in learned]
    if not unseen:
        notes.append(
            "The model has learned from every one of these trials, so the scores say nothing "
            "about new recordings."
        )
    elif seen := len(trials) - len(unseen):
        notes.append(f"The model has learned from {seen} of the trials, which are left out.")
    if not model.knows_all_learned:
        notes.append(
            "The model does not know all the trials that it learned from. If the source has any "
            "of them, the scores are too high."
        )
    if loader.setup.simulated:
        notes.append(SIMULATED)
    if model.preprocessing.looks_ahead:
        notes.append("The filters look ahead in time, so the model cannot run live.")
    return unseen or trials, notes


def _predicting(
    model: Model, loader: Loader, groups: Sequence[Sequence[TrialInfo]]
) -> Callable[[Sequence[TrialInfo]], Predictions]:
    """Returns a function that classifies the windows of one of the groups of trials."""
    network, size = model.network.build(), loader.size(groups, model.step_ms)
    weights, numbers = network.own(model.network.weights), np.array(model.numbers)

    @backend.jit
    def decide(weights: Any, examples: Any) -> jax.Array:
        return jax.nn.softmax(examples.map(lambda one: network.logits(weights, one.x, one.mask)))

    def predict(trials: Sequence[TrialInfo]) -> Predictions:
        scaled = ((trial, model.network.scaler) for trial in trials)
        examples = loader.load(scaled, model.step_ms, size, testing=True)
        probabilities = np.asarray(decide(weights, examples))[: examples.count]
        true, best = numbers[examples.label[: examples.count]], probabilities.argmax(1)
        unused = np.zeros(0)
        return Predictions(unused, unused, true, numbers[best], probabilities.max(1), probabilities)

    return predict
