"""An experiment's settings, from its name."""

import copy
import inspect
import re
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError, unknown
from emgjax.configs import BUDGETS, DEFAULT_METHOD, checks
from emgjax.configs import overrides as overriding
from emgjax.data.conditions import OTHERS
from emgjax.methods import METHODS

COMMAND = "_emgjax_command"  # an attribute, not a setting: a config's name and its overrides


def load_config(name: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Returns the settings of an experiment.

    Args:
        name: `METHOD:TASK[:BUDGET]`, or `FILE.py[:TASK[:BUDGET]]` for a file whose `get_config()`
            or `get_config(task, budget)` returns a config that it made with this function.
            `own` is short for the default method on the task `own` at the budget `cpu`.
        overrides: Values by dotted name, such as `{"classifier.epochs": 10}`.

    Example:
        >>> emgjax.load_config("rtcan:db1_trials:cpu", {"seeds": (0, 1)}).seeds
        (0, 1)
    """
    name = f"{DEFAULT_METHOD}:own:cpu" if name == "own" else name
    parts = re.fullmatch(r"(.+\.py|[^:]+)(?::([^:]+))?(?::([^:]+))?", name)
    if not parts or not (parts[2] or parts[1].endswith(".py")):
        raise InputError(
            f"{name!r} names no experiment. Write METHOD:TASK[:BUDGET], such as "
            f"{DEFAULT_METHOD}:demo:cpu. `emgjax list` shows the choices."
        )
    method, task, budget = parts[1], parts[2], parts[3] or BUDGETS[0]
    if task == "own" and (overrides or {}).get("task.options.targets"):
        task = "own_regression"
    if budget not in BUDGETS:
        raise unknown("budget", budget, BUDGETS)
    if method.endswith(".py"):
        start = _from_file(Path(method), task, budget)
    else:
        start = defaults(method, task, budget)
        vars(start)[COMMAND] = (method, task, budget), {}
    return overridden(start, overrides or {})


def overridden(start: ConfigDict, overrides: Mapping[str, Any]) -> ConfigDict:
    """Returns a checked and locked copy of a config, with these values by dotted name."""
    config = copy.deepcopy(start).unlock()
    overriding.apply(config, overrides)
    if overrides.get("protocol.condition") not in (None, start.protocol.condition):
        _split_anew(config, overrides)
    checks.check(config)
    if command := vars(start).get(COMMAND):
        vars(config)[COMMAND] = command[0], {**command[1], **overrides}
    return config.lock()


def _split_anew(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Drops what the task's protocol says of another condition."""
    fresh = {"train_on": (OTHERS,), "test_on": (), "in_turns": False}
    config.protocol.update({k: v for k, v in fresh.items() if f"protocol.{k}" not in overrides})


def defaults(method: str, task: str, budget: str) -> ConfigDict:
    config = METHODS.find(method).config(task, budget)
    if not isinstance(config, ConfigDict) or "method" not in config:
        raise InputError(
            f"The `config` of the method {method} gave {type(config).__name__}. It must return "
            "another method's settings, with its own changes."
        )
    config.unlock().method = method  # a plug-in's begins as another method's
    return config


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
    return config
