"""The flags that pick one of a workdir's models."""

from typing import Any

from absl import flags

_NUMBERS = {
    "subject": "Whose model. Default: the first.",
    "seed": "The seed that it was trained with. Default: the first.",
    "session": "The session that it is calibrated for. Default: the last.",
    "shots": "Its calibration trials per gesture. Default: the most.",
}


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "variant", None, "As in results.csv. Default: the first.", flag_values=values
    )
    for name, text in _NUMBERS.items():
        flags.DEFINE_integer(name, None, text, flag_values=values)


def options(values: flags.FlagValues) -> dict[str, Any]:
    return {name: values[name].value for name in ("variant", *_NUMBERS)}
