"""Generate windows from a trained generator, in the recordings' unit.

Usage: emgjax sample --workdir=DIR --num_samples=N --output=DIR
       emgjax sample --workdir=DIR --num_samples=N --output=FILE.npz

A folder gets a TFDS data set. The same command resumes an interrupted one.
"""

from absl import flags

import emgjax
from emgjax.cli import shared
from emgjax.errors import InputError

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
    shared.define(values, required=("workdir", "output"), optional=("data_dir",))
    for name, (default, text) in _NUMBERS.items():
        flags.DEFINE_integer(
            name, default, text, flag_values=values, required=name == "num_samples"
        )
    for name, text in _NAMES.items():
        flags.DEFINE_string(name, None, text, flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    options = values.flag_values_dict()
    for name in ("subjects", "classes"):
        words = (options[name] or "").strip("()[]").replace(",", " ").split()
        if not all(word.isdecimal() for word in words):
            raise InputError(
                f"--{name} cannot be {options[name]!r}. It takes numbers, such as 1,3."
            )
        options[name] = [int(word) for word in words]
    print(f"{values.num_samples} synthetic windows in {emgjax.sample(**options)}")
