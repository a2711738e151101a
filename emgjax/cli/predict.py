"""Write the time, gesture and confidence for each window of a recording.

Usage: emgjax predict --workdir=DIR --input=FILE --output=FILE.csv
"""

from absl import flags

import emgjax
from emgjax.cli import choice, decoding, reading, shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("workdir", "input", "output"), optional=())
    text = "Add a column with each gesture's probability."
    flags.DEFINE_bool("probabilities", False, text, flag_values=values)
    decoding.define(values)
    choice.define(values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    options = choice.options(values) | decoding.options(values) | reading.options(values)
    options["probabilities"] = values.probabilities
    decisions = emgjax.predict(values.workdir, values.input, values.output, **options)
    print(f"{len(decisions)} decision{'s' * (len(decisions) > 1)} in {values.output}")
