"""Adapt a model to a new day or person, from a few labelled trials or from ordinary use.

Usage: emgjax calibrate --workdir=DIR --source=PATH --output=DIR [--unlabelled]
       emgjax calibrate --model=FILE --source=PATH --output=FILE.emgjax [--unlabelled]

The old model stays as it is. The output is a model file if it ends in .emgjax, or else a workdir.
"""

from absl import flags

import emgjax
from emgjax.cli import choice, reading, shared


def define(values: flags.FlagValues) -> None:
    choice.define(values)
    shared.define(values, required=("source", "output"), optional=("data_dir", "geometry"))
    text = "Take any recordings of ordinary use, and look at no label."
    flags.DEFINE_bool("unlabelled", False, text, flag_values=values)
    shared.define_rest(values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    options = choice.options(values) | reading.options(values) | {"data_dir": values.data_dir}
    options |= {"unlabelled": values.unlabelled, "geometry": values.geometry, "rest": values.rest}
    path = emgjax.calibrate(choice.path(values), values.source, values.output, **options)
    print(f"The calibrated model is in {path}")
