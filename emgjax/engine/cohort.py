"""The cohort: all runs of an experiment, taken through one stage after another."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Protocol

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax.data.examples import Examples, Layout
from emgjax.data.host_windows import LabelledTrial, labelled_trials
from emgjax.data.loader import Loader, Size
from emgjax.data.protocols import Fold, pooling_leaks
from emgjax.data.records.trial import Grid
from emgjax.engine import hosts, storage
from emgjax.engine.checkpoints import Checkpoints, FolderStore, MemoryStore
from emgjax.engine.feed import Feed, Request, Split
from emgjax.engine.jobs import Job
from emgjax.engine.loop import run_stage, solve_stage
from emgjax.engine.programs import Program
from emgjax.engine.runs import Run, TrialsByFold, cross, resolve
from emgjax.engine.sizing import Sizing
from emgjax.engine.stage import Inputs, Schedule, Stage
from emgjax.engine.strategies import Strategy, team_size
from emgjax.signal.scaling import Scaler

Builder = Callable[[ConfigDict, Layout], Stage]


class Given(Protocol):
    """An input to a stage: arrays for each run, of the same shapes for all."""

    def has(self, run: Run) -> bool: ...

    def load(self, run: Run) -> dict[str, Any]: ...


Parts = Mapping[str, Given]


@dataclasses.dataclass(frozen=True)
class Fitted:
    """A finished stage. Each run loads its own result, or that of the run it descends from."""

    runs: Sequence[Run]
    name: str = ""
    store: FolderStore | MemoryStore = dataclasses.field(default_factory=MemoryStore)
    earlier: frozenset[str] = frozenset()  # the names of all stages that it depends on

    def has(self, run: Run) -> bool:
        return "final" in self._found[self._owner(run)]

    def load(self, run: Run) -> dict[str, Any]:
        return self.store.of(self.name, self._owner(run)).result()

    def checkpoints(self, run: Run) -> Checkpoints:
        """The folder of the run's result, for a cohort that has a workdir."""
        assert isinstance(self.store, FolderStore)
        return self.store.of(self.name, self._owner(run))

    def seconds(self, run: Run) -> float:
        """The run's own time in this stage and in those before it."""
        return sum(self.store.of(name, run.name).seconds for name in {self.name, *self.earlier})

    def _owner(self, run: Run) -> str:
        return next(name for name in run.lineage() if name in self._names)

    @functools.cached_property
    def _found(self) -> dict[str, set[str]]:
        return self.store.survey(self.name)

    @functools.cached_property
    def _names(self) -> set[str]:
        return {run.name for run in self.runs}


@dataclasses.dataclass(frozen=True)
class Deferred(Fitted):
    """A stage with one result for all runs, which `compute` gives when it is loaded."""

    compute: Callable[[], dict[str, Any]] = dict

    def has(self, run: Run) -> bool:
        return True

    def load(self, run: Run) -> dict[str, Any]:
        return self.compute()


def known(result: dict[str, Any]) -> Fitted:
    """A `Given` that returns `result` for any run."""
    return Deferred((), compute=lambda: result)


