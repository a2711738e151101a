"""Generate windows from a trained generator, in the recordings' unit.

Usage: emgjax sample --workdir=DIR --num_samples=N --output=DIR
       emgjax sample --workdir=DIR --num_samples=N --output=FILE.npz
       emgjax sample --workdir=DIR --input=FILE --output=FILE.csv

A folder gets a TFDS data set. The same command resumes an interrupted one. With --input, it
writes the signals that the method derives from that recording's EMG, such as a virtual IMU.
"""

from typing import Any

from absl import flags

import emgjax
from emgjax._base.errors import InputError
from emgjax.cli import devices, reading, shared

_NUMBERS = {
    "num_samples": (None, "How many windows in all."),
    "seed": (0, "Decides the windows, whatever the batch size."),
    "steps": (None, "Network calls per window. Default: as in training."),
    "batch_size": (64, "Windows in flight at once."),
}
_NAMES = {
    "variant": "The arm to sample as. Default: the first.",
    "sampler": "ddpm, ddim or dpm_solver. Default: as in training.",
    "subjects": "Such as 1,3. Default: all.",
    "classes": "Gesture numbers, such as 1,3. Default: all.",
}


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("workdir", "output"), optional=("input", "data_dir"))
    reading.define(values)
    devices.define(values)
    for name, (default, text) in _NUMBERS.items():
        flags.DEFINE_integer(name, default, text, flag_values=values)
    for name, text in _NAMES.items():
        flags.DEFINE_string(name, None, text, flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    options: dict[str, Any] = {
        name: values[name].value for name in (*_NUMBERS, *_NAMES, "data_dir")
    }
    for name in ("subjects", "classes"):
        words = (options[name] or "").strip("()[]").replace(",", " ").split()
        if not all(word.isdecimal() for word in words):
            raise InputError(
                f"--{name} cannot be {options[name]!r}. It takes numbers, such as 1,3."
            )
        options[name] = [int(word) for word in words]
    if values.input:
        from emgjax.inference import derived_signals

        if len(options["subjects"]) > 1:
            raise InputError("A recording is one person's. Give --subjects one number.")
        choice = {"variant": values.variant, "subject": next(iter(options["subjects"]), None)}
        choice |= reading.options(values)
        path = derived_signals(values.workdir, values.input, values.output, **choice)
        print(f"Derived signals in {path}")
    elif values.num_samples is None:
        raise InputError("Give --num_samples or, for signals derived from a recording, --input.")
    else:
        with devices.job(values) as first:
            path = emgjax.sample(values.workdir, output=values.output, **options)
            if first:
                print(f"{values.num_samples} synthetic windows in {path}")
