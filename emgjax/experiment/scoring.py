"""Scores one model on labelled recordings, or on ordinary activity, from outside its training."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import backend, console, files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.data.loader import Loader
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation import daily, results
from emgjax.evaluation.commands import FILE as COMMANDS_FILE
from emgjax.evaluation.regression import FILE as TARGETS_FILE
from emgjax.evaluation.results import Row
from emgjax.experiment import background as activity
from emgjax.experiment import new_trials, saving
from emgjax.experiment.loading import Source, reading_in
from emgjax.experiment.predictions import labelled
from emgjax.experiment.replay import Replayer
from emgjax.experiment.report import SIMULATED, scores_page
from emgjax.experiment.tally import Tally
from emgjax.experiment.workdir import write_page
from emgjax.model.model import Model
from emgjax.online.decisions import Decoding
from emgjax.online.timeline import Moment

_DECODING = ("gestures", "caution", "wake", "wake_ms", "sleep_ms")
_MARK = "<!-- emgjax evaluate --source -->\n"  # ends its reports, which alone are replaced


def score(
    given: PathLike | Model,
    source: PathLike | None,
    background: PathLike | None,
    output: PathLike | None,
    data_dir: PathLike | None,
    options: Mapping[str, Any],
) -> list[Row]:
    """Returns a row for each subject and session, and writes those and a report to `output`."""
    settings = {key: options[key] for key in _DECODING if options.get(key) is not None}
    decoding = Decoding("steady", **settings)
    reading = {key: value for key, value in reading_in(options).items() if key not in _DECODING}
    origin = Source(given, options, data_dir)
    if background is not None:
        activity.require_apart(background, source)
    target = None if output is None else _free_folder(output, (source, background), origin.path)
    model = origin.with_parts(origin.model)
    model.require_classes(background=background, **settings)
    if background is not None or settings.keys() - {"gestures"}:
        model.require_causal()
    kept, notes = list(map(model.gestures.index, decoding.kept(model))), list[str]()
    if source is None:
        loader, trials = origin.test_trials() or (None, [])
    else:
        loader = new_trials.read(model, files.local(source), reading)
        trials, notes = _test_trials(model, loader, source)
    wanted = {loader.gestures[label] for label in kept} if loader else set()
    if loader and kept and not (trials := [trial for trial in trials if trial.gesture in wanted]):
        raise InputError("There is no trial of those --gestures. Choose others.")
    for note in notes:
        console.say(f"Note: {note}")

    tally = _windows(model, loader, trials, kept) if loader else None
    rows, commands = tally.rows if tally else [], list[Row]()
    section = tally.traces() if tally and target else ""
    if model.grid.is_causal and kept:
        replayer = Replayer(model, decoding)
        unmeant = None if background is None else _unlearned(model, background, reading, notes)
        commands, sessions = replayer.scores(loader, trials, unmeant)
        rows = [row | own for row, own in zip(rows or [{}], sessions, strict=True)]
        counted = "the trials of rest" if background is None else "ordinary activity"
        section = daily.section(commands, replayer.caution, counted) if target else ""
    if target:
        windows = f"Windows of {model.window_ms:g} ms every {model.step_ms:g} ms, within trials"
        facts = {
            "Model": _name_of(origin),
            "Recordings": loader and f"{len(trials)} trials in {source or 'its test set'}",
            "Ordinary activity": background and str(background),
            "Gestures" if kept else "Targets": ", ".join(decoding.kept(model) or model.targets),
            "Examples": windows if model.window_ms else "Whole trials",
            "Preprocessing": model.preprocessing.describe(),
        }
        names = {model.numbers[label]: model.gestures[label] for label in kept}
        title = (
            f"{model.identity.variant} on {files.local(source or background or '').resolve().name}"
        )
        notes += loader.dataset.notes if loader else []
        shown = {key: text for key, text in facts.items() if isinstance(text, str)}
        scored = (rows, tally.confusions) if tally else ([], {})
        write_page(
            target / "report.html",
            scores_page(title, shown, *scored, names, notes, section) + _MARK,
        )
        tables = {TARGETS_FILE: [], **(tally.tables if tally else {})}
        for name, table in (tables | {"results.csv": rows, COMMANDS_FILE: commands}).items():
            (target / name).unlink(missing_ok=True)  # an earlier report's
            if table:
                files.write(target / name, results.to_csv(table).encode())
    return rows


def _name_of(origin: Source) -> str:
    if origin.path and origin.path == files.pretrained(origin.path.stem):
        return f"The pretrained model {origin.path.stem}"
    return str(origin.path or origin.model)


def _windows(
    model: Model, loader: Loader, trials: Sequence[TrialInfo], kept: Sequence[int]
) -> Tally:
    """Returns the scores of each session's windows."""
    sessions = {key: list(own) for key, own in itertools.groupby(trials, lambda trial: trial[:2])}
    network, size = model.network.build(), loader.size(sessions.values(), model.step_ms)
    weights, tally = network.own(model.network.weights), Tally(model.config, loader, model.numbers)
    numbers = np.vectorize(dict(zip(loader.gestures, model.numbers, strict=False)).get)

    @backend.jit
    def decide(weights: Any, examples: Any) -> jax.Array:
        logits = examples.map(lambda one: network.logits(weights, one.x, one.mask))
        is_kept = np.isin(range(logits.shape[1]), kept)[None]
        return logits if model.targets else jax.nn.softmax(logits, where=is_kept)

    for (subject, session), own in sessions.items():
        scaled = ((trial, model.network.scaler) for trial in own)
        outputs = np.asarray(
            decide(weights, loader.load(scaled, model.step_ms, size, testing=True))
        )
        made = labelled(loader, loader.movements(own, testing=True), outputs, model.step_ms)
        if isinstance(made, results.Predictions):
            made = made._replace(gesture=numbers(made.gesture), predicted=numbers(made.predicted))
        key = {"subject": subject, "session": session, "seed": model.identity.seed}
        tally.add(key | {"variant": model.identity.variant, "shots": model.identity.shots}, made)
    return tally


def _unlearned(
    model: Model, path: PathLike, reading: Mapping[str, Any], notes: list[str]
) -> Iterator[Iterator[Moment]]:
    """Yields the recordings that are not the model's own background or, failing those, all."""
    known, seen, count = model.statistics.background, 0, 0
    for number, moments in activity.recordings(model, path, reading):
        count += 1
        if known and number in known.recordings:
            seen += 1
        else:
            yield moments
    if not seen:
        return
    outcome = (
        "so its false commands there say nothing about new activity"
        if seen == count
        else "which are left out"
    )
    notes.append(f"The model has learned {seen} of {count} recordings as background, {outcome}.")
    console.say(f"Note: {notes[-1]}")
    if seen == count:
        yield from (moments for _, moments in activity.recordings(model, path, reading))


def _free_folder(output: PathLike, sources: Sequence[PathLike | None], origin: Path | None) -> Path:
    target = files.locate(output)
    saving.require_outside(target, origin)
    for source in (one for one in sources if one):
        files.require_outside(target, source, "--output")
    report = target / "report.html"
    if files.is_taken(target) and not (
        report.exists() and report.read_bytes().endswith(_MARK.encode())
    ):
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
            f"{source} has no trial of {', '.join(model.gestures or model.targets)} that is as "
            f"long as a window.{hint} Give the gestures the names of the training."
        )
    learned = set(model.learned)
    unseen = [trial for trial in trials if not learned & new_trials.digests(loader, trial)]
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
