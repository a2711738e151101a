"""A recording's virtual IMU signals."""

from pathlib import Path
from typing import Any

import jax

from emgjax import files
from emgjax.errors import InputError
from emgjax.experiment import motion
from emgjax.experiment.workdir import Workdir
from emgjax.inference.model import Model, PathLike
from emgjax.inference.predict import over_windows, write_table


def virtual_imu(workdir: PathLike, input: PathLike, output: PathLike, **options: Any) -> Path:
    """Writes the motion that a trained generator makes of a recording's EMG, in the IMU's unit.

    Args:
        workdir: A finished experiment of the method `virtual_imu`.
        input: A recording in any format that `inspect` reads. It needs no IMU.
        output: A CSV file, which gets `time_s,imu1,imu2,...` for the end of each window.
        **options: Which model, and how to read the file, as for `predict`.

    Returns:
        The path of the output.
    """
    model = Model(workdir, options)
    if model.entry["model"].get("second") != "virtual_imu":
        variants = {entry["variant"]: None for entry in motion.generating(Workdir(workdir))}
        remedy = f"Choose --variant among {', '.join(variants)}." if variants else ""
        raise InputError(
            f"{model.chosen['variant']} makes no virtual IMU, so it takes no --input. "
            f"{remedy or 'Train the method virtual_imu, or give --num_samples instead.'}"
        )

    def last_frame(windows: jax.Array) -> jax.Array:
        return model.network.bind(model.weights).motion(windows)[:, -1]

    times, values = over_windows(model, last_frame, input, options)
    values = model.scaler.imu.undo(values)
    names = ["time_s", *(f"imu{number}" for number in range(1, values.shape[1] + 1))]
    rows = ([time_s, *row] for time_s, row in zip(times, values.tolist(), strict=True))
    write_table(output, [dict(zip(names, row, strict=True)) for row in rows])
    return files.output(output)
