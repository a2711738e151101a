"""Prepare, train, evaluate and report."""

import copy
import functools

from ml_collections import ConfigDict

from emgjax._base import console, files, phases
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.configs import checks
from emgjax.configs.tasks import OWN_DATA
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.prepared import INDEX_FILE
from emgjax.engine import hosts, runtime, storage
from emgjax.engine.cohort import Cohort
from emgjax.engine.runs import Swept
from emgjax.evaluation.results import Row
from emgjax.experiment import background as activity
from emgjax.experiment import decoders, migrate, provenance, signal_statistics, sweep
from emgjax.experiment.automatic import settled_early, settled_for
from emgjax.experiment.config import load_config
from emgjax.experiment.evaluate import evaluate_locked
from emgjax.experiment.manifest import manifest
from emgjax.experiment.plan import Plan, make_plan
from emgjax.experiment.workdir import Workdir, exclusive
from emgjax.methods import METHODS, adapting, require_able
from emgjax.methods.arm import Arm
from emgjax.model import closed_form, rest
from emgjax.tfds_builders import prepare_offline


def train(
    config: ConfigDict | str,
    workdir: PathLike,
    *,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    background: PathLike | None = None,
) -> list[Row]:
    """Runs an experiment, or resumes it, and writes `results.csv` and `report.html`.

    Args:
        config: From `load_config`, or a name that it takes.
        workdir: A new folder, or one that holds the same experiment on the same files. Like
            `data_dir`, it may be a `gs://` address.
        source: The raw files, as a folder or an archive. Not needed once they are prepared.
        data_dir: Where prepared data sets are kept.
        background: Recordings of ordinary activity, which the models learn to ignore.

    Returns:
        The rows of `results.csv`, as dictionaries.

    Example:
        >>> rows = train("lda:simulated", "runs/lda")  # doctest: +SKIP
    """
    config = load_config(config) if isinstance(config, str) else config
    checks.check(config)
    require_able(config)
    if background is not None and "regression" in config:
        raise InputError(f"--background needs gestures, but {config.task.name} has targets.")
    if background is not None:
        activity.require_apart(background, source)
        files.require_outside(files.locate(workdir), background, "--workdir")
    runtime.configure()
    provenance.require_the_same_everywhere(config)
    phases.begin("data")
    folder = Workdir(workdir)
    stored = next((one.config for one in folder.begun()), None)
    if stored:
        config = folder.with_its_defaults(config)
    elif source:
        files.require_outside(folder.path, source, "--workdir")
    config = settled_early(config, stored)
    if config.protocol.across != "auto" and not config.choose:  # before the long preparing
        folder.require_compatible(config)
    runtime.say_devices(config.engine.bfloat16, config.engine.device_memory_gb)
    if source is None and folder.in_use:
        dataset = folder.dataset(data_dir)
    else:
        prepare = functools.partial(prepared, config, source, data_dir)
        dataset = migrate.as_read_then(folder, config, source, data_dir, prepare) or prepare()
    config = settled_for(dataset, config)
    if background is not None:
        activity.require_usable(config, dataset.setup, background)
    if config.choose:
        rows = _in_turns(sweep.on_validation(config), folder.tuning, dataset)
        config = sweep.winner(config, rows, folder.tuning)
    return _in_turns(config, folder, dataset, background)


def prepared(config: ConfigDict, source: PathLike | None, data_dir: PathLike | None) -> Dataset:
    """Returns the task's data set. If processes share a data folder, only the first prepares it."""
    name, options = config.task.dataset, dict(config.task.options)
    prepare = functools.partial(
        prepare_offline, name, source=source, data_dir=data_dir, options=options
    )
    path = files.locate(hosts.gather(str(prepare()) if hosts.is_first() else None)[0])
    return Dataset(path if files.is_whole(path, INDEX_FILE) else prepare())


def _in_turns(
    config: ConfigDict, folder: Workdir, dataset: Dataset, background: PathLike | None = None
) -> list[Row]:
    """Trains once, or once for each value of the swept settings that change shapes or data."""
    folder.require_compatible(config)
    if not (turns := sweep.in_turn(config)):
        return _train(config, folder, dataset, background)
    for part in turns.values():  # a mistake in the last turn should not wait for the first
        make_plan(part, dataset)
    with exclusive(folder.path):
        folder.claim(config, dataset)
        tables = {
            name: _train(part, folder.part(name), dataset, background)
            for name, part in turns.items()
        }
        folder.write("parts.json", {"parts": list(turns)})
        hosts.gather()
        return sweep.gather(folder, tables)


def _train(
    config: ConfigDict, folder: Workdir, dataset: Dataset, background: PathLike | None
) -> list[Row]:
    method, plan = METHODS[config.method], make_plan(config, dataset)
    closed_form.permutations(config.adaptation.geometry, plan.loader.layout)  # refuses a bad one
    _require_a_quiet_rest(config, plan)
    with exclusive(folder.path):
        with hosts.first_before_the_others():
            folder.claim(config, dataset)
            folder.write("split.json", plan.to_json())
        for note in plan.notes[len(dataset.notes) :]:
            console.say(f"Note: {note}")
        phases.begin("stages")
        cohort = Cohort.of(
            plan.chosen, config, folds=plan.folds, loader=plan.loader, workdir=folder.path
        )

        def stages(some: Cohort) -> list[Arm]:
            return method.train(some, with_placeholders(config))

        arms = stages(cohort)
        adapted = adapting.unlabelled_arms(cohort, with_placeholders(config), arms)
        _save_scalers(folder, plan)
        decoders.fit(folder, plan, config, arms, stages)
        folder.write("models.json", manifest(folder, plan.loader, [*arms, *adapted]))
        hosts.gather()
        return evaluate_locked(folder, plan.loader, config.engine, background)


def _require_a_quiet_rest(config: ConfigDict, plan: Plan) -> None:
    loader, given = plan.loader, config.task.options.get("rest")
    if given and config.task.dataset in OWN_DATA:
        found = signal_statistics.Collector(config, loader).of(plan.chosen[0].train)
        names = [loader.setup.gestures[gesture] for gesture in loader.gestures]
        rest.find(config.task, loader.gestures, names, found and found.patterns.usual, given)


def with_placeholders(config: ConfigDict) -> ConfigDict:
    """Returns a copy in which each swept setting is a `Swept`, which every run resolves."""
    config = copy.deepcopy(config)
    with config.ignore_type():
        config.update_from_flattened_dict({key: Swept(key) for key, _ in config.sweep})
    return config


def _save_scalers(folder: Workdir, plan: Plan) -> None:
    for fold in hosts.share(plan.chosen):
        path = folder.path / "checkpoints" / "scaler" / fold.name
        if not storage.exists(path):
            storage.save(path, plan.loader.scaler(fold).arrays())
