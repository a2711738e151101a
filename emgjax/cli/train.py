"""Prepare the data, train every subject, evaluate and report.

Usage: emgjax train --config=METHOD:TASK[:BUDGET] --workdir=DIR [--config.KEY=VALUE ...]

The same command resumes an interrupted job. `emgjax list --config=...` shows the settings.
"""

from absl import flags

import emgjax
from emgjax.cli import shared

accepts = shared.is_override


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("config", "workdir"), optional=("source", "data_dir"))


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    config = emgjax.load_config(values.config, shared.overrides(arguments))
    rows = emgjax.train(config, values.workdir, source=values.source, data_dir=values.data_dir)
    shared.print_results(rows, values.workdir)
