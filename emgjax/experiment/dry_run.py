"""What an experiment would cost, from compiling it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection
from typing import Any, ClassVar

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax._base.files import PathLike
from emgjax.configs import checks
from emgjax.data.records.dataset import Dataset
from emgjax.engine import runtime, sizing
from emgjax.engine.cohort import Builder, Cohort, Deferred, Fitted, Given
from emgjax.engine.feed import Feed
from emgjax.engine.programs import Program
from emgjax.evaluation.results import Row
from emgjax.experiment import sweep
from emgjax.experiment.automatic import settled_early, settled_for
from emgjax.experiment.config import load_config
from emgjax.experiment.plan import make_plan
from emgjax.experiment.train import prepared, with_placeholders
from emgjax.methods import METHODS, require_able
from emgjax.nn.cost import count_macs


class PlannedStage:
    """A stage as this machine would train it. `inputs` has the shapes of its first run's."""

    def __init__(self, name: str, runs: int, program: Program, feed: Feed) -> None:
        self.name, self.runs, self.program, self.feed = name, runs, program, feed
        self.inputs = feed.blank()
        self.steps = int(self.inputs.schedule.steps)
        self.wave = min(feed.strategy.lanes * feed.strategy.threads, runs)
        self.carry, self.result = program.shapes(self.inputs)

    def flops(self) -> int:
        """The FLOPs of one run's step or, for a stage without steps, of all its work."""
        if not self.steps:
            return 2 * count_macs(self.program.one_init, self.inputs)
        return 2 * count_macs(self.program.one_step, self.carry, self.inputs)

    def device_bytes(self) -> int:
        """The estimate by which the engine sizes its waves. This compiles the stage."""
        return sizing.device_bytes(self.feed, self.program.run_bytes(self.inputs))


@dataclasses.dataclass(frozen=True)
class _DryRunCohort(Cohort):
    """Shows each stage to `watch` in place of training it. All results are zeros."""

    READS_SIGNALS: ClassVar[bool] = False

    watch: Callable[[PlannedStage], None]
    suffix: str  # of the stages' names, for a setting that is swept in turns
    stages: dict[str, Deferred] = dataclasses.field(default_factory=dict)

    def fit(self, name: str, build: Builder, settings: ConfigDict, **given: Given) -> Fitted:
        if self.runs and name not in self.stages:
            with self._explaining_swept_shapes(name):
                sized = self.sizing(name, settings)
                program, feed, _ = self.program(sized, build, settings, given, self.runs)
            self.watch(stage := PlannedStage(name + self.suffix, len(self.runs), program, feed))
            zeros = functools.partial(jax.tree.map, _zeros, stage.result)
            self.stages[name] = Deferred(self.runs, compute=zeros)
        return self.stages.get(name) or Deferred(self.runs)

    def solve(self, name: str, function: Callable[..., dict[str, Any]], **given: Given) -> Fitted:
        return Deferred(self.runs)


def dry_run(
    config: ConfigDict | str, *, source: PathLike | None = None, data_dir: PathLike | None = None
) -> list[Row]:
    """Compiles every stage for this machine's devices, and trains nothing.

    Args:
        config: From `load_config`, or a name that it takes.
        source: The raw files. They are prepared if they are not yet, since sizes follow from them.
        data_dir: Where prepared data sets are kept.

    Returns:
        For each stage: its `runs` and the `steps` of the first, the `parameters` in its result, the
        `flops` of one run's step in matrix products, the `bytes` on each device, and the `wave`.
    """
    config = load_config(config) if isinstance(config, str) else config
    checks.check(config)
    require_able(config)
    dataset, rows = prepared(config, source, data_dir), list[Row]()

    def add(stage: PlannedStage) -> None:
        result = jax.tree.leaves_with_path(stage.result)
        row: Row = {"stage": stage.name, "runs": stage.runs, "steps": stage.steps}
        row["parameters"] = sum(leaf.size for path, leaf in result if "params" in str(path))
        row |= {"flops": stage.flops(), "bytes": stage.device_bytes(), "wave": stage.wave}
        rows.append(row)

    plan_stages(settled_for(dataset, config), dataset, add)
    return rows


def total_cost(config: ConfigDict, dataset: Dataset) -> Row:
    """The `runs`, `steps` and `flops` of all stages together, from tracing alone.

    Every run counts as long as its stage's first, and none as stopping early.
    """
    total = {"runs": 0, "steps": 0, "flops": 0}

    def add(stage: PlannedStage) -> None:
        total["runs"] += stage.runs
        total["steps"] += stage.runs * stage.steps
        total["flops"] += stage.runs * max(stage.steps, 1) * stage.flops()

    plan_stages(config, dataset, add)
    return total


def stage_bytes(config: ConfigDict, dataset: Dataset, stages: Collection[str]) -> dict[str, float]:
    """The bytes that one run of each of these stages takes on a device."""
    found = {}

    def add(stage: PlannedStage) -> None:
        if stage.name in stages:
            runs_per_device = math.ceil(stage.wave / jax.local_device_count())
            found[stage.name] = stage.device_bytes() / runs_per_device

    if stages and not config.sweep:
        plan_stages(config, dataset, add)
    return found


def plan_stages(
    config: ConfigDict, dataset: Dataset, watch: Callable[[PlannedStage], None]
) -> None:
    """Calls `watch` with each stage, for each value of a setting that is swept in turns."""
    runtime.configure()
    for setting, part in (sweep.in_turn(config) or {"": config}).items():
        part = settled_early(part)
        method, plan = METHODS.find(part.method), make_plan(part, dataset)
        suffix = setting and f"[{setting}]"
        context = {"folds": plan.folds, "loader": plan.loader, "watch": watch, "suffix": suffix}
        method.train(_DryRunCohort.of(plan.chosen, part, None, **context), with_placeholders(part))


def _zeros(like: jax.ShapeDtypeStruct) -> np.ndarray:
    return np.zeros(like.shape, like.dtype)
