"""A new workdir from an old one and a few labelled trials, or some unlabelled use."""

import dataclasses
import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import backend, console, files
from emgjax._base.errors import InputError
from emgjax.configs.tasks import OWN_DATA
from emgjax.data.loader import Loader
from emgjax.data.own.trials import NO_LABELS, plan_trials
from emgjax.data.performed import joined, performed
from emgjax.data.protocols import Fold, Target
from emgjax.data.records.dataset import REST, Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.engine.cohort import Cohort
from emgjax.engine.runs import Run
from emgjax.experiment import profiles, recalling
from emgjax.experiment.plan import task_loader
from emgjax.experiment.recalling import Successor
from emgjax.experiment.workdir import Workdir
from emgjax.io.fetching.source import find_files
from emgjax.io.readers import formats, words
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.survey import Survey
from emgjax.methods import METHODS, adapting
from emgjax.methods.adaptable import MEMORY, Adaptable, has_a_head
from emgjax.model.model import CHOICES, Model, PathLike
from emgjax.nn import backbones
from emgjax.online import unlabelled as use
from emgjax.tfds_builders import BUILDERS, prepare_offline


def calibrate(
    workdir: PathLike,
    source: PathLike,
    output: PathLike,
    *,
    data_dir: PathLike | None = None,
    unlabelled: bool = False,
    geometry: str | None = None,
    rest: str | None = None,
    **options: Any,
) -> Path:
    """Adapts a classifier to a new day or person, in the way of the method that trained it.

    Args:
        workdir: A finished experiment, or a calibrated one. It is only read.
        source: Labelled trials of all or some of the gestures, as your own recordings or as files
            of the experiment's data set. All of them are used.
        output: A new folder, which `predict`, `Stream`, `export` and `calibrate` then take.
        data_dir: Where the prepared trials are kept.
        unlabelled: Takes recordings of ordinary use, and looks at no label. It keeps the old
            model, and says so, unless the new one clearly fits the known gestures better.
        geometry: How the electrodes lie: `"ring"`, `"ring:1-8/9-16"`, `"grid:16x4"` or `"none"`.
            By default, as in training.
        rest: The gesture that is a relaxed arm, if its name does not say so. The output keeps it.
        **options: Which model: `variant`, `subject`, `seed`, `session`, `shots`. How to read the
            files: as for `inspect`.

    Returns:
        The path of the output.
    """
    target, model = recalling.free_output(workdir, output), Model(workdir, options)
    files.require_outside(target, source, "--output")
    model.remember_rest(rest)
    reading = {key: value for key, value in options.items() if key not in CHOICES}
    recalled = functools.partial(recalling.recalled, model, geometry, data_dir)
    if unlabelled:
        _without_labels(model, recalled(), files.local(source), target, data_dir, reading)
        return target
    model.folder.require_plugins("method", "augmentation", "data set")
    loader = _loader(model, _prepared(model, files.local(source), data_dir, reading), source)
    trials, lacking = _usable(loader, model, source)
    counts = (sum(trial.gesture == one for trial in trials) for one in loader.gestures)
    remembers = MEMORY in model.entry["parts"] or backbones.PLACED in model.entry["model"]
    with recalling.successor(model, target, min(filter(None, counts))) as new:
        if lacking:
            new.keep_the_profile()
        elif profile := profiles.Profiler(model.config, loader).profile(trials):
            profile.save(profiles.path_of(new.folder, new.entry))
        if lacking or remembers:
            step_ms = model.config.task.step_ms
            today, found = recalled().labelled(performed(loader, loader.learned(trials), step_ms))
            if found.placement:
                console.say(f"Note: {found.memory.placements.describe(found.placement)}.")
            new.take(today)
            new.add_the_next_day(today)
        else:
            _by_its_method(model, loader, trials, new, geometry)
        new.finish({"data": loader.dataset.fingerprint, "trials": [trial.id for trial in trials]})
    return target


