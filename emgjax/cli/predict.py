"""Write the time, gesture, confidence, strength and fault for each window of a recording.

Usage: emgjax predict --workdir=DIR --input=FILE --output=FILE.csv
"""

from absl import flags

from emgjax._base import console
from emgjax.cli import choice, decoding, reading, shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("workdir", "input", "output"), optional=())
    text = "Add a column with each gesture's probability."
    flags.DEFINE_bool("probabilities", False, text, flag_values=values)
    decoding.define(values)
    choice.define(values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax.online.predict import predict_to_file

    options = choice.options(values) | decoding.options(values) | reading.options(values)
    paths = values.workdir, values.input, values.output
    count, faults = predict_to_file(*paths, probabilities=values.probabilities, **options)
    print(f"{count} decision{'s' * (count > 1)} in {values.output}")
    for fault, number in faults.most_common(3):
        console.say(f"Note: {number} of them give no gesture, for the fault `{fault}`.")
