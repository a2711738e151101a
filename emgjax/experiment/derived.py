"""The signals that a method derives from a recording's EMG."""

from pathlib import Path
from typing import Any

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.methods import METHODS
from emgjax.model.model import Model, PathLike
from emgjax.online.predict import over_windows, write_table


def derived_signals(workdir: PathLike, input: PathLike, output: PathLike, **options: Any) -> Path:
    """Writes what a trained generator makes of a recording's EMG, such as motion in an IMU's unit.

    Args:
        workdir: A finished experiment of a method that derives signals.
        input: A recording in any format that `inspect` reads. It needs only EMG.
        output: A CSV file, which gets `time_s` and the signals for the end of each window. Those of
            a virtual IMU are `imu1,imu2,...`.
        **options: Which model, and how to read the file, as for `predict`.

    Returns:
        The path of the output.
    """
    model = Model(workdir, options)
    if not (signals := model.folder.method.signals):
        able = ", ".join(name for name, method in METHODS.items() if method.signals)
        raise InputError(
            f"{model.config.method} derives no signals, so it takes no --input. "
            f"Train the method {able}, or give --num_samples instead."
        )
    function = signals(model.folder.trained(), model.entry)
    write_table(output, over_windows(model, function, input, options))
    return files.output(output)
