"""A new workdir from an old one and a few labelled trials."""

import dataclasses
import re
from pathlib import Path
from typing import Any

from emgjax import console, files
from emgjax.configs.tasks import OWN_DATA
from emgjax.data.loader import Loader
from emgjax.data.protocols import Fold, Target
from emgjax.errors import InputError
from emgjax.experiment import decoders, profiles
from emgjax.experiment.plan import task_loader
from emgjax.experiment.workdir import Workdir
from emgjax.fetching.source import find_files
from emgjax.inference.model import CHOICES, Model, PathLike
from emgjax.methods import METHODS
from emgjax.readers import formats, words
from emgjax.readers.options import Options
from emgjax.readers.recording import Recording
from emgjax.readers.survey import Survey
from emgjax.readers.trials import NO_LABELS, plan_trials
from emgjax.records.dataset import REST, Dataset
from emgjax.records.trial import TrialInfo
from emgjax.tfds_builders import BUILDERS, prepare_offline
from emgjax.training import storage
from emgjax.training.cohort import Cohort
from emgjax.training.runs import Run


def calibrate(
    workdir: PathLike,
    source: PathLike,
    output: PathLike,
    *,
    data_dir: PathLike | None = None,
    **options: Any,
) -> Path:
    """Adapts a classifier to a new day or person, in the way of the method that trained it.

    Args:
        workdir: A finished experiment, or a calibrated one. It is only read.
        source: One or more labelled trials of every gesture, as your own recordings or as files of
            the experiment's data set. All of them are used.
        output: A new folder, which `predict`, `Stream`, `export` and `calibrate` then take.
        data_dir: Where the prepared trials are kept.
        **options: Which model: `variant`, `subject`, `seed`, `session`, `shots`. How to read the
            files: as for `inspect`.

    Returns:
        The path of the output.
    """
    target = files.locate(output)
    if files.is_taken(target):
        raise InputError(f"{target} is taken, and stays as it is. Name a new --output.")
    if files.resolved(target).is_relative_to(files.resolved(Workdir(workdir).path)):
        raise InputError(f"{target} is inside the workdir. Name an --output outside it.")
    model = Model(workdir, options)
    model.folder.require_plugins("method", "augmentation", "data set")
    reading = {key: value for key, value in options.items() if key not in CHOICES}
    loader = _loader(model, _prepared(model, files.local(source), data_dir, reading), source)
    trials = _usable(loader, model, source)
    with files.scratch(target) as here:
        staged = Workdir(here / "workdir")
        _fit(model, loader, trials, staged)
        files.publish(staged.path, target, "models.json")
    return target


def _prepared(model: Model, source: Path, data_dir: Any, reading: dict[str, Any]) -> Dataset:
    name, options = model.config.task.dataset, dict(model.config.task.options)
    pattern = "" if name in OWN_DATA else BUILDERS.find(name).pattern(options)
    if pattern and not reading:
        with find_files(source, pattern) as found:
            if found:
                return Dataset(
                    prepare_offline(name, source=source, data_dir=data_dir, options=options)
                )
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
        name, given = "own_continuous", given | {"rest": options.get("rest", "")}
    return Dataset(prepare_offline(name, source=source, data_dir=data_dir, options=given))


def _loader(model: Model, dataset: Dataset, source: PathLike) -> Loader:
    """The model's preprocessing, classes and channels, on the new recordings."""
    setup, chain = dataset.setup, model.chain
    order = model.channel_order(setup.channels, setup.channel_names, source)
    if order != sorted(order):
        kept = chain.electrodes or range(1, len(order) + 1)
        chain = dataclasses.replace(chain, electrodes=tuple(order[n - 1] + 1 for n in kept))
    if setup.rate_hz != model.rate_hz:
        model.usable_rate(setup.rate_hz, source)
        chain = dataclasses.replace(chain, resample_hz=model.layout.rate_hz)
    found = {words.key(name): number for number, name in setup.gestures.items()}
    if model.config.task.rest:
        found.setdefault("rest", REST)
    numbers = model.folder.read("split.json")["classes"]
    # A public data set's gestures may go by their numbers instead of their names.
    spelled = [str(number) for number in numbers]
    if model.config.task.dataset in OWN_DATA:  # the first readers took M1T2 for the gesture M1T
        spelled = [re.sub(r"(?i)^[a-z]+0*(\d+)[a-z]+$", r"\1", name) for name in model.gestures]
    classes = [
        found.get(words.key(name), found.get(other, -1 - place))
        for place, (name, other) in enumerate(zip(model.gestures, spelled, strict=True))
    ]
    if "continuous" in model.config and REST in numbers:  # by whatever name, or without a label
        classes[numbers.index(REST)] = REST
    loader = task_loader(model.config, dataset, chain, classes)
    loader.use(model.layout, {model.entry["fold"]: model.scaler})
    return loader


