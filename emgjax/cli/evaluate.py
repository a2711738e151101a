"""Score a workdir's models again, or any one model on labelled recordings.

Usage: emgjax evaluate --workdir=DIR                  rewrites its results and report
       emgjax evaluate --model=FILE --source=PATH     also with --workdir, which is then only read

With --source, the results and the report go to --output, by default runs/MODEL_on_SOURCE.
"""

from pathlib import Path

from absl import flags

import emgjax
from emgjax.cli import choice, devices, reading, shared


def define(values: flags.FlagValues) -> None:
    choice.define(values)
    shared.define(values, required=(), optional=("source", "output", "data_dir"))
    reading.define(values)
    devices.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    path, source, output = choice.path(values), values.source, values.output
    if source and not output:
        output = f"runs/{Path(path).resolve().stem}_on_{Path(source).resolve().stem}"
    options = choice.options(values) | reading.options(values) | {"data_dir": values.data_dir}
    with devices.job(values) as first:
        rows = emgjax.evaluate(path, source=source, output=output, **options)
        if source:
            from emgjax.evaluation.pages import results_table

            print(f"\n{results_table(rows)}\n\nReport: {output}/report.html")
        elif first:
            shared.print_results(rows, path)