def _without_labels(
    model: Model,
    before: Adaptable,
    source: Path,
    target: Path,
    data_dir: Any,
    reading: dict[str, Any],
) -> None:
    step_ms, used = model.config.task.step_ms, dict[str, Any]()
    recordings: Iterable[Iterable[np.ndarray]]
    if dataset := _of_its_data_set(model, source, data_dir, reading):
        loader = _loader(model, dataset, source)
        trials, used["data"] = _recorded(loader, model, source), dataset.fingerprint
        recordings = [joined(loader, trials, step_ms, model.entry["seed"])]
    else:
        recordings = use.Recordings(model, source, reading)
        used["files"] = recordings.names
    _, found = before.unlabelled(recordings, step_ms)
    console.say(recalling.verdict(found))
    recalling.save_unlabelled(model, before, found, target, used)


def _of_its_data_set(
    model: Model, source: Path, data_dir: Any, reading: dict[str, Any]
) -> Dataset | None:
    name, options = model.config.task.dataset, dict(model.config.task.options)
    pattern = "" if name in OWN_DATA else BUILDERS.find(name).pattern(options)
    if pattern and not reading:
        with find_files(source, pattern) as found:
            if found:
                return Dataset(
                    prepare_offline(name, source=source, data_dir=data_dir, options=options)
                )
    return None


def _prepared(model: Model, source: Path, data_dir: Any, reading: dict[str, Any]) -> Dataset:
    if dataset := _of_its_data_set(model, source, data_dir, reading):
        return dataset
    with formats.find(source, Options.checked({**model.memory.options, **reading})) as found:

        def surveyed(own: Options) -> Recording:
            survey = Survey(found, own)
            if not plan_trials(survey):
                raise InputError(f"{source}: {NO_LABELS}")
            return survey.first

        fitting, _ = model.memory.read(surveyed, reading, labelled=True)
    for note in model.memory.dropped(fitting, ("emg_columns", "label_column", "pattern")):
        console.say(f"Note: {note}")
    name, given = "own", fitting.given
    if "continuous" in model.config:
        is_a_number = model.gestures[0] == "0"  # which earlier releases took for rest unasked
        rest = model.config.task.options.get("rest") or "0" * is_a_number
        name, given = "own_continuous", given | {"rest": rest}
    return Dataset(prepare_offline(name, source=source, data_dir=data_dir, options=given))


def _loader(model: Model, dataset: Dataset, source: PathLike) -> Loader:
    """The model's preprocessing, classes and channels, on the new recordings."""
    setup, chain = dataset.setup, model.chain
    dataset = Dataset(dataset.path, words.gain(setup.unit, model.unit))
    order = model.channel_order(setup.channels, setup.channel_names, source)
    if order != sorted(order):
        kept = chain.electrodes or range(1, len(order) + 1)
        chain = dataclasses.replace(chain, electrodes=tuple(order[n - 1] + 1 for n in kept))
    if setup.rate_hz != model.rate_hz:
        model.usable_rate(setup.rate_hz, source)
        chain = dataclasses.replace(chain, resample_hz=model.layout.rate_hz)
    found = {words.key(name): number for number, name in setup.gestures.items()}
    for name, number in setup.class_numbers.items():  # a model may know LibEMG's by those
        found.setdefault(words.key(number), found.get(words.key(name), -1))
    if model.config.task.rest:
        found.setdefault("rest", REST)
    numbers = model.folder.read("split.json")["classes"]
    # A public data set's gestures may go by their numbers instead of their names.
    spelled = [str(number) for number in numbers]
    if model.config.task.dataset in OWN_DATA:
        # Earlier readers took M1T2 for M1T, and R_0_C_1 for C_1.
        earlier = r"(?i)^(?:[a-z]+0*(\d+)[a-z]+|C_(\d+))$"
        known = model.folder.read("models.json").get("class_numbers", {})
        spelled = [known.get(name) or re.sub(earlier, r"\1\2", name) for name in model.gestures]
    classes = [
        found.get(words.key(name), found.get(other, -1 - place))
        for place, (name, other) in enumerate(zip(model.gestures, spelled, strict=True))
    ]
    if "continuous" in model.config and REST in numbers:  # by whatever name, or without a label
        classes[numbers.index(REST)] = REST
    loader = task_loader(model.config, dataset, chain, classes)
    loader.use(model.layout, {model.entry["fold"]: model.scaler})
    return loader


