"""Reads labelled recordings into memory, as trials for a model that was trained on others."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emgjax import tfds_builders
from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.configs.tasks import OWN_DATA
from emgjax.data.loader import Loader
from emgjax.data.own.trials import NO_LABELS, block_edges, plan_trials
from emgjax.data.records.dataset import REST, Dataset, digest
from emgjax.data.records.trial import TrialInfo
from emgjax.experiment.plan import task_loader
from emgjax.io.fetching.source import find_files
from emgjax.io.readers import formats, naming, words
from emgjax.io.readers.folders import Folder, path_of
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.survey import Survey
from emgjax.model.model import Model
from emgjax.online import inputs

_ONE_GESTURE = (
    *(f"{{gesture}}{between}{{repetition}}" for between in ("_", "-", " ", "")),
    *("{gesture}", "{gesture}/*"),
)


def read(model: Model, source: Path, reading: Mapping[str, Any]) -> Loader:
    """Returns the trials of files of the model's data set, or of a user's own recordings."""
    return of_its_data_set(model, source, reading) or loader_for(
        model, _own(model, source, reading), source
    )


def of_its_data_set(model: Model, source: Path, reading: Mapping[str, Any]) -> Loader | None:
    """Returns the trials, if the source has files of the public data set that it was trained on."""
    name, options = (model.settings["task"][key] for key in ("dataset", "options"))
    pattern = "" if name in OWN_DATA else tfds_builders.BUILDERS.find(name).pattern(options)
    if not pattern or reading:
        return None
    with find_files(source, pattern) as found:
        if not found:
            return None
    return loader_for(model, tfds_builders.read(name, source=source, options=options), source)


def recorded(model: Model, loader: Loader) -> list[TrialInfo]:
    """Returns all trials, and the rest before each if the model has learned that as a class."""
    dataset = loader.dataset
    return [*dataset.trials, *(dataset.rests if model.settings["task"]["rest"] else ())]


def usable(model: Model, loader: Loader) -> tuple[list[TrialInfo], list[str], list[str]]:
    """Returns the trials that the model can take, the names of others, and notes on both."""
    every = recorded(model, loader)
    known = [trial for trial in every if trial.gesture in loader.gestures]
    trials = sorted(trial for trial in known if loader.length(trial) >= loader.layout.samples)
    others = sorted({loader.setup.gestures[trial.gesture] for trial in set(every) - set(known)})
    notes = []
    if others:
        notes.append(f"The model does not know {', '.join(others)}. Those trials are left out.")
    if short := len(known) - len(trials):
        notes.append(f"{short} trials are shorter than a window, and are left out.")
    return trials, others, notes


def digests(loader: Loader, trial: TrialInfo) -> set[str]:
    """Returns the digests under which a model may have learned a trial's signal.

    A recording with targets is cut into blocks or not, depending on the files beside it.
    """
    dataset = loader.dataset
    found = {dataset.digests[trial.record]}
    if dataset.name == "own_regression":
        first = last = trial.record
        while dataset.follows(first):
            first -= 1
        while last + 1 < len(dataset.trials) and dataset.follows(last + 1):
            last += 1
        whole = np.concatenate([dataset.emg(one) for one in dataset.by_record[first : last + 1]])
        blocks = np.split(emg := dataset.emg(trial), block_edges(len(emg))[1:-1])
        found |= set(map(digest, (whole, *blocks)))
    return found


def _own(model: Model, source: Path, reading: Mapping[str, Any]) -> Dataset:
    memory = inputs.remembered(model)
    if model.targets:
        reading = {"targets": model.reading.get("targets") or ",".join(model.targets), **reading}
    with formats.find(source, Options.checked({**memory.options, **reading})) as found:

        def surveyed(own: Options) -> Recording:
            survey = Survey(found, own)
            if not plan_trials(survey):
                raise InputError(f"{source}: {NO_LABELS}")
            return survey.first

        try:
            fitting, _ = memory.read(surveyed, reading, labelled=True)
        except InputError:
            if reading.get("pattern") or not (pattern := _of_one_gesture(model, Folder(found))):
                raise
            fitting, _ = memory.read(surveyed, {**reading, "pattern": pattern}, labelled=True)
    for note in memory.dropped(fitting, ("emg_columns", "label_column", "pattern")):
        console.say(f"Note: {note}")
    if "continuous" not in model.settings:
        name = "own_regression" if model.targets else "own"
        return tfds_builders.read(name, source=source, options=fitting.given)
    # A label 0 is refused unless it is named as rest.
    rest = model.settings["task"]["options"].get("rest") or "0" * (model.gestures[0] == "0")
    options = fitting.given | {"rest": rest}
    return tfds_builders.read("own_continuous", source=source, options=options)


def _of_one_gesture(model: Model, folder: Folder) -> str | None:
    """Returns the pattern by which all files are named after one of the model's gestures.

    Without a model, a name that never varies could be anything, and is taken for no label.
    """
    paths, known = list(map(path_of, folder.recordings)), {*model.gestures, *model.aliases}
    for pattern in _ONE_GESTURE if paths else ():
        with contextlib.suppress(InputError):
            fields = naming.by_pattern(paths, pattern).values()
            names = {words.loose_key(one["gesture"]) for one in fields}
            if len(fields) == len(paths) and names <= set(map(words.loose_key, known)):
                return pattern
    return None


def loader_for(model: Model, dataset: Dataset, source: Path) -> Loader:
    """Returns a loader with the model's unit, channels, preprocessing and classes."""
    setup, chain, layout = dataset.setup, model.preprocessing, model.network.layout
    order = inputs.channel_order(model, setup.channels, setup.channel_names, source)
    if order != sorted(order):
        kept = chain.electrodes or range(1, len(order) + 1)
        chain = dataclasses.replace(chain, electrodes=tuple(order[n - 1] + 1 for n in kept))
    if setup.rate_hz != model.rate_hz:
        inputs.usable_rate(model, setup.rate_hz, source)
        chain = dataclasses.replace(chain, resample_hz=layout.rate_hz)
    scaled = dataset.scaled(words.gain(setup.unit, model.unit))
    loader = task_loader(model.config, scaled, chain, _classes(model, dataset))
    if model.targets:
        loader.gestures = sorted({trial.gesture for trial in dataset.trials})
        loader.targets = _target_columns(model, setup.targets, source)
    loader.use(layout, {model.identity.fold: model.network.scaler})
    return loader


