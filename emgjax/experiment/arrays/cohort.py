"""A cohort of one run that stays in memory, and keeps its programs for the next fit."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax._base import registry
from emgjax._base.errors import InputError
from emgjax.data.examples import Examples, Layout
from emgjax.data.performed import Performed, spread_below
from emgjax.data.protocols import Fold
from emgjax.data.records.trial import Grid
from emgjax.engine.checkpoints import Checkpoints, History
from emgjax.engine.cohort import Builder, Cohort, Fitted, Given, Parts
from emgjax.engine.jobs import Job
from emgjax.engine.loop import run_stage
from emgjax.engine.programs import Program
from emgjax.engine.runs import Run, resolve
from emgjax.engine.stage import Inputs, Schedule, Stage
from emgjax.engine.strategies import Looped
from emgjax.signal.scaling import Scaler

FOLD = Fold("arrays", (), (), ())

_KEPT_PROGRAMS = 32


@dataclasses.dataclass(frozen=True)
class Deferred(Fitted):
    """A stage runs only once its result is asked for. So a method's controls cost nothing."""

    compute: Callable[[], dict[str, Any]] = dict

    def has(self, run: Run) -> bool:
        return True

    def load(self, run: Run) -> dict[str, Any]:
        return self.compute()


def known(result: dict[str, Any]) -> Deferred:
    return Deferred(Path(), (), compute=lambda: result)


@dataclasses.dataclass(frozen=True)
class ArrayCohort(Cohort):
    examples: tuple[Examples, Examples | None]  # to train and to validate on
    own_layout: Layout
    identity: Hashable  # of all that decides a stage's program, besides its name and its shapes
    verbose: bool
    seen: dict[str, Deferred] = dataclasses.field(default_factory=dict)

    @classmethod
    def on(cls, config: ConfigDict, seed: int, **fields: Any) -> "ArrayCohort":
        unused: Any = dict.fromkeys(("loader", "step_ms", "validation_step_ms", "workdir"))
        return cls([Run(FOLD, seed, {}, ())], [FOLD], engine=config.engine, **unused, **fields)

    @property
    def layout(self) -> Layout:
        return self.own_layout

    @property
    def data_name(self) -> str:
        return "X"

    def pooled(self) -> Cohort:
        return self

    def fit(self, name: str, build: Builder, settings: ConfigDict, **given: Given) -> Fitted:
        if not self.runs:
            return Deferred(Path(), ())
        as_of_now = resolve(settings, {})
        compute = functools.cache(lambda: self._result(name, build, as_of_now, given))
        return self.seen.setdefault(name, Deferred(Path(), self.runs, compute=compute))

    def solve(self, name: str, function: Callable[..., dict[str, Any]], **given: Given) -> Fitted:
        def compute() -> dict[str, Any]:
            (run,) = self.runs
            return function(run, **{key: source.load(run) for key, source in given.items()})

        return Deferred(Path(), self.runs, compute=functools.cache(compute))

    def performed(self, run: Run) -> list[Performed]:
        train = self.examples[0]
        x, trial = (
            train.signal.reshape(len(train.start), train.width, -1),
            train.trial[: train.count],
        )

        def windows(rows: np.ndarray, most: int) -> np.ndarray:
            return x[rows[spread_below(len(rows), most)]]

        each = np.split(np.arange(len(trial)), np.flatnonzero(np.diff(trial)) + 1)
        return [Performed(0, 0, train.label[n[0]], functools.partial(windows, n)) for n in each]

    def scaler(self, run: Run) -> Scaler:
        return Scaler(np.zeros(1), np.ones(1))  # the examples are scaled already

    @property
    def grids(self) -> tuple[Grid, ...]:
        return ()

    def _result(
        self, name: str, build: Builder, settings: ConfigDict, given: Parts
    ) -> dict[str, Any]:
        (run,), (train, validation) = self.runs, self.examples
        stage = functools.partial(_stage, build, settings, self.layout)
        schedule = stage({}).schedule(int(train.count))
        inputs = Inputs(
            train=train,
            validation=validation,
            given={key: source.load(run) for key, source in given.items()},
            schedule=Schedule(*map(np.int32, schedule)),
            swept={},
            seed=run.random_words(name),
            vectorised=False,
        )
        leaves, structure = jax.tree.flatten(inputs)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        slot = _slot(self.identity, plugged_in(), self.layout, name, structure, shapes)
        if not slot:
            slot.append(Program(stage, Looped(1), bool(self.engine.bfloat16)))
        job = Job(name, schedule, outcome := _InMemory(Path()), curves=None)
        run_stage(name, slot[0], _OneWave(inputs), [job], math.inf, quiet=not self.verbose)
        if outcome.results[0] is None:
            raise InputError(f"The stage {name} diverged. Lower its learning rate, or scale X.")
        return jax.tree.map(np.array, outcome.results[0])


def plugged_in() -> tuple[Any, ...]:
    """A notebook may give one of these names new code."""
    kinds = ("method", "model", "augmentation")
    return tuple(value for (kind, _), (value, _) in registry.added.items() if kind in kinds)


@functools.lru_cache(_KEPT_PROGRAMS)
def _slot(*key: Hashable) -> list[Program]:
    return []


def _stage(build: Builder, settings: ConfigDict, layout: Layout, swept: Any) -> Stage:
    return build(settings, layout)


@dataclasses.dataclass(frozen=True)
class _OneWave:
    inputs: Inputs

    @property
    def waves(self) -> list[range]:
        return [range(1)]

    def load(self, wave: int) -> Inputs:
        return Looped(1).stack([self.inputs])


@dataclasses.dataclass(frozen=True)
class _InMemory(Checkpoints):
    results: list[dict[str, Any] | None] = dataclasses.field(default_factory=list)

    def add_seconds(self, seconds: float) -> None:
        pass

    def save_progress(self, carry: Any, step: int, history: History) -> None:
        pass

    def save_outcome(self, result: dict[str, Any] | None, history: History) -> None:
        self.results.append(result)
