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
from emgjax.data.loader import Loader, Size
from emgjax.data.performed import Performed, performed
from emgjax.data.protocols import Fold, pooling_leaks
from emgjax.data.records.trial import Grid
from emgjax.engine import hosts, storage
from emgjax.engine.checkpoints import Checkpoints, survey
from emgjax.engine.feed import Feed, Request, Split
from emgjax.engine.jobs import Job
from emgjax.engine.loop import run_stage
from emgjax.engine.on_host import solve_stage
from emgjax.engine.programs import Program
from emgjax.engine.runs import Run, TrialsByFold, cross, resolve
from emgjax.engine.sizing import Sizing
from emgjax.engine.stage import Inputs, Schedule, Stage
from emgjax.engine.strategies import Strategy, team_size
from emgjax.signal.scaling import Scaler

Builder = Callable[[ConfigDict, Layout], Stage]


class Given(Protocol):
    """Arrays for each run, of the same shapes for all."""

    def has(self, run: Run) -> bool: ...

    def load(self, run: Run) -> dict[str, Any]: ...


Parts = Mapping[str, Given]


@dataclasses.dataclass(frozen=True)
class Fitted:
    """A finished stage. Results stay on disk until a run asks for its own."""

    folder: Path
    runs: Sequence[Run]
    earlier: tuple["Fitted", ...] = ()  # the stages that it was given

    def checkpoints(self, run: Run) -> Checkpoints:
        """Those of the run itself, or of the run that it descends from."""
        return Checkpoints(self.folder / next(n for n in run.lineage() if n in self._names))

    def has(self, run: Run) -> bool:
        return "final" in self._found[self.checkpoints(run).folder.name]

    def load(self, run: Run) -> dict[str, Any]:
        return storage.load(self.checkpoints(run).final)["result"]

    def seconds(self, run: Run) -> float:
        """The run's own time in this stage and in those before it."""
        return sum(Checkpoints(folder / run.name).seconds for folder in self._folders())

    def _folders(self) -> set[Path]:
        return {self.folder}.union(*(stage._folders() for stage in self.earlier))

    @functools.cached_property
    def _found(self) -> dict[str, set[str]]:
        return survey(self.folder)

    @functools.cached_property
    def _names(self) -> set[str]:
        return {run.name for run in self.runs}


