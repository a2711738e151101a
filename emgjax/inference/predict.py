"""Decisions for a whole recording at once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from emgjax import files, precision
from emgjax.errors import InputError
from emgjax.evaluation.results import to_csv
from emgjax.experiment.workdir import write_whole
from emgjax.inference.model import CHOICES, Decision, Model, PathLike
from emgjax.signal.resampling import resample
from emgjax.signal.windows import window_starts

_BATCH = 64


def predict(
    workdir: PathLike, input: PathLike, output: PathLike | None = None, **options: Any
) -> list[Decision]:
    """Classifies every window of a recording, after the training's own preprocessing.

    Args:
        workdir: A finished experiment, or what `calibrate` made of one.
        input: A recording in any format that `inspect` reads. A higher rate is resampled.
        output: A CSV file for the decisions, with the columns `time_s,gesture,confidence`.
        **options: Which model: `variant`, `subject`, `seed`, `session`, `shots`. How to read the
            file: as for `inspect`.

    Returns:
        A decision for each window, or a single one from a model of whole trials.
    """
    model = Model(workdir, options)
    times, probabilities = over_windows(model, model.probabilities, input, options)
    decisions = [
        Decision(time_s, model.gestures[row.argmax()], float(row.max()))
        for time_s, row in zip(times, probabilities, strict=True)
    ]
    if output is not None:
        write_table(output, [vars(decision) for decision in decisions])
    return decisions


def over_windows(
    model: Model, function: Callable[[Any], Any], path: PathLike, options: dict[str, Any]
) -> tuple[list[float], np.ndarray]:
    """When each window of a file ends, and what `function` gives for it."""
    emg, rate_hz = model.read(path, {k: v for k, v in options.items() if k not in CHOICES})
    emg = resample(emg.astype(np.float64), rate_hz, model.rate_hz)
    signal = model.scaler.apply(model.chain.apply(emg, model.rate_hz))
    width = model.layout.samples or len(signal)
    starts = window_starts(len(signal), width, model.step)
    if not len(starts):
        raise InputError(
            f"{path} lasts {1000 * len(emg) / model.rate_hz:.0f} ms, which is less than one window "
            f"of {model.config.task.window_ms:g} ms. Give a longer recording."
        )
    size, compiled = min(_BATCH, len(starts)), jax.jit(precision.full()(function))
    batches = np.pad(starts, (0, -len(starts) % size), mode="edge").reshape(-1, size, 1)
    values = np.concatenate([compiled(signal[rows + np.arange(width)]) for rows in batches])
    return ((starts + width) / model.layout.rate_hz).tolist(), values[: len(starts)]


def write_table(output: PathLike, rows: list[dict[str, Any]]) -> None:
    """Replaces an earlier table of the same kind, but nothing else, such as a recording."""
    target, text = files.output(output), to_csv(rows)
    header = text.partition("\n")[0].encode() + b"\n"
    if target.exists():
        with target.open("rb") as old:
            if old.read(len(header)) not in (header, b""):
                raise InputError(f"{target} holds something else. Name another --output.")
    write_whole(target, text)
