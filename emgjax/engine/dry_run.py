"""A cohort that compiles each stage instead of training it, and reads no signal."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax.engine.cohort import Builder, Cohort, Fitted, Given
from emgjax.engine.programs import Program
from emgjax.engine.runs import Run
from emgjax.engine.stage import Inputs


@dataclasses.dataclass(frozen=True)
class Placeholder(Fitted):
    """Its result is zeros of the right shapes."""

    shapes: Any = None

    def has(self, run: Run) -> bool:
        return True

    def load(self, run: Run) -> dict[str, Any]:
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), self.shapes)


@dataclasses.dataclass(frozen=True)
class DryRunCohort(Cohort):
    READS_SIGNALS: ClassVar[bool] = False

    # Is shown each stage once: its name, its number of runs, its program and one run's inputs.
    watch: Callable[[str, int, Program, Inputs], None] = lambda *stage: None
    seen: dict[str, Placeholder] = dataclasses.field(default_factory=dict)

    def fit(self, name: str, build: Builder, settings: ConfigDict, **given: Given) -> Fitted:
        if self.runs and name not in self.seen:
            with self._explaining_swept_shapes(name):
                sizing = self.sizing(name, settings)
                program, feed, _ = self.program(sizing, build, settings, given, self.runs)
            inputs = feed.blank()
            self.watch(name, len(self.runs), program, inputs)
            shapes = program.shapes(inputs)[1]
            self.seen[name] = Placeholder(self.workdir, self.runs, shapes=shapes)
        return self.seen.get(name) or Placeholder(self.workdir, self.runs)

    def solve(self, name: str, function: Callable[..., dict[str, Any]], **given: Given) -> Fitted:
        return Placeholder(self.workdir, self.runs)