def _usable(loader: Loader, model: Model, source: PathLike) -> list[TrialInfo]:
    dataset = loader.dataset
    recorded = [*dataset.trials, *(dataset.rests if model.config.task.rest else ())]
    if len({trial.subject for trial in recorded}) > 1:
        raise InputError(f"{source} holds several subjects. Give --source the trials of one.")
    known = [trial for trial in recorded if trial.gesture in loader.gestures]
    trials = sorted(trial for trial in known if loader.length(trial) >= loader.layout.samples)
    have = {trial.gesture for trial in trials}
    pairs = zip(model.gestures, loader.gestures, strict=True)
    others = sorted({loader.setup.gestures[t.gesture] for t in set(recorded) - set(known)})
    if lacking := [name for name, number in pairs if number not in have]:
        hint = f" It has {', '.join(others)}, which the model does not know." if others else ""
        raise InputError(
            f"{source} has no trial of {', '.join(lacking)} that is as long as a window.{hint} "
            "Record every gesture, under the names of the training."
        )
    if others:
        console.say(
            f"Note: the model does not know {', '.join(others)}. Those trials are left out."
        )
    if short := len(known) - len(trials):
        console.say(f"Note: {short} trials are shorter than a window, and are left out.")
    return trials


@dataclasses.dataclass(frozen=True)
class _Stored:
    folder: Workdir
    path: str

    def has(self, run: Run) -> bool:
        return True

    def load(self, run: Run) -> dict[str, Any]:
        return self.folder.result(self.path)


def _fit(model: Model, loader: Loader, trials: list[TrialInfo], new: Workdir) -> None:
    old, entry, config = model.folder, model.entry, model.config
    config.update_from_flattened_dict(entry["setting"])
    config.sweep, config.seeds = (), (entry["seed"],)
    config.engine.mesh = "auto"  # the stored one is that of the machine that trained
    shots = min(sum(trial.gesture == one for trial in trials) for one in loader.gestures)
    who, session = model.chosen["subject"], model.chosen["session"] + 1
    fold = Fold(entry["fold"], (), (), (Target(who, session, shots, loader.learned(trials), ()),))
    cohort = Cohort.of([fold], config, folds=[fold], loader=loader, workdir=new.path).calibration()
    parts = {name: _Stored(old, path) for name, path in entry["parts"].items()}
    start, (run,) = _Stored(old, entry["weights"]), cohort.runs
    adapt = METHODS.find(config.method).calibrate
    fitted = adapt(entry["variant"].partition("[")[0], cohort, config, entry["model"], start, parts)
    if not fitted.has(run):
        raise InputError("The calibration diverged. Check that the new trials have the old unit.")
    for path in (entry["scaler"], *entry["parts"].values()):
        files.copy_folder(old.path / path, new.path / path, storage.LAST_FILE)
    weights = fitted.checkpoints(run).final.relative_to(new.path).as_posix()
    calibrated = {
        "weights": weights,
        "targets": [[who, session, shots]],
        "seconds": fitted.seconds(run),
    }
    if profile := profiles.Profiler(config, loader).profile(trials):
        profile.save(profiles.path_of(new, entry | calibrated))
    decoders.hand_on(old, new, entry)
    used = {"data": loader.dataset.fingerprint, "trials": [trial.id for trial in trials]}
    new.write("config.json", {**old.read("config.json"), "calibration": used})
    new.write("split.json", {**old.read("split.json"), "folds": {}})
    manifest = {"models": [entry | calibrated], "learners": [], "generators": [], "diverged": []}
    new.write("models.json", old.read("models.json") | manifest)