def _target_columns(model: Model, names: Sequence[str], source: Path) -> tuple[int, ...]:
    """Returns where the model's targets are among `names`: by name, or else in their order."""
    ours, theirs = (list(map(words.channel_key, one)) for one in (model.targets, names))
    if set(ours) <= set(theirs) and len(set(ours)) == len(ours):
        return tuple(map(theirs.index, ours))
    found = f"{source} has the targets {words.listed(names, 4)}"
    wanted = f"the model's {words.listed(model.targets, 4)}"
    if len(ours) != len(theirs):
        raise InputError(f"{found}, but not {wanted}. Name one column for each with --targets.")
    console.say(f"Note: {found}, which are taken in that order for {wanted}.")
    return tuple(range(len(ours)))


def _classes(model: Model, dataset: Dataset) -> list[int]:
    """Returns the data set's number for each of the model's gestures, or a negative one."""
    found = {words.key(name): number for number, name in dataset.setup.gestures.items()}
    for name, number in dataset.setup.class_numbers.items():  # a model may know LibEMG's by those
        found.setdefault(words.key(number), found.get(words.key(name), -1))
    if model.settings["task"]["rest"]:
        found.setdefault("rest", REST)
    own = set(map(words.key, model.gestures))
    loose = {words.loose_key(name): number for name, number in found.items() if name not in own}
    classes = []
    for place, (name, alias) in enumerate(zip(model.gestures, model.aliases, strict=True)):
        by_alias = found.get(alias, loose.get(words.loose_key(alias), -1 - place))
        classes.append(found.get(words.key(name), loose.get(words.loose_key(name), by_alias)))
    if "continuous" in model.settings and REST in model.numbers:  # by any name, or without a label
        classes[model.numbers.index(REST)] = REST
    return classes
