"""The flags that say how to read a user's own recordings."""

from typing import Any

from absl import flags

_HELP = {
    "emg_columns": "The EMG columns, by name or by number from 1, as in 2-9 or 'ch*'.",
    "imu_columns": "The IMU columns, likewise, or none.",
    "label_column": "The column that holds the gesture, or none.",
    "pattern": "How files are named, as in '{subject}/{gesture}_{repetition}.csv'.",
    "encoding": "The encoding of text files that are not Unicode, as in cp1251.",
    "decimal": "The decimal mark of text files: point or comma.",
}


def define(values: flags.FlagValues) -> None:
    text = "The sampling rate, where the files do not say it."
    flags.DEFINE_float("rate_hz", None, text, lower_bound=1, flag_values=values)
    for name, text in _HELP.items():
        flags.DEFINE_string(name, None, text, flag_values=values)


def options(values: flags.FlagValues) -> dict[str, Any]:
    """Those that were set."""
    return {name: values[name].value for name in ("rate_hz", *_HELP) if values[name].value}
