"""The cohort: all runs of an experiment, taken through one stage after another."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
from jax.sharding import Mesh
from ml_collections import ConfigDict

from emgjax.data.examples import Examples, Layout
from emgjax.data.loader import Loader, Size
from emgjax.data.protocols import Fold, pooling_leaks
from emgjax.errors import InputError
from emgjax.training import hosts, storage
from emgjax.training.checkpoints import Checkpoints
from emgjax.training.loop import Job, run_stage
from emgjax.training.programs import Program, device_bytes
from emgjax.training.runs import Holdings, Run, cross, resolve
from emgjax.training.stage import Inputs, Schedule, Stage
from emgjax.training.strategies import Strategy, Vectorised, choose_strategy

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
        return self.checkpoints(run).final.exists()

    def load(self, run: Run) -> dict[str, Any]:
        return storage.load(self.checkpoints(run).final)["result"]

    def seconds(self, run: Run) -> float:
        """The run's own time in this stage and in those before it."""
        return sum(Checkpoints(folder / run.name).seconds for folder in self._folders())

    def _folders(self) -> set[Path]:
        return {self.folder}.union(*(stage._folders() for stage in self.earlier))

    @functools.cached_property
    def _names(self) -> set[str]:
        return {run.name for run in self.runs}


@dataclasses.dataclass(frozen=True)
class Cohort:
    runs: Sequence[Run]
    folds: Sequence[Fold]  # all that the data set has, whichever of them are run
    loader: Loader
    step_ms: float  # between training windows
    validation_step_ms: float
    workdir: Path
    engine: ConfigDict

    @classmethod
    def of(cls, chosen: Sequence[Fold], config: ConfigDict, **context: Any) -> "Cohort":
        return cls(
            runs=cross(chosen, config.seeds, dict(config.sweep)),
            step_ms=config.task.train_step_ms,
            validation_step_ms=config.task.step_ms,
            engine=config.engine,
            **context,
        )

    @property
    def layout(self) -> Layout:
        return self.loader.layout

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
        """The pool or, where that would hold test trials, each fold on its own."""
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

        Each run finds its own results of the `given` stages in `inputs.given`. A run that diverged
        in one of those is left out.
        """
        earlier = tuple(stage for stage in given.values() if isinstance(stage, Fitted))
        fitted = Fitted(self.workdir / "checkpoints" / name, self.runs, earlier)
        if self.runs:
            program, inputs_of = self.program(name, build, settings, given)
            together = program.strategy.spans_hosts
            jobs = [
                Job(
                    title=f"{name} of {run.name}",
                    schedule=self._schedule(build, settings, run),
                    load_inputs=functools.partial(inputs_of, run),
                    checkpoints=fitted.checkpoints(run),
                    curves=self.workdir / "curves" / name / run.name,
                )
                for run in (self.runs if together else hosts.share(self.runs))
                if not fitted.checkpoints(run).finished and all(g.has(run) for g in given.values())
            ]
            with self._explaining_swept_shapes(name):
                run_stage(name, program, jobs, self.engine.checkpoint_seconds)
            hosts.gather()
        return fitted

    def program(
        self, name: str, build: Builder, settings: ConfigDict, given: Parts
    ) -> tuple[Program, Callable[[Run], Inputs]]:
        """A stage for this machine's devices, and how to load a run's inputs to it."""

        def stage(swept: Any) -> Stage:
            return build(resolve(settings, swept), self.layout)

        def inputs(strategy: Strategy, run: Run) -> Inputs:
            train_size, validation_size = self._sizes
            return Inputs(
                train=self._load(run.train, self.step_ms, train_size),
                validation=validation_size
                and self._load(run.validation, self.validation_step_ms, validation_size),
                given={key: source.load(run) for key, source in given.items()},
                schedule=Schedule(*map(np.int32, self._schedule(build, settings, run))),
                swept={key: np.float32(value) for key, value in run.setting.items()},
                seed=run.random_words(name),
                vectorised=strategy.vectorised,
                batch_sharding=strategy.batch_sharding,
            )

        def run_bytes() -> int:
            one = Vectorised(1, Mesh(np.array(jax.local_devices()[:1])[None], ("run", "batch")))
            run = next((r for r in self.runs if all(g.has(r) for g in given.values())), None)
            lowered = Program(stage, one).lower(inputs(one, run)) if run else {}
            return max(
                (device_bytes(lowered[k].compile()) for k in ("init", "step") if run), default=1
            )

        with self._explaining_swept_shapes(name):
            strategy = choose_strategy(
                self.engine, len(self.runs), not self.runs[0].fold, run_bytes
            )
        return Program(stage, strategy, self.engine.bfloat16), functools.partial(inputs, strategy)

    def _schedule(self, build: Builder, settings: ConfigDict, run: Run) -> Schedule:
        count = self.loader.count(_trials(run.train), self.step_ms)
        return build(resolve(settings, run.setting), self.layout).schedule(count)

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
    def _sizes(self) -> tuple[Size, Size | None]:
        """Over all runs, finished or not, so that a resumed job compiles the same program."""
        train = self.loader.size((_trials(run.train) for run in self.runs), self.step_ms)
        held_out = [_trials(run.validation) for run in self.runs]
        return train, self.loader.size(held_out, self.validation_step_ms) if any(held_out) else None

    def _load(self, holdings: Holdings, step_ms: float, size: Size) -> Examples:
        scaled = (
            (trial, self.loader.scaler(fold, trial.subject))
            for fold, trials in holdings
            for trial in trials
        )
        return self.loader.load(scaled, step_ms, size)


def _trials(holdings: Holdings) -> list[Any]:
    return [trial for _, trials in holdings for trial in trials]
