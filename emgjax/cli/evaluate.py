"""Test a workdir's checkpoints again, and rewrite its results and report.

Usage: emgjax evaluate --workdir=DIR
"""

from absl import flags

import emgjax
from emgjax.cli import shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("workdir",), optional=("data_dir",))


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    shared.print_results(emgjax.evaluate(values.workdir, data_dir=values.data_dir), values.workdir)
