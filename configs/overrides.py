"""Changes to a config by dotted name, as `--config.KEY=VALUE` gives them."""

import ast
import difflib
import os
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax.configs.leaves import leaves
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations


def changed(settings: ConfigDict, **changes: object) -> ConfigDict:
    return ConfigDict({**settings, **changes})


def apply(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Sets values, which may be text. A name for `model` or `augment` brings its settings."""
    choices_first = sorted(overrides, key=lambda key: (key.count("."), not key.endswith(".name")))
    for given in choices_first:
        key = given.removesuffix(".name") if given.endswith(".model.name") else given
        *path, name = key.split(".")
        section = config
        for part in path:
            section = section.get(part) if isinstance(section, ConfigDict) else None
        if not isinstance(section, ConfigDict) or name not in section:
            raise unknown_setting(key, config)
        value = _converted(key, overrides[given], section[name])
        del section[name]  # or a ConfigDict would be merged with the old one's type in mind
        section[name] = value


def unknown_setting(key: str, config: ConfigDict) -> InputError:
    known = [name for name, _ in leaves(config)]
    close = [name for name in known if name.endswith(f".{key}")]
    close = close or difflib.get_close_matches(key, known, n=3)
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    return InputError(
        f"This config has no setting {key!r}.{hint} `emgjax list --config=...` shows them all."
    )


def _converted(key: str, given: Any, current: Any) -> Any:
    if isinstance(current, str) and isinstance(given, str | os.PathLike):
        return os.fspath(given)
    name = key.rpartition(".")[2]
    if name in ("train_on", "test_on"):  # a condition's values are text, even 1 or 1.50
        return tuple(str(one).strip("'\"") for one in _as_tuple(given))
    value = _parsed(given) if isinstance(given, str) else given
    if key == "engine.bfloat16" and current is None:
        current = False
    if name == "model":
        return backbones.section(str(value))
    if name == "augment":
        return augmentations.section(
            str(one) for one in _as_tuple(value) if one not in ("none", None)
        )
    if key == "sweep" and isinstance(value, Mapping):
        return tuple((setting, _as_tuple(values)) for setting, values in sorted(value.items()))
    if isinstance(current, ConfigDict):
        raise InputError(f"{key} is a section. Set one of its keys: {', '.join(current)}.")
    if isinstance(current, tuple) and key != "sweep":
        kind = type(current[0]) if current else str if name == "backbones" else int
        if all(_fits(one, kind) for one in _as_tuple(value)):
            return tuple(map(kind, _as_tuple(value)))
        wanted = "names, such as a,b" if kind is str else "whole numbers, such as '(1,2)'"
    elif _fits(value, type(current)) and key != "sweep":
        return type(current)(value)
    else:
        kinds = {bool: "true or false", int: "a whole number", float: "a number", str: "a name"}
        wanted = kinds.get(type(current), "a mapping, such as \"{'lda.shrinkage': (0.0, 0.1)}\"")
    raise InputError(f"{key} cannot be {given!r}. It takes {wanted}.")


def _parsed(text: str) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text.lower(), text))
    except (ValueError, SyntaxError):
        return text


def _as_tuple(value: Any) -> tuple[Any, ...]:
    if isinstance(value, str):
        return tuple(word for part in value.strip("()[]").split(",") if (word := part.strip()))
    return tuple(value) if isinstance(value, tuple | list | range) else (value,)


def _fits(value: Any, kind: type) -> bool:
    return type(value) is kind or (kind is float and type(value) is int)
