"""The estimator's cohort: one run on arrays, which keeps its programs for the next fit."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax._base import registry
from emgjax._base.errors import InputError
from emgjax.data.examples import Examples, Layout
from emgjax.data.host_windows import LabelledTrial, spaced_indices
from emgjax.data.protocols import Fold
from emgjax.data.records.trial import Grid
from emgjax.engine.checkpoints import MemoryStore
from emgjax.engine.cohort import Builder, Cohort, Deferred, Fitted, Given, Parts, inputs_of, loaded
from emgjax.engine.jobs import Job
from emgjax.engine.loop import run_stage
from emgjax.engine.programs import Program
from emgjax.engine.runs import Run, resolve
from emgjax.engine.strategies import Looped
from emgjax.signal.scaling import Scaler

FOLD = Fold("arrays", (), (), ())

_KEPT_PROGRAMS = 32


@dataclasses.dataclass(frozen=True)
class ArrayCohort(Cohort):
    """Trains a stage only when its result is loaded, so a method's controls cost nothing."""

    examples: tuple[Examples, Examples | None]  # to train and to validate on
    own_layout: Layout
    identity: Hashable  # of all that decides a stage's program, besides its name and its shapes
    stages: dict[str, Deferred] = dataclasses.field(default_factory=dict)

    @classmethod
    def on(cls, config: ConfigDict, seed: int, **fields: Any) -> "ArrayCohort":
        fields |= dict.fromkeys(("loader", "step_ms", "validation_step_ms", "batch_sizes"))
        runs = [Run(FOLD, seed, {}, ())]
        return cls(runs, [FOLD], store=MemoryStore(), engine=config.engine, **fields)

    @property
    def layout(self) -> Layout:
        return self.own_layout

    @property
    def data_name(self) -> str:
        return "X"

    @property
    def grids(self) -> tuple[Grid, ...]:
        return ()

    def pooled(self) -> Cohort:
        return self

    def scaler(self, run: Run) -> Scaler:
        return Scaler(np.zeros(1), np.ones(1))  # the examples are scaled already

    def labelled_trials(self, run: Run) -> list[LabelledTrial]:
        train = self.examples[0]
        x = train.signal.reshape(len(train.start), train.width, -1)
        trial = train.trial[: train.count]

        def windows(rows: np.ndarray, most: int) -> np.ndarray:
            return x[rows[spaced_indices(len(rows), most)]]

        each = np.split(np.arange(len(trial)), np.flatnonzero(np.diff(trial)) + 1)
        return [LabelledTrial(0, 0, train.label[n[0]], functools.partial(windows, n)) for n in each]

    def fit(self, name: str, build: Builder, settings: ConfigDict, **given: Given) -> Fitted:
        if not self.runs:
            return Deferred(())
        train = functools.partial(self._result, name, build, resolve(settings, {}), given)
        return self.stages.setdefault(name, Deferred(self.runs, compute=functools.cache(train)))

    def solve(self, name: str, function: Callable[..., dict[str, Any]], **given: Given) -> Fitted:
        def compute() -> dict[str, Any]:
            return function(self.runs[0], **loaded(given, self.runs[0]))

        return Deferred(self.runs, compute=functools.cache(compute))

    def _result(
        self, name: str, build: Builder, settings: ConfigDict, given: Parts
    ) -> dict[str, Any]:
        (run,), layout, strategy = self.runs, self.layout, Looped(1)
        schedule = build(settings, layout).schedule(int(self.examples[0].count))
        inputs = inputs_of(name, given, run, schedule, strategy, *self.examples)
        leaves, structure = jax.tree.flatten(inputs)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        slot = _slot(self.identity, plugged_in(), layout, name, structure, shapes)
        if not slot:  # the program outlives this cohort, so it must not refer to the examples
            bfloat16 = bool(self.engine.bfloat16)
            slot.append(Program(lambda swept: build(settings, layout), strategy, bfloat16))
        jobs = [Job(store := MemoryStore(), name, run.name, schedule)]
        run_stage(name, slot[0], jobs, lambda _: strategy.stack([inputs]), quiet=not self.verbose)
        if not (fitted := Fitted(self.runs, name, store)).has(run):
            raise InputError(f"The stage {name} diverged. Lower its learning rate, or scale X.")
        return fitted.load(run)


def plugged_in() -> tuple[Any, ...]:
    """The plug-ins that programs depend on. A notebook may give one of their names new code."""
    kinds = ("method", "model", "augmentation")
    return tuple(value for (kind, _), (value, _) in registry.added.items() if kind in kinds)


@functools.lru_cache(_KEPT_PROGRAMS)
def _slot(*key: Hashable) -> list[Program]:
    """The list that holds the program for `key`, once that is made."""
    return []
