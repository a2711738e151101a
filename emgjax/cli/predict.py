"""Write the time, gesture, confidence, strength and fault for each window of a recording.

Usage: emgjax predict --workdir=DIR --input=FILE --output=FILE.csv
       emgjax predict --model=FILE --input=FOLDER --output=FILE.csv
"""

import collections
from typing import Any

from absl import flags

from emgjax._base import console
from emgjax.cli import choice, decoding, reading, shared


def define(values: flags.FlagValues) -> None:
    choice.define(values)
    shared.define(values, required=("input", "output"), optional=())
    text = "Add a column with each gesture's probability."
    flags.DEFINE_bool("probabilities", False, text, flag_values=values)
    decoding.define(values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax.inference import decisions
    from emgjax.online.predict import row_of, write_table

    options = choice.options(values) | decoding.options(values) | reading.options(values)
    paths = choice.path(values), values.input, values.output
    faults: collections.Counter[str | None] = collections.Counter()

    def counted(decision: Any) -> dict[str, Any]:
        faults[decision.fault] += 1
        return row_of(decision)

    # One by one, so that memory does not grow with the recording.
    write_table(values.output, map(counted, decisions(*paths, values.probabilities, **options)))
    print(f"{faults.total()} decision{'s' * (faults.total() > 1)} in {values.output}")
    del faults[None]
    for fault, number in faults.most_common(3):
        console.say(f"Note: {number} of them give no gesture, for the fault `{fault}`.")
