"""Turn raw files into a TFDS data set. `train` does this when it needs to.

Usage: emgjax prepare --dataset=NAME [--source=PATH] [--data_dir=DIR]
"""

from absl import flags

import emgjax
from emgjax.cli import shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("dataset",), optional=("source", "data_dir"))


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax.data.dataset import Dataset

    path = emgjax.prepare(values.dataset, source=values.source, data_dir=values.data_dir)
    trials = Dataset(path).trials
    counts = {
        f"{name}s": len({getattr(trial, name) for trial in trials})
        for name in ("subject", "session", "gesture")
    }
    listed = ", ".join(f"{name}: {count}" for name, count in counts.items())
    print(f"{len(trials)} trials ({listed}) in {path}")