@dataclasses.dataclass(frozen=True)
class Cohort:
    """An experiment's runs. Each is one fold, one seed and one value of each swept setting."""

    READS_SIGNALS: ClassVar[bool] = True

    runs: Sequence[Run]
    folds: Sequence[Fold]  # all that the data set has, whichever of them are run
    loader: Loader
    step_ms: float  # between training windows
    validation_step_ms: float
    workdir: Path
    engine: ConfigDict
    # By section of the config, for the message if a run does not fit.
    batch_sizes: Mapping[str, int] = dataclasses.field(default_factory=dict, kw_only=True)

    @classmethod
    def of(cls, chosen: Sequence[Fold], config: ConfigDict, **context: Any) -> "Cohort":
        sections = [pair for pair in config.items() if isinstance(pair[1], ConfigDict)]
        return cls(
            runs=cross(chosen, config.seeds, dict(config.sweep)),
            step_ms=config.task.train_step_ms,
            validation_step_ms=config.task.step_ms,
            engine=config.engine,
            batch_sizes={name: one.batch_size for name, one in sections if "batch_size" in one},
            **context,
        )

    @property
    def layout(self) -> Layout:
        """The `Layout` of the examples."""
        return self.loader.layout

    @property
    def data_name(self) -> str:
        """For messages."""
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
        """Like the pool, on all trials of the subjects that the protocol never tests."""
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
                self._train(fitted, sizing, build, settings, given)
                is_done = True
        hosts.gather()
        return fitted

    def _train(
        self, fitted: Fitted, sizing: Sizing, build: Builder, settings: ConfigDict, given: Parts
    ) -> None:
        name, found = sizing.title, survey(fitted.folder)
        if self._spans_hosts:
            hosts.gather()  # all have seen which runs are unfinished, before the first one writes
        if not (runs := pending(self.own_runs, found, given)):
            return
        program, feed, schedules = self.program(sizing, build, settings, given, runs)
        jobs = [
            Job(
                title=f"{name} of {run.name}",
                schedule=schedule,
                checkpoints=fitted.checkpoints(run),
                curves=self.workdir / "curves" / name / run.name,
                begun=bool(found[run.name]),
            )
            for run, schedule in zip(runs, schedules, strict=True)
        ]
        run_stage(name, program, feed, jobs, self.engine.checkpoint_seconds)

    def solve(self, name: str, function: Callable[..., dict[str, Any]], **given: Given) -> Fitted:
        """Like `fit`, for a result that the host computes as `function(run, **results)`."""
        fitted = self._fitted(name, given)
        if not self.runs:
            return fitted
        if runs := pending(hosts.share(self.runs), survey(fitted.folder), given):
            jobs = [
                Job(f"{name} of {run.name}", Schedule(0, 1), fitted.checkpoints(run), None)
                for run in runs
            ]
            solve_stage(
                name,
                jobs,
                lambda n: function(runs[n], **{k: g.load(runs[n]) for k, g in given.items()}),
            )
        hosts.gather()
        return fitted

    def _fitted(self, name: str, given: Parts) -> Fitted:
        earlier = tuple(stage for stage in given.values() if isinstance(stage, Fitted))
        return Fitted(self.workdir / "checkpoints" / name, self.runs, earlier)

    def performed(self, run: Run) -> list[Performed]:
        return performed(self.loader, run.trials, self.validation_step_ms)

    def scaler(self, run: Run) -> Scaler:
        assert run.fold
        return self.loader.scaler(run.fold)

    @property
    def grids(self) -> Sequence[Grid]:
        return self.loader.setup.grids

    @property
    def own_runs(self) -> Sequence[Run]:
        """Those that this process works on."""
        return self.runs if self._spans_hosts else hosts.share(self.runs)

    def sizing(self, name: str, settings: ConfigDict) -> Sizing:
        size = settings.get("batch_size")
        own = [k for k, value in self.batch_sizes.items() if value == size or name.startswith(k)]
        batches = " or ".join(f"--config.{key}.batch_size" for key in own or self.batch_sizes)
        remedy = f"lower {batches}, or " * bool(batches) + "raise --config.task.train_step_ms"
        runs = math.ceil(len(self.runs) / hosts.count())
        return Sizing(name, self.engine, runs, self._team, f"In a new workdir, {remedy}.")

    def program(
        self,
        sizing: Sizing,
        build: Builder,
        settings: ConfigDict,
        given: Parts,
        runs: Sequence[Run],
    ) -> tuple[Program, Feed, list[Schedule]]:
        """A stage for this machine's devices, what feeds it these runs, and their schedules."""

        def stage(swept: Any) -> Stage:
            return build(resolve(settings, swept), self.layout)

        def inputs(run: Run, schedule: Schedule, strategy: Strategy, *examples: Examples) -> Inputs:
            return Inputs(
                train=examples[0],
                validation=examples[1] if len(examples) > 1 else None,
                given={key: source.load(run) for key, source in given.items()},
                schedule=Schedule(*map(np.int32, schedule)),
                swept={key: np.float32(value) for key, value in run.setting.items()},
                seed=run.random_words(sizing.title),
                vectorised=strategy.vectorised,
                batch_sharding=strategy.batch_sharding,
            )

        @functools.cache  # what was compiled to measure a wave then trains it
        def program(feed: Feed) -> Program:
            return Program(stage, feed.strategy, bool(self.engine.bfloat16), list(every.values()))

        by_setting = functools.cache(lambda items: stage(dict(items)).schedule)
        every = {
            run.name: by_setting(tuple(run.setting.items()))(self._counts[run.name])
            for run in self.runs
        }
        schedules = [every[run.name] for run in runs]
        requests = [
            Request(self._splits(run), functools.partial(inputs, run, schedule))
            for run, schedule in zip(runs, schedules, strict=True)
        ]

        def measure(feed: Feed) -> int:
            if self.READS_SIGNALS:
                feed.filter_ahead()
            return program(feed).run_bytes(feed.blank())

        feed = sizing.fitting(self.loader, requests, measure)
        return program(feed), feed, schedules

    @property
    def _team(self) -> int:
        return team_size(self.engine.mesh, len(self.runs), pooled=not self.runs[0].fold)

    @property
    def _spans_hosts(self) -> bool:
        return self._team > jax.local_device_count()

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
        """Over all runs, finished or not, so that a resumed job compiles the same program."""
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


def pending(runs: Sequence[Run], found: Mapping[str, set[str]], given: Parts) -> list[Run]:
    unfinished = (run for run in runs if not found[run.name] & {"final", "diverged"})
    return [run for run in unfinished if all(stage.has(run) for stage in given.values())]


def _trials(by_fold: TrialsByFold) -> list[Any]:
    return [trial for _, trials in by_fold for trial in trials]
