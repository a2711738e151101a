"""The cohort: all runs of an experiment, taken through one stage after another."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax.data.examples import Examples, Layout
from emgjax.data.loader import Loader, Size
from emgjax.data.protocols import Fold
from emgjax.errors import InputError
from emgjax.training import checkpoints
from emgjax.training.checkpoints import Checkpoints
from emgjax.training.loop import Job, run_stage
from emgjax.training.programs import Program, choose_strategy
from emgjax.training.runs import Holdings, Run, cross, resolve
from emgjax.training.stage import Inputs, Schedule, Stage

Builder = Callable[[ConfigDict, Layout], Stage]


class Given(Protocol):
    """Arrays for each run, of the same shapes for all."""

    def has(self, run: Run) -> bool: ...

    def load(self, run: Run) -> dict[str, Any]: ...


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
        return checkpoints.load(self.checkpoints(run).final)["result"]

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
        train = tuple((fold, fold.train) for fold in self.folds)
        validation = tuple((fold, fold.validation) for fold in self.folds)
        tested = {trial for fold in self.folds for target in fold.targets for trial in target.test}
        if tested.intersection(_trials(train + validation)):
            raise InputError(
                "Pretraining on all subjects would see test trials, since this protocol tests one "
                "fold on what another trains on. Choose a task within subjects."
            )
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
        pending = [
            run
            for run in self.runs
            if not fitted.checkpoints(run).finished and all(g.has(run) for g in given.values())
        ]
        if not pending:
            return fitted
        strategy = choose_strategy(self.engine.strategy, self.engine.wave_size, len(self.runs))
        layout = self.layout

        def stage(swept: Any) -> Stage:
            return build(resolve(settings, swept), layout)

        def inputs(run: Run, schedule: Schedule) -> Inputs:
            train_size, validation_size = self._sizes
            return Inputs(
                train=self._load(run.train, self.step_ms, train_size),
                validation=validation_size
                and self._load(run.validation, self.validation_step_ms, validation_size),
                given={key: source.load(run) for key, source in given.items()},
                schedule=Schedule(*map(np.int32, schedule)),
                swept={key: np.float32(value) for key, value in run.setting.items()},
                seed=run.random_words(name),
                vectorised=strategy.vectorised,
            )

        def job(run: Run) -> Job:
            count = self.loader.count(_trials(run.train), self.step_ms)
            schedule = stage(run.setting).schedule(count)
            return Job(
                title=f"{name} of {run.name}",
                schedule=schedule,
                load_inputs=functools.partial(inputs, run, schedule),
                checkpoints=fitted.checkpoints(run),
                curves=self.workdir / "curves" / name / run.name,
            )

        jobs = [job(run) for run in pending]
        try:
            run_stage(name, Program(stage, strategy), jobs, self.engine.checkpoint_seconds)
        except jax.errors.ConcretizationTypeError as error:
            if not pending[0].setting:
                raise
            raise InputError(
                f"The stage {name} needs one of {', '.join(pending[0].setting)} to be the same for "
                "all runs, as it sets a shape. Train one workdir per value of that setting."
            ) from error
        return fitted

    @functools.cached_property
    def _sizes(self) -> tuple[Size, Size | None]:
        """Over all runs, finished or not, so that a resumed job compiles the same program."""
        train = self.loader.size((_trials(run.train) for run in self.runs), self.step_ms)
        held_out = [_trials(run.validation) for run in self.runs]
        return train, self.loader.size(held_out, self.validation_step_ms) if any(held_out) else None

    def _load(self, holdings: Holdings, step_ms: float, size: Size) -> Examples:
        scaled = ((t, self.loader.scaler(fold)) for fold, trials in holdings for t in trials)
        return self.loader.load(scaled, step_ms, size)


def _trials(holdings: Holdings) -> list[Any]:
    return [trial for _, trials in holdings for trial in trials]
