"""Download a data set, or read its raw files, and store it for training.

Usage: emgjax prepare --dataset=NAME [--subjects=1,2] [--source=PATH] [--data_dir=DIR]
                      [--options=NAME=VALUE,...] [--mirror=URL]

The flags from --rate_hz on are for your own recordings, which are --dataset=own.
"""

from typing import Any

from absl import flags

import emgjax
from emgjax._base.errors import InputError, look_up
from emgjax.cli import reading, shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("dataset",), optional=("source", "data_dir"))
    helps = {
        "subjects": "The subjects to download or to take from the source, as in 1,2. Default: all",
        "options": "Settings of the data set, as in records=maintenance,signal=preprocess.",
        "mirror": "An address to download from in place of the usual one. Default: $EMGJAX_MIRROR",
    }
    for name, text in helps.items():
        flags.DEFINE_string(name, None, text, flag_values=values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax.data.records.dataset import Dataset

    own = reading.options(values)
    if own and values.dataset not in ("own", "own_continuous"):
        raise InputError(f"--{next(iter(own))} is only for --dataset=own. Leave it out.")
    path = emgjax.prepare(
        values.dataset,
        source=values.source,
        subjects=_subjects(values.subjects),
        data_dir=values.data_dir,
        options=_options(values.dataset, values.options) | own,
        mirror=values.mirror,
    )
    trials = Dataset(path).trials
    counts = {
        f"{name}s": len({getattr(trial, name) for trial in trials})
        for name in ("subject", "session", "gesture")
    }
    listed = ", ".join(f"{name}: {count}" for name, count in counts.items())
    print(f"{len(trials)} trials ({listed}) in {path}")


def _subjects(text: str | None) -> list[int] | None:
    if text is None:
        return None
    try:
        # Brackets are allowed, since --config.subjects is written with them.
        return [int(number) for number in text.strip("()[], ").split(",")]
    except ValueError as error:
        raise InputError(f"--subjects={text} is no list of numbers. Write it as 1,2.") from error


def _options(dataset: str, text: str | None) -> dict[str, Any]:
    from emgjax.tfds_builders import BUILDERS

    defaults, options = BUILDERS.find(dataset).OPTIONS, {}
    if text and not defaults:
        raise InputError(f"The data set {dataset} has no options. Leave out --options.")
    for pair in text.split(",") if text else ():
        name, _, value = pair.partition("=")
        default = look_up(f"option of {dataset}", name, defaults)
        try:
            options[name] = type(default)(value)
        except ValueError as error:
            raise InputError(f"--options has {pair!r}. Write it like {name}={default}.") from error
    return options
