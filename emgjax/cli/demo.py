"""Train `recommended` and LDA on the demo recordings, across sessions.

Usage: emgjax demo [--workdir=DIR]
"""

from absl import flags

import emgjax
from emgjax.cli import shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=(), optional=("workdir", "data_dir"))
    values.set_default("workdir", "runs/demo")


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    shared.print_results(emgjax.demo(values.workdir, data_dir=values.data_dir), values.workdir)
