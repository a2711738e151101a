"""The flags that choose and set the decoder."""

from typing import Any

from absl import flags

from emgjax.cli import shared


def define(values: flags.FlagValues, default: str = "votes") -> None:
    text = f"`steady` gives commands, and `votes` decides on single windows. Default: {default}"
    flags.DEFINE_string("decoder", None, text, flag_values=values)
    text = "Of the steady decoder. More is slower, and errs less. Default: 1"
    flags.DEFINE_float("caution", None, text, flag_values=values)
    shared.define_rest(values)


def options(values: flags.FlagValues) -> dict[str, Any]:
    return {name: values[name].value for name in ("decoder", "caution", "rest")}
