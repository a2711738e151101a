"""Flags and output that several commands share."""

from collections.abc import Sequence
from typing import Any

from absl import flags

from emgjax._base.errors import InputError

_HELP = {
    "config": "METHOD:TASK[:BUDGET], or a config file. See `emgjax list`.",
    "data_dir": "Where prepared data sets are kept. Default: $EMGJAX_DATA_DIR or ~/emgjax_datasets",
    "dataset": "A data set that `emgjax list` shows.",
    "geometry": "How the electrodes lie: ring, ring:1-8/9-16, grid:16x4 or none.",
    "input": "A recording, in any format that `emgjax inspect` reads.",
    "output": "The file or folder to write to.",
    "source": "The raw files: a folder or an archive.",
    "workdir": "The folder that holds the experiment, here or at gs://BUCKET/FOLDER.",
}
_OVERRIDE = "--config."


def define(values: flags.FlagValues, required: Sequence[str], optional: Sequence[str]) -> None:
    for name in (*required, *optional):
        flags.DEFINE_string(name, None, _HELP[name], flag_values=values)
    for name in required:
        flags.register_validator(name, bool, "it is required.", flag_values=values)


def is_override(argument: str) -> bool:
    return argument.startswith(_OVERRIDE)


def overrides(arguments: Sequence[str]) -> dict[str, str]:
    pairs = [argument.removeprefix(_OVERRIDE).partition("=") for argument in arguments]
    for key, equals, _ in pairs:
        if not equals:
            raise InputError(f"{_OVERRIDE}{key} has no value. Write {_OVERRIDE}{key}=VALUE.")
    return {key: value for key, _, value in pairs}


def print_results(rows: Sequence[dict[str, Any]], workdir: str) -> None:
    from emgjax.evaluation.pages import results_table
    from emgjax.experiment.report import further_tables, warnings
    from emgjax.experiment.workdir import Workdir

    folder = Workdir(workdir)
    print(f"\n{results_table(rows)}\n")
    for table in further_tables(folder):
        print(f"{table}\n")
    for warning in warnings(folder):
        print(warning)
    print(f"Report: {folder.path / 'report.html'}")


def define_rest(values: flags.FlagValues) -> None:
    text = "The gesture that is a relaxed arm, if its name does not say so."
    flags.DEFINE_string("rest", None, text, flag_values=values)
