"""The flags that choose and set the steady decoder."""

from typing import Any

from absl import flags


def define(values: flags.FlagValues) -> None:
    text = "`steady` gives commands, each with its strength, and none on a faulty signal."
    flags.DEFINE_string("decoder", None, text, flag_values=values)
    text = "Of the steady decoder. More is slower, and errs less. Default: 1"
    flags.DEFINE_float("caution", None, text, flag_values=values)
    text = "The gesture that the steady decoder takes for rest. Default: by its name."
    flags.DEFINE_string("rest", None, text, flag_values=values)


def options(values: flags.FlagValues) -> dict[str, Any]:
    return {name: values[name].value for name in ("decoder", "caution", "rest")}
