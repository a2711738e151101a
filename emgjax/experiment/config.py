"""An experiment's settings, from its name."""

import contextlib
import copy
import inspect
import re
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError, unknown
from emgjax.configs import BUDGETS, DEFAULT_METHOD, checks, earlier
from emgjax.configs import overrides as overriding
from emgjax.methods import METHODS

_ASKED = "_emgjax_asked"  # an attribute, not a setting: a config's name and the overrides of it


def load_config(name: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """The settings of an experiment.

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
    if budget not in BUDGETS:
        raise unknown("budget", budget, BUDGETS)
    if method.endswith(".py"):
        start = _from_file(Path(method), task, budget)
    else:
        start = defaults(method, task, budget)
        vars(start)[_ASKED] = (method, task, budget), {}
    config = _overridden(start, overrides or {})
    if asked := vars(start).get(_ASKED):
        vars(config)[_ASKED] = asked[0], {**asked[1], **(overrides or {})}
    return config.lock()


def copied(config: ConfigDict) -> ConfigDict:
    """Unlike a deep copy alone, it still knows the command behind it."""
    new = copy.deepcopy(config)
    vars(new)[_ASKED] = vars(config).get(_ASKED)
    return new


def with_channels(config: ConfigDict) -> ConfigDict:
    """The task's choice of channels, as the electrodes that preprocessing keeps."""
    if config.task.channels:
        config = copied(config)
        config.preprocess.electrodes = tuple(number + 1 for number in config.task.channels)
    return config


def defaults(method: str, task: str, budget: str) -> ConfigDict:
    config = METHODS.find(method).config(task, budget)
    if not isinstance(config, ConfigDict) or "method" not in config:
        raise InputError(
            f"The `config` of the method {method} gave {type(config).__name__}. It must return "
            "another method's settings, with its own changes."
        )
    config.unlock().method = method  # a plug-in's begins as another method's
    return config


def released_defaults(method: str, task: str, budget: str) -> ConfigDict:
    return earlier.rewind(defaults(method, task, budget))


def as_released(
    config: ConfigDict, rewind: Callable[[ConfigDict], ConfigDict] = earlier.rewind
) -> ConfigDict:
    """What the command behind a config meant earlier: by default, to the release of format 1."""
    own_name = config.method, config.task.name, config.budget
    name, given = vars(config).get(_ASKED) or (own_name, {})
    try:
        then = _overridden(rewind(defaults(*name)), given)
        today = _overridden(defaults(*name), given)
    except (InputError, KeyError):  # so no such command can have made the workdir
        return config
    return ConfigDict(_merged(config.to_dict(), today.to_dict(), then.to_dict())).lock()


def _merged(asked: Any, today: Any, then: Any) -> Any:
    """`then`, with whatever was changed in the config after it was loaded."""
    if asked == today:
        return then
    if not isinstance(asked, dict) or asked.keys() != today.keys():
        return asked
    changed = (key for key in asked if asked[key] != today[key])
    return then | {key: _merged(asked[key], today[key], then.get(key, {})) for key in changed}


def _overridden(start: ConfigDict, overrides: Mapping[str, Any]) -> ConfigDict:
    def applied(config: ConfigDict) -> ConfigDict:
        overriding.apply(config, overrides)
        checks.check(config)
        return config

    try:
        return applied(copy.deepcopy(start))
    except InputError:
        with contextlib.suppress(InputError):
            return applied(earlier.with_its_models(copy.deepcopy(start)))
        raise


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
