"""Prepare the data, train every subject, evaluate and report.

Usage: emgjax train --config=METHOD:TASK[:BUDGET] --workdir=DIR [--config.KEY=VALUE ...]
       emgjax train --source=RECORDINGS --workdir=DIR

The workdir defaults to runs/METHOD_TASK_BUDGET, and the same command resumes an interrupted job.
`emgjax list --config=...` shows the settings.
"""

import contextlib

from absl import flags

import emgjax
from emgjax._base import console, phases
from emgjax._base.errors import InputError
from emgjax.cli import devices, reading, shared

accepts = shared.is_override


def define(values: flags.FlagValues) -> None:
    shared.define(
        values, required=(), optional=("config", "workdir", "source", "data_dir", "geometry")
    )
    flags.DEFINE_bool(
        "dry_run", False, "Compile, and say what each stage would cost.", flag_values=values
    )
    shared.define_rest(values)
    devices.define_engine(values)
    devices.define(values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    if not (values.config or values.source):
        raise InputError("Give --config an experiment, or --source your own recordings.")
    options = devices.engine(values) | {
        f"task.options.{name}": value for name, value in reading.options(values).items()
    }
    options |= {"adaptation.geometry": values.geometry} if values.geometry else {}
    options |= {"task.options.rest": values.rest} if values.rest else {}
    with devices.job(values) as first:
        from emgjax.experiment import migrate

        overrides = options | shared.overrides(arguments)
        config = migrate.load_config_for(values.workdir, values.config or "own", overrides)
        data = {"source": values.source, "data_dir": values.data_dir}
        if values.dry_run:
            from emgjax.evaluation.pages import cost_table

            print(cost_table(emgjax.dry_run(config, **data)))
            return
        workdir = values.workdir or f"runs/{config.method}_{config.task.name}_{config.budget}"
        if not values.workdir:
            console.say(f"Note: without --workdir, this goes to {workdir}.")
        rows = emgjax.train(config, workdir, **data)
        if first:
            _store_programs(workdir)
            console.say(phases.summary())
            shared.print_results(rows, workdir)


def _store_programs(workdir: str) -> None:
    from emgjax.experiment.loading import Source

    with contextlib.suppress(InputError):  # a sweep has no model of its own
        Source(workdir, {}, quiet=True).model.network.fill_cache()
