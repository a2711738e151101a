"""The flags that name a live source."""

from typing import Any

from absl import flags

_HELP = {
    "serial": "A serial port, as in /dev/ttyACM0, with a sample a line or with the --board.",
    "lsl": "The name or the type of an LSL stream.",
    "board": "A board that BrainFlow drives, as in cyton, ganglion or synthetic.",
    "board_options": "BrainFlow's other parameters, as in mac_address=...,timeout=20.",
}


def define(values: flags.FlagValues) -> None:
    for name, text in _HELP.items():
        flags.DEFINE_string(name, None, text, flag_values=values)
    text = "The baud rate of lines from --serial. Default: 115200"
    flags.DEFINE_integer("baud", None, text, lower_bound=1, flag_values=values)


def options(values: flags.FlagValues) -> dict[str, Any]:
    """The values of the flags that were set."""
    return {name: values[name].value for name in (*_HELP, "baud") if values[name].value}
