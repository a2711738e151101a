"""Configs by name: one file per method, each with `get_config(task, budget)`."""

import inspect
import re
import runpy
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ml_collections import ConfigDict

from emgjax.configs import (
    checks,
    diffhgr,
    emg_adapt,
    lda,
    recommended,
    rtcan,
    sasg_da,
    supervised,
    virtual_imu,
)
from emgjax.configs import overrides as overriding
from emgjax.errors import InputError, look_up, unknown

CONFIGS: dict[str, ModuleType] = {
    "diffhgr": diffhgr,
    "emg_adapt": emg_adapt,
    "lda": lda,
    "recommended": recommended,
    "rtcan": rtcan,
    "sasg_da": sasg_da,
    "supervised": supervised,
    "virtual_imu": virtual_imu,
}
BUDGETS = ("paper", "cpu", "smoke")


def load_config(name: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """The settings of an experiment.

    Args:
        name: `METHOD:TASK[:BUDGET]`, or `FILE.py[:TASK[:BUDGET]]` for a file whose `get_config()`
            or `get_config(task, budget)` returns a config that it made with this function.
            `own` is short for `recommended:own:cpu`.
        overrides: Values by dotted name, such as `{"classifier.epochs": 10}`.

    Example:
        >>> load_config("rtcan:db1_trials:cpu", {"seeds": (0, 1)}).seeds
        (0, 1)
    """
    name = "recommended:own:cpu" if name == "own" else name
    parts = re.fullmatch(r"(.+\.py|[^:]+)(?::([^:]+))?(?::([^:]+))?", name)
    if not parts or not (parts[2] or parts[1].endswith(".py")):
        raise InputError(
            f"{name!r} names no experiment. Write METHOD:TASK[:BUDGET], such as "
            "rtcan:db1_trials:cpu. `emgjax list` shows the choices."
        )
    method, task, budget = parts[1], parts[2], parts[3] or BUDGETS[0]
    if budget not in BUDGETS:
        raise unknown("budget", budget, BUDGETS)
    if method.endswith(".py"):
        config = _from_file(Path(method), task, budget)
    else:
        config = look_up("method", method, CONFIGS).get_config(task, budget)
    overriding.apply(config, overrides or {})
    checks.check(config)
    return config.lock()


def _from_file(path: Path, task: str | None, budget: str) -> ConfigDict:
    if not path.is_file():
        raise InputError(f"The config file {path} does not exist. Check its path.")
    try:
        get_config = runpy.run_path(str(path))["get_config"]
        if bool(inspect.signature(get_config).parameters) != bool(task):
            raise TypeError("give :TASK exactly if get_config takes a task and a budget")
        config = get_config(task, budget) if task else get_config()
    except InputError:
        raise
    except Exception as error:  # it is the user's own code
        raise InputError(
            f"{path} gave no config ({type(error).__name__}: {error}). It must define get_config."
        ) from error
    if not isinstance(config, ConfigDict) or "method" not in config:
        raise InputError(f"get_config in {path} must return a config from emgjax.load_config.")
    return config.unlock()