@dataclasses.dataclass(frozen=True)
class Cohort:
    """An experiment's runs. Each is one fold, one seed and one value of each swept setting."""

    READS_SIGNALS: ClassVar[bool] = True

    runs: Sequence[Run]
    folds: Sequence[Fold]  # all that the data set has, whichever of them are run
    loader: Loader
    step_ms: float  # between training windows
    validation_step_ms: float
    store: FolderStore | MemoryStore
    engine: ConfigDict
    batch_sizes: Mapping[str, int]  # by config section, for the message if a run does not fit
    verbose: bool = dataclasses.field(default=True, kw_only=True)  # shows each stage's progress

    @classmethod
    def of(
        cls, chosen: Sequence[Fold], config: ConfigDict, workdir: Path | None, **fields: Any
    ) -> "Cohort":
        """The runs of the `chosen` folds, stored at the path `workdir` or, for None, in memory."""
        sections = [pair for pair in config.items() if isinstance(pair[1], ConfigDict)]
        return cls(
            runs=cross(chosen, config.seeds, dict(config.sweep)),
            step_ms=config.task.train_step_ms,
            validation_step_ms=config.task.step_ms,
            store=MemoryStore() if workdir is None else FolderStore(workdir),
            engine=config.engine,
            batch_sizes={name: one.batch_size for name, one in sections if "batch_size" in one},
            **fields,
        )

    @property
    def layout(self) -> Layout:
        """The `Layout` of the examples."""
        return self.loader.layout

    @property
    def data_name(self) -> str:
        """What messages call the data."""
        return self.loader.dataset.name

    def calibration(self, with_training_trials: bool = False) -> "Cohort":
        """A run for each session and number of shots, which trains on its calibration trials."""
        runs = [
            Run(
                run.fold,
                run.seed,
                run.setting,
                train=(
                    *(run.train if with_training_trials else ()),
                    (run.fold, target.calibration),
                ),
                target=target,
            )
            for run in self.runs
            if run.fold
            for target in run.fold.targets
            if target.shots
        ]
        return dataclasses.replace(self, runs=runs)

    def pooled(self) -> "Cohort":
        """A run for each seed and setting, on the training trials of every fold together."""
        if pooling_leaks(self.folds):
            raise InputError(
                "Pretraining on all subjects would see test trials, since this protocol tests one "
                "fold on what another trains on. Choose a task within subjects."
            )
        return self._on_all_of([fold for fold in self.folds if fold.targets])

    def widest(self) -> "Cohort":
        """One run on every fold's training trials or, where those hold test trials, this cohort."""
        return self if pooling_leaks(self.folds) else self.pooled()

    def donors(self) -> "Cohort":
        """Like `pooled`, on all trials of the subjects that the protocol never tests."""
        return self._on_all_of([fold for fold in self.folds if not fold.targets])

    def with_spare_trials(self) -> "Cohort":
        """Adds the trials that the protocol leaves unused, for a stage that reads no label."""
        runs = [
            dataclasses.replace(run, train=tuple((f, own + f.spare) for f, own in run.train))
            for run in self.runs
        ]
        return dataclasses.replace(self, runs=runs)

    def with_imu(self) -> "Cohort":
        return dataclasses.replace(self, loader=dataclasses.replace(self.loader, with_imu=True))

    def _on_all_of(self, folds: Sequence[Fold]) -> "Cohort":
        train = tuple((fold, fold.train) for fold in folds)
        validation = tuple((fold, fold.validation) for fold in folds)
        runs = {
            (run.seed, run.setting_name): Run(None, run.seed, run.setting, train, validation)
            for run in self.runs
        }
        return dataclasses.replace(self, runs=list(runs.values()))

    def fit(self, name: str, build: Builder, settings: ConfigDict, **given: Given) -> Fitted:
        """Takes every run through the stage `build(settings, layout)`, or on from where it was.

        `given` are what earlier calls returned, and each run finds its own results of them in
        `inputs.given`. A run that diverged in one is left out. A `name` is trained only once.
        """
        fitted = self._fitted(name, given)
        if not self.runs:
            return fitted
        sizing, is_done = self.sizing(name, settings), False
        while not is_done:
            with sizing.halving(), self._explaining_swept_shapes(name):
                self._train(sizing, build, settings, given)
                is_done = True
        self._wait_for_other_hosts()
        return fitted

    def _train(self, sizing: Sizing, build: Builder, settings: ConfigDict, given: Parts) -> None:
        name, found = sizing.title, self.store.survey(sizing.title)
        spans_hosts = sizing.team > jax.local_device_count()
        if spans_hosts:
            hosts.gather()  # all have seen which runs are unfinished, before the first one writes
        if not (runs := _pending(self.runs if spans_hosts else self._own_runs, found, given)):
            return
        program, feed, schedules = self.program(sizing, build, settings, given, runs)
        jobs = [
            Job(self.store, name, run.name, schedule, begun=bool(found[run.name]))
            for run, schedule in zip(runs, schedules, strict=True)
        ]
        checkpoint_seconds = math.inf
        if isinstance(self.store, FolderStore):
            checkpoint_seconds = self.engine.checkpoint_seconds
            storage.get_ready(len(jobs))
        run_stage(name, program, jobs, feed.load, checkpoint_seconds, quiet=not self.verbose)

    def solve(self, name: str, function: Callable[..., dict[str, Any]], **given: Given) -> Fitted:
        """Like `fit`, for a result that the host computes as `function(run, **results)`."""
        if not self.runs:
            return self._fitted(name, given)
        if runs := _pending(self._own_runs, self.store.survey(name), given):
            jobs = [Job(self.store, name, run.name) for run in runs]

            def result(number: int) -> dict[str, Any]:
                return function(runs[number], **loaded(given, runs[number]))

            solve_stage(name, jobs, result, quiet=not self.verbose)
        self._wait_for_other_hosts()
        return self._fitted(name, given)

    def _fitted(self, name: str, given: Parts) -> Fitted:
        stages = [stage for stage in given.values() if isinstance(stage, Fitted) and stage.name]
        earlier = frozenset(one for stage in stages for one in (stage.name, *stage.earlier))
        return Fitted(self.runs, name, self.store, earlier)

    def labelled_trials(self, run: Run) -> list[LabelledTrial]:
        return labelled_trials(self.loader, run.trials, self.validation_step_ms)

    def scaler(self, run: Run) -> Scaler:
        assert run.fold
        return self.loader.scaler(run.fold)

    @property
    def grids(self) -> Sequence[Grid]:
        return self.loader.setup.grids

    def sizing(self, name: str, settings: ConfigDict) -> Sizing:
        size = settings.get("batch_size")
        own = [k for k, value in self.batch_sizes.items() if value == size or name.startswith(k)]
        batches = " or ".join(f"--config.{key}.batch_size" for key in own or self.batch_sizes)
        remedy = f"lower {batches}, or " * bool(batches) + "raise --config.task.train_step_ms"
        runs = math.ceil(len(self.runs) / hosts.count())
        team = team_size(self.engine.mesh, len(self.runs), pooled=not self.runs[0].fold)
        return Sizing(name, self.engine, runs, team, f"In a new workdir, {remedy}.")

    def program(
        self,
        sizing: Sizing,
        build: Builder,
        settings: ConfigDict,
        given: Parts,
        runs: Sequence[Run],
    ) -> tuple[Program, Feed, list[Schedule]]:
        """The stage's program for this machine's devices, and the feed and schedules of `runs`."""

        def stage(swept: Any) -> Stage:
            return build(resolve(settings, swept), self.layout)

        @functools.cache  # what was compiled to measure a wave then trains it
        def program(feed: Feed) -> Program:
            return Program(stage, feed.strategy, bool(self.engine.bfloat16), list(every.values()))

        def measure(feed: Feed) -> int:
            if self.READS_SIGNALS:
                feed.filter_ahead()
            return program(feed).run_bytes(feed.blank())

        by_setting = functools.cache(lambda items: stage(dict(items)).schedule)
        every = {
            run.name: by_setting(tuple(run.setting.items()))(self._counts[run.name])
            for run in self.runs
        }
        schedules = [every[run.name] for run in runs]
        requests = [
            Request(self._splits(run), functools.partial(inputs_of, sizing.title, given, run, one))
            for run, one in zip(runs, schedules, strict=True)
        ]
        feed = sizing.fitting(self.loader, requests, measure)
        return program(feed), feed, schedules

    @property
    def _own_runs(self) -> Sequence[Run]:
        """The runs that this process works on. Only a workdir lets processes share them out."""
        return hosts.share(self.runs) if isinstance(self.store, FolderStore) else self.runs

    def _wait_for_other_hosts(self) -> None:
        if isinstance(self.store, FolderStore):
            hosts.gather()

    @contextlib.contextmanager
    def _explaining_swept_shapes(self, name: str) -> Iterator[None]:
        try:
            yield
        except jax.errors.ConcretizationTypeError as error:
            if not self.runs[0].setting:
                raise
            raise InputError(
                f"The stage {name} needs one of {', '.join(self.runs[0].setting)} to be the same "
                "for all runs, as it sets a shape. Train one workdir per value of that setting."
            ) from error

    @functools.cached_property
    def _counts(self) -> dict[str, int]:
        return {run.name: self.loader.count(run.trials, self.step_ms) for run in self.runs}

    @functools.cached_property
    def _sizes(self) -> tuple[Size, Size | None]:
        """Padded sizes over all runs, finished or not, so that a resumed job compiles the same."""
        train = self.loader.size((run.trials for run in self.runs), self.step_ms)
        held_out = [_trials(run.validation) for run in self.runs]
        return train, self.loader.size(held_out, self.validation_step_ms) if any(held_out) else None

    def _splits(self, run: Run) -> list[Split]:
        def split(by_fold: TrialsByFold, step_ms: float, size: Size) -> Split:
            def scalers() -> list[Scaler]:
                scaler = functools.cache(lambda n, who: self.loader.scaler(by_fold[n][0], who))
                return [scaler(n, t.subject) for n, (_, own) in enumerate(by_fold) for t in own]

            return Split(self.loader.movements(_trials(by_fold)), scalers, step_ms, size)

        train, validation = self._sizes
        held_out = (
            [split(run.validation, self.validation_step_ms, validation)] if validation else []
        )
        return [split(run.train, self.step_ms, train), *held_out]


def loaded(given: Parts, run: Run) -> dict[str, Any]:
    return {key: source.load(run) for key, source in given.items()}


def inputs_of(
    stage: str,
    given: Parts,
    run: Run,
    schedule: Schedule,
    strategy: Strategy,
    train: Examples,
    validation: Examples | None = None,
) -> Inputs:
    return Inputs(
        train=train,
        validation=validation,
        given=loaded(given, run),
        schedule=Schedule(*map(np.int32, schedule)),
        swept={key: np.float32(value) for key, value in run.setting.items()},
        seed=run.random_words(stage),
        vectorised=strategy.vectorised,
        batch_sharding=strategy.batch_sharding,
    )


def _pending(runs: Sequence[Run], found: Mapping[str, set[str]], given: Parts) -> list[Run]:
    unfinished = (run for run in runs if not found[run.name] & {"final", "diverged"})
    return [run for run in unfinished if all(stage.has(run) for stage in given.values())]


def _trials(by_fold: TrialsByFold) -> list[Any]:
    return [trial for _, trials in by_fold for trial in trials]
