"""Prompt for each gesture, and record it from a live source.

Usage: emgjax record --output=DIR --gestures=rest,fist,open --serial=PORT

--lsl=NAME and --board=NAME are the other sources. Without one, it reads standard input.
Ctrl-C keeps what was recorded, and the same command goes on from there.
"""

from absl import flags

import emgjax
from emgjax.cli import reading, shared, source


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("output",), optional=())
    flags.DEFINE_string("gestures", None, "Their names, as in rest,fist,open.", flag_values=values)
    flags.register_validator("gestures", bool, "it is required.", flag_values=values)
    flags.DEFINE_integer("repetitions", 3, "The trials of each gesture.", flag_values=values)
    flags.DEFINE_float("hold_s", 3.0, "The seconds that each is held.", flag_values=values)
    flags.DEFINE_float("pause_s", 2.0, "The seconds to relax before each.", flag_values=values)
    source.define(values)
    reading.define(values, without=reading.FOR_FILES)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    plan = {name: values[name].value for name in ("repetitions", "hold_s", "pause_s")}
    options = plan | source.options(values) | reading.options(values)
    print(f"The trials are in {emgjax.record(values.output, values.gestures, **options)}")
