"""The flags that name a model: a model file, or one of a workdir's."""

from typing import Any

from absl import flags

from emgjax._base.errors import InputError
from emgjax.cli import shared

_NUMBERS = {
    "subject": "Whose model. Default: the first.",
    "seed": "The seed that it was trained with. Default: the first.",
    "session": "The session that it is calibrated for. Default: the last.",
    "shots": "Its calibration trials per gesture. Default: the most.",
}


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=(), optional=("workdir",))
    text = "A model file, such as hand.emgjax, in place of --workdir."
    flags.DEFINE_string("model", None, text, flag_values=values)
    text = "As in results.csv. Default: the first."
    flags.DEFINE_string("variant", None, text, flag_values=values)
    for name, text in _NUMBERS.items():
        flags.DEFINE_integer(name, None, text, flag_values=values)


def path(values: flags.FlagValues) -> str:
    if bool(values.model) == bool(values.workdir):
        raise InputError("Give either --model=FILE.emgjax or --workdir=DIR.")
    return values.model or values.workdir


def options(values: flags.FlagValues) -> dict[str, Any]:
    return {name: values[name].value for name in ("variant", *_NUMBERS)}
