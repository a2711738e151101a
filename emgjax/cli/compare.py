"""Test whether variants differ, with paired tests across subjects.

Usage: emgjax compare WORKDIR... --output=DIR
"""

from absl import flags

import emgjax
from emgjax._base import files
from emgjax.cli import shared


def accepts(argument: str) -> bool:
    return not argument.startswith("--")


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("output",), optional=())
    flags.DEFINE_string("metric", "accuracy", "A score column of results.csv.", flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax.evaluation.pages import comparison_table

    print(comparison_table(emgjax.compare(arguments, values.output, metric=values.metric)))
    print(f"\nReport: {files.locate(values.output) / 'comparison.html'}")