def _recorded(loader: Loader, model: Model, source: PathLike) -> list[TrialInfo]:
    dataset = loader.dataset
    recorded = [*dataset.trials, *(dataset.rests if model.config.task.rest else ())]
    if len({trial.subject for trial in recorded}) > 1:
        raise InputError(f"{source} holds several subjects. Give --source the trials of one.")
    return recorded


def _usable(loader: Loader, model: Model, source: PathLike) -> tuple[list[TrialInfo], list[str]]:
    """The trials, and the gestures that have none."""
    recorded = _recorded(loader, model, source)
    known = [trial for trial in recorded if trial.gesture in loader.gestures]
    trials = sorted(trial for trial in known if loader.length(trial) >= loader.layout.samples)
    have = {trial.gesture for trial in trials}
    pairs = zip(model.gestures, loader.gestures, strict=True)
    others = sorted({loader.setup.gestures[t.gesture] for t in set(recorded) - set(known)})
    lacking = [name for name, number in pairs if number not in have]
    # Other names beside missing ones are more likely a slip than a choice.
    if lacking and (others or not trials or not model.layout.samples):
        hint = f" It has {', '.join(others)}, which the model does not know." if others else ""
        raise InputError(
            f"{source} has no trial of {', '.join(lacking)} that is as long as a window.{hint} "
            "Record every gesture, under the names of the training."
        )
    if lacking:
        console.say(
            f"Note: {source} has no trial of {', '.join(lacking)}. How those have changed is "
            "inferred from the other gestures."
        )
    if others:
        console.say(
            f"Note: the model does not know {', '.join(others)}. Those trials are left out."
        )
    if short := len(known) - len(trials):
        console.say(f"Note: {short} trials are shorter than a window, and are left out.")
    return trials, lacking


@dataclasses.dataclass(frozen=True)
class _Stored:
    folder: Workdir
    path: str

    def has(self, run: Run) -> bool:
        return True

    def load(self, run: Run) -> dict[str, Any]:
        return self.folder.result(self.path)


def _by_its_method(
    model: Model, loader: Loader, trials: list[TrialInfo], new: Successor, geometry: str | None
) -> None:
    old, entry, config = model.folder, model.entry, model.config
    config.update_from_flattened_dict(entry["setting"])
    config.sweep, config.seeds = (), (entry["seed"],)
    config.engine.mesh = "auto"  # the stored one is that of the machine that trained
    config.engine.bfloat16 = bool(config.engine.bfloat16) and backend.has_bfloat16()
    ways = adapting.placements(
        geometry or config.adaptation.geometry, model.layout, loader.setup.grids
    )
    ((who, session, shots),), path = new.entry["targets"], new.folder.path
    fold = Fold(entry["fold"], (), (), (Target(who, session, shots, loader.learned(trials), ()),))
    cohort = Cohort.of([fold], config, folds=[fold], loader=loader, workdir=path).calibration()
    parts = {name: _Stored(old, part) for name, part in entry["parts"].items()}
    start, (run,) = _Stored(old, entry["weights"]), cohort.runs
    adapt = METHODS.find(config.method).calibrate
    variant = entry["variant"].partition("[")[0].removesuffix("_adabn")
    fitted = adapt(variant, cohort, config, entry["model"], start, parts)
    if not fitted.has(run):
        raise InputError("The calibration diverged. Check that the new trials have the old unit.")
    weights = fitted.checkpoints(run).final.relative_to(path).as_posix()
    new.entry |= {"weights": weights, "seconds": fitted.seconds(run)}
    if model.layout.samples and has_a_head(result := fitted.load(run)):  # for adapting later
        tuned = Adaptable(entry["model"], model.layout, result, model.scaler)
        memory = tuned.remembering(cohort.performed(run), ways, own=True).weights[MEMORY]
        new.entry[MEMORY] = new.stored(MEMORY, memory)
