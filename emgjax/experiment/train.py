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
from emgjax.experiment import decoders, profiles, provenance, sweep
from emgjax.experiment.config import load_config, with_channels
from emgjax.experiment.evaluate import evaluate_locked
from emgjax.experiment.manifest import manifest
from emgjax.experiment.plan import Plan, make_plan
from emgjax.experiment.suiting import suited_to, with_filters_of, with_precision
from emgjax.experiment.workdir import Workdir, exclusive
from emgjax.methods import METHODS, adapting
from emgjax.methods.arm import Arm
from emgjax.tfds_builders import own, prepare_offline


def train(
    config: ConfigDict | str,
    workdir: PathLike,
    *,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
) -> list[Row]:
    """Runs an experiment, or resumes it, and writes `results.csv` and `report.html`.

    Args:
        config: From `load_config`, or a name that it takes.
        workdir: A new folder, or one that holds the same experiment on the same files. Like
            `data_dir`, it may be a `gs://` address.
        source: The raw files, as a folder or an archive. Not needed once they are prepared.
        data_dir: Where prepared data sets are kept.

    Returns:
        The rows of `results.csv`, as dictionaries.

    Example:
        >>> rows = train("lda:simulated", "runs/lda")  # doctest: +SKIP
    """
    config = load_config(config) if isinstance(config, str) else config
    checks.check(config)
    METHODS.find(config.method)
    runtime.configure()
    provenance.require_the_same_everywhere(config)
    phases.begin("data")
    folder = Workdir(workdir)
    begun = next((one for one in (Workdir(folder.path / "tuning"), folder) if one.in_use), None)
    if source and not begun:
        files.require_outside(folder.path, source, "--workdir")
    config = folder.with_its_defaults(with_filters_of(config, begun.config) if begun else config)
    config = with_precision(with_channels(config), begun and begun.config)
    if config.protocol.across != "auto" and not config.choose:  # before the long preparing
        folder.require_compatible(config)
    runtime.say_devices(config.engine.bfloat16, config.engine.device_memory_gb)
    if source is None and folder.in_use:
        dataset = folder.dataset(data_dir)
    elif begun and _was_read_by_earlier_readers(begun, config, source):
        dataset = _as_read_then(begun, config, source, data_dir)
    else:
        dataset = prepared(config, source, data_dir)
    config = suited_to(dataset, config)
    if config.choose:
        tuning = Workdir(folder.path / "tuning")
        config = sweep.winner(
            config, _in_turns(sweep.on_validation(config), tuning, dataset), tuning
        )
    return _in_turns(config, folder, dataset)


def prepared(config: ConfigDict, source: PathLike | None, data_dir: PathLike | None) -> Dataset:
    """Of several processes, only the first needs the source, if all share the data folder."""
    name, options = config.task.dataset, dict(config.task.options)
    prepare = functools.partial(
        prepare_offline, name, source=source, data_dir=data_dir, options=options
    )
    path = files.locate(hosts.gather(str(prepare()) if hosts.is_first() else None)[0])
    return Dataset(path if files.is_whole(path, INDEX_FILE) else prepare())


def _was_read_by_earlier_readers(
    folder: Workdir, config: ConfigDict, source: PathLike | None
) -> bool:
    name, options = config.task.dataset, config.task.options
    if name not in OWN_DATA:
        return False
    mine = source and hosts.is_first()
    known = own.earlier_fingerprints(files.local(source or ""), name, options) if mine else []
    return folder.read("config.json")["data"]["fingerprint"] in hosts.gather(known)[0]


def _as_read_then(
    folder: Workdir, config: ConfigDict, source: PathLike | None, data_dir: PathLike | None
) -> Dataset:
    console.say(f"Note: {folder.path} keeps its files as the release that made it read them.")
    try:
        return folder.dataset(data_dir)
    except InputError:
        prepared(config, source, data_dir)
        return folder.dataset(data_dir)


def _in_turns(config: ConfigDict, folder: Workdir, dataset: Dataset) -> list[Row]:
    folder.require_compatible(config)
    if not (turns := sweep.in_turn(config)):
        return _train(config, folder, dataset)
    for part in turns.values():  # a mistake in the last turn should not wait for the first
        make_plan(part, dataset)
    with exclusive(folder.path):
        folder.claim(config, dataset)
        tables = {name: _train(part, folder.part(name), dataset) for name, part in turns.items()}
        folder.write("parts.json", {"parts": list(turns)})
        hosts.gather()
        return sweep.gather(folder, tables)


def _train(config: ConfigDict, folder: Workdir, dataset: Dataset) -> list[Row]:
    method, plan = METHODS[config.method], make_plan(config, dataset)
    adapting.placements(
        config.adaptation.geometry, plan.loader.layout, ()
    )  # refused before training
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
        return evaluate_locked(folder, plan.loader, config.engine)


def _require_a_quiet_rest(config: ConfigDict, plan: Plan) -> None:
    loader, given = plan.loader, config.task.options.get("rest")
    if given and config.task.dataset in OWN_DATA:
        profile = profiles.Profiler(config, loader).profile(plan.chosen[0].train)
        names = [loader.setup.gestures[gesture] for gesture in loader.gestures]
        profiles.rest_of(config, loader.gestures, names, profile, given)


def with_placeholders(config: ConfigDict) -> ConfigDict:
    config = copy.deepcopy(config)
    with config.ignore_type():
        config.update_from_flattened_dict({key: Swept(key) for key, _ in config.sweep})
    return config


def _save_scalers(folder: Workdir, plan: Plan) -> None:
    for fold in hosts.share(plan.chosen):
        path = folder.path / "checkpoints" / "scaler" / fold.name
        if not storage.exists(path):
            storage.save(path, plan.loader.scaler(fold).arrays())
