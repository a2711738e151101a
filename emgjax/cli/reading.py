"""The flags that say how to read a user's own recordings."""

from collections.abc import Collection
from typing import Any

from absl import flags

_HELP = {
    "emg_columns": "The EMG columns, by name or by number from 1, as in 2-9 or 'ch*'.",
    "imu_columns": "The IMU columns, likewise, or none.",
    "label_column": "The column that holds the gesture, or none.",
    "ignore_labels": "Labels that are no gesture, as in unmarked,0.",
    "pattern": "How files are named, as in '{subject}/{gesture}_{repetition}.csv'.",
    "encoding": "The encoding of text files that are not Unicode, as in cp1251.",
    "decimal": "The decimal mark of text files: point or comma.",
    "dtype": "The type of raw binary samples, as in int16, float32 or int16be.",
    "axes": "The axes of an array, in order, as in trial,time,channel.",
    "sheet": "The sheet of a workbook, by name or by number from 1.",
    "unit": "The EMG's unit, where the files or the device do not say it: V, mV or uV.",
}
FOR_FILES = ("ignore_labels", "pattern", "dtype", "axes", "sheet")  # and not for a live source


def define(values: flags.FlagValues, without: Collection[str] = ()) -> None:
    text = "The sampling rate, where the files do not say it."
    flags.DEFINE_float("rate_hz", None, text, lower_bound=1, flag_values=values)
    text = "The channels of raw binary samples, or of rows that hold several samples."
    flags.DEFINE_integer("channels", None, text, lower_bound=1, flag_values=values)
    for name, text in _HELP.items():
        if name not in without:
            flags.DEFINE_string(name, None, text, flag_values=values)


def options(values: flags.FlagValues) -> dict[str, Any]:
    """The values of the flags that were set."""
    given = {name: values[name].value for name in ("rate_hz", "channels", *_HELP) if name in values}
    return {name: value for name, value in given.items() if value}
