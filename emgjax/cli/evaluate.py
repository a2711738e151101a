"""Test a workdir's checkpoints again, and rewrite its results and report.

Usage: emgjax evaluate --workdir=DIR
"""

from absl import flags

import emgjax
from emgjax.cli import devices, shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("workdir",), optional=("data_dir",))
    devices.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    with devices.job(values) as first:
        rows = emgjax.evaluate(values.workdir, data_dir=values.data_dir)
        if first:
            shared.print_results(rows, values.workdir)
