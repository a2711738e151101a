"""What an experiment would cost, from compiling it."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import jax
from ml_collections import ConfigDict

from emgjax._base.files import PathLike
from emgjax.configs import checks
from emgjax.data.records.dataset import Dataset
from emgjax.engine import runtime
from emgjax.engine.compiled import working_bytes
from emgjax.engine.dry_run import DryRunCohort
from emgjax.engine.programs import Program
from emgjax.engine.stage import Inputs
from emgjax.engine.strategies import own_bytes
from emgjax.engine.transfers import tree_bytes
from emgjax.evaluation.results import Row
from emgjax.experiment import sweep
from emgjax.experiment.config import load_config
from emgjax.experiment.plan import make_plan
from emgjax.experiment.suiting import suited_to, with_precision
from emgjax.experiment.train import prepared, with_placeholders
from emgjax.methods import METHODS
from emgjax.nn.cost import count_macs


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
    dataset, rows = prepared(config, source, data_dir), list[Row]()
    config = suited_to(dataset, config)
    for setting, part in (sweep.in_turn(config) or {"": config}).items():
        suffix = setting and f"[{setting}]"
        compile_stages(part, dataset, lambda *stage, end=suffix: rows.append(_cost(end, *stage)))  # type: ignore[misc]
    return rows


def total_cost(config: ConfigDict, dataset: Dataset) -> Row:
    """The `runs`, `steps` and `flops` of all stages together, from tracing alone.

    Every run counts as long as its stage's first, and none as stopping early.
    """
    total = {"runs": 0, "steps": 0, "flops": 0}

    def add(name: str, runs: int, program: Program, inputs: Inputs) -> None:
        steps = int(inputs.schedule.steps)
        total["runs"] += runs
        total["steps"] += runs * steps
        total["flops"] += runs * max(steps, 1) * _flops(program, inputs)

    for part in (sweep.in_turn(config) or {"": config}).values():
        compile_stages(part, dataset, add)
    return total


def stage_bytes(config: ConfigDict, dataset: Dataset, stages: Collection[str]) -> dict[str, float]:
    """What one run of each of these stages takes on a device."""
    found = {}

    def weigh(name: str, *stage: Any) -> None:
        if name in stages:
            cost = _cost("", name, *stage)
            found[name] = cost["bytes"] / -(-cost["wave"] // jax.local_device_count())

    if stages and not config.sweep:
        compile_stages(config, dataset, weigh)
    return found


def compile_stages(
    config: ConfigDict, dataset: Dataset, watch: Callable[[str, int, Program, Inputs], None]
) -> None:
    method, plan = METHODS.find(config.method), make_plan(config, dataset)
    runtime.configure()
    config = with_precision(config)
    context = {"folds": plan.folds, "loader": plan.loader, "workdir": Path(), "watch": watch}
    method.train(DryRunCohort.of(plan.chosen, config, **context), with_placeholders(config))


def _flops(program: Program, inputs: Inputs) -> int:
    """Of one run's step or, for a stage without steps, of all its work."""
    if not inputs.schedule.steps:
        return 2 * count_macs(program.one_init, inputs)
    return 2 * count_macs(program.one_step, program.shapes(inputs)[0], inputs)


def _cost(suffix: str, name: str, runs: int, program: Program, inputs: Inputs) -> Row:
    strategy, (carry, result) = program.strategy, program.shapes(inputs)
    steps = int(inputs.schedule.steps)
    compiled = program.compile(inputs).values()
    weights = [leaf for path, leaf in jax.tree.leaves_with_path(result) if "params" in str(path)]
    own = tree_bytes(carry) + own_bytes(inputs)
    held = tree_bytes(inputs.train.signal) + strategy.lanes // strategy.teams * own
    return {
        "stage": name + suffix,
        "runs": runs,
        "steps": steps,
        "parameters": sum(leaf.size for leaf in weights),
        "flops": _flops(program, inputs),
        "bytes": min(strategy.threads, runs) * (held + max(map(working_bytes, compiled))),
        "wave": min(strategy.lanes * strategy.threads, runs),
    }
