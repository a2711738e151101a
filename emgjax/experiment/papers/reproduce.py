"""Runs the jobs of a paper's tables, and writes the page."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
from ml_collections import ConfigDict

from emgjax._base import console
from emgjax._base.errors import InputError, look_up
from emgjax._base.files import PathLike
from emgjax.configs import BUDGETS, checks
from emgjax.configs import overrides as overriding
from emgjax.data.records.dataset import Dataset
from emgjax.engine import hosts
from emgjax.evaluation.results import Row
from emgjax.experiment.compare import compare
from emgjax.experiment.config import load_config
from emgjax.experiment.dry_run import stage_bytes, total_cost
from emgjax.experiment.papers import data, diffhgr, emg_adapt, page, rtcan, sasg_da, virtual_imu
from emgjax.experiment.papers.outcome import RECORD, generator_costs
from emgjax.experiment.papers.tables import Job, Table, jobs_of
from emgjax.experiment.train import train
from emgjax.experiment.workdir import Workdir

PAPERS: dict[str, Callable[[str], list[Table]]] = {
    "diffhgr": diffhgr.tables,
    "emg_adapt": emg_adapt.tables,
    "rtcan": rtcan.tables,
    "sasg_da": sasg_da.tables,
    "virtual_imu": virtual_imu.tables,
}
_OPTION = "task.options."


class Ready(NamedTuple):
    """A job whose data is present."""

    job: Job
    config: ConfigDict
    dataset: Dataset
    notes: list[str]  # on how it differs from the paper's


def reproduce(
    paper: str,
    workdir: PathLike,
    *,
    budget: str = "paper",
    tables: Sequence[str] = (),
    datasets: Sequence[str] = (),
    source: PathLike | Mapping[str, PathLike] | None = None,
    data_dir: PathLike | None = None,
    simulated: bool = False,
    overrides: Mapping[str, Any] | None = None,
    dry_run: bool = False,
) -> list[Row]:
    """Runs a paper's tables on those of its data sets that are present, or resumes that.

    `PAPER.html` in the workdir has each of our figures beside the published one.

    Args:
        paper: `diffhgr`, `emg_adapt`, `rtcan`, `sasg_da` or `virtual_imu`.
        workdir: Gets a workdir for each job.
        budget: `paper`, `cpu` or `smoke`.
        tables: Such as `["2", "figure10"]`. By default, all.
        datasets: Runs only the jobs on these.
        source: Raw files by data set, or a folder with a folder or archive named after each. Not
            needed for those that are prepared.
        data_dir: Where prepared data sets are kept.
        simulated: Takes simulated data of each data set's shape, to try the jobs.
        overrides: Settings for every job, as in `load_config`.
        dry_run: Trains nothing, and writes no workdir.

    Returns:
        The rows of `PAPER.csv`, one for each cell. For a dry run, each job's `job`, `data`,
        `state`, and its `runs`, `steps` and `flops` over all stages.

    Example:
        >>> rows = emgjax.reproduce("rtcan", "runs/rtcan", budget="cpu")  # doctest: +SKIP
    """
    look_up("budget", budget, dict.fromkeys(BUDGETS))
    every, root = look_up("paper", paper, PAPERS)(budget), Workdir(workdir)
    marker = {"paper": paper, "budget": budget, "simulated": simulated}
    _require_own(root, marker)
    known = list(dict.fromkeys(job.data for job in jobs_of(every).values()))
    for name in datasets:
        look_up("data set of this paper", name, dict.fromkeys(known))
    jobs, changes = _chosen(every, tables, datasets), overrides or {}
    if simulated and source:
        raise InputError("--simulated reads no files. Leave out one of it and --source.")
    sources = data.sources(source, list(dict.fromkeys(job.data for job in jobs)), known)
    configs = [_config(paper, budget, job, simulated, changes) for job in jobs]
    for key in filter(lambda key: key.startswith(_OPTION), changes):
        if not any(key.removeprefix(_OPTION) in config.task.options for config in configs):
            raise overriding.unknown_setting(key, configs[0])
    ready = _with_data(jobs, configs, sources, data_dir, changes)
    if dry_run:
        return list(_costs(root, jobs, ready))
    if not ready:
        raise InputError(
            "None of these tables' data sets is present. Fetch one as said above, or try the jobs "
            "with --simulated --budget=smoke."
        )
    for name, one in ready.items():
        folder = Workdir(root.path / name)
        folder.require_compatible(folder.with_its_defaults(one.config))
    root.write(f"{paper}.json", marker)
    states = {job.name: "no data" for job in jobs if job.name not in ready}
    failures: list[str] = []
    for number, (name, one) in enumerate(ready.items(), 1):
        console.say(f"Job {number} of {len(ready)}: {name}")
        try:
            if _finish(root, one, sources.get(one.job.data), data_dir):
                page.write(root, marker, every, states, failures)
        except InputError as error:
            if hosts.count() > 1:  # the other processes may not have failed
                raise
            states[name] = "failed"
            failures.append(f"The job {name} failed: {error}")
            console.say(failures[-1])
    rows = page.write(root, marker, every, states, failures)
    if failures:
        raise InputError("\n".join([*failures, f"The others are in {page.paths(root, paper)[0]}."]))
    return rows


def _chosen(every: Sequence[Table], tables: Sequence[str], datasets: Sequence[str]) -> list[Job]:
    by_name = {table.name: table for table in every}
    wanted = [look_up("table", str(name), by_name) for name in tables] or every
    jobs = [job for job in jobs_of(wanted).values() if job.data in (datasets or [job.data])]
    if not jobs:
        raise InputError(f"These tables have no job on {', '.join(datasets)}. Choose others.")
    return jobs


def _require_own(root: Workdir, marker: dict[str, Any]) -> None:
    """Refuses a workdir that holds this paper at other settings, or files that are not ours."""
    if root.path.exists() and not root.path.is_dir():
        raise InputError(f"{root.path} is a file. Name a folder as the workdir.")
    if (root.path / (name := f"{marker['paper']}.json")).exists():
        stored = root.read(name)
        other = [f"{key} is {stored.get(key)}" for key in marker if stored.get(key) != marker[key]]
        if other:
            raise InputError(f"In {root.path}, {' and '.join(other)}. Use another workdir.")
    elif taken := [path for path in page.paths(root, marker["paper"]) if path.exists()]:
        raise InputError(f"{taken[0]} would be overwritten. Name a new folder.")


def _config(
    paper: str, budget: str, job: Job, simulated: bool, changes: Mapping[str, Any]
) -> ConfigDict:
    """A job's config with the user's changes, less options that its data set does not have."""
    settings = {key: value for key, value in changes.items() if not key.startswith(_OPTION)}
    config = load_config(f"{paper}:{job.task}:{budget}", {**job.changes, **settings}).unlock()
    if simulated:
        del config.task.options
        config.task.options = data.simulation(job.data, config) | dict(job.simulation)
        config.task.update(dataset="simulated", without_subjects=())
    own = {_OPTION + name for name in config.task.options}
    overriding.apply(config, {key: value for key, value in changes.items() if key in own})
    checks.check(config)
    return config.lock()


def _with_data(
    jobs: Sequence[Job],
    configs: Sequence[ConfigDict],
    sources: Mapping[str, PathLike],
    data_dir: PathLike | None,
    changes: Mapping[str, Any],
) -> dict[str, Ready]:
    """The jobs whose data is present, by name. Prints once what is missing from each data set."""
    opened: dict[tuple[str, str], Dataset | str] = {}
    ready, say_once = {}, functools.cache(console.say)
    given = ", ".join(f"{key}={value}" for key, value in changes.items() if "engine." not in key)
    for job, config in zip(jobs, configs, strict=True):
        if (key := (job.data, str(config.task.options))) not in opened:
            opened[key] = data.dataset_or_reason(job.data, config, sources.get(job.data), data_dir)
        if isinstance(dataset := opened[key], str):
            say_once(f"Left out: {dataset}")
            continue
        absent, notes = data.narrow(config, dataset, changes), []
        if absent and not dataset.setup.simulated:
            notes.append(
                f"This copy of {job.data} lacks {' and '.join(absent)}, so our figures on it are "
                "not for the paper's experiment."
            )
            say_once(f"Note: {notes[0]}")
        if given:
            notes.append(f"Run with {given}.")
        ready[job.name] = Ready(job, config, dataset, notes)
    return ready


def _is_finished(folder: Workdir) -> bool:
    return hosts.gather((folder.path / RECORD).exists())[0]


def _finish(root: Workdir, one: Ready, source: PathLike | None, data_dir: PathLike | None) -> bool:
    """Runs or resumes a job, and returns whether there was anything to do."""
    (job, config, dataset, notes), folder = one, Workdir(root.path / one.job.name)
    if _is_finished(folder):
        folder.claim(folder.with_its_defaults(config), dataset)
        return False
    train(config, folder.path, source=source, data_dir=data_dir)
    if job.compared:
        with contextlib.suppress(InputError):  # --config.arms may leave a single variant
            compare([folder.path], root.path / f"{job.name}-comparison")
    record: Row = {"notes": notes, "bytes": stage_bytes(config, dataset, job.weighed)}
    if job.costed and not config.sweep:
        record["generators"] = generator_costs(folder)
    folder.write(RECORD, record)
    hosts.gather()
    jax.clear_caches()
    return True


def _costs(root: Workdir, jobs: Sequence[Job], ready: Mapping[str, Ready]) -> Iterator[Row]:
    """The rows of a dry run: each job's state and cost."""
    progress = console.Progress("Costs", len(ready), "jobs", quiet=not ready)
    for job in jobs:
        row, one = {"job": job.name, "data": job.data}, ready.get(job.name)
        if not one:
            yield row | {"state": "no data"}
            continue
        folder = Workdir(root.path / job.name)
        state = "finished" if _is_finished(folder) else "begun" if folder.in_use else "to run"
        try:
            yield row | {"state": state} | total_cost(one.config, one.dataset)
        except InputError as error:
            console.say(f"The job {job.name} cannot run: {error}")
            yield row | {"state": "cannot run"}
        progress.advance()
    progress.close()
