"""Decisions for a whole recording at once."""

import csv
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from emgjax import files, precision
from emgjax.control.framing import Framer
from emgjax.errors import InputError
from emgjax.evaluation.results import to_csv
from emgjax.experiment.workdir import write_whole
from emgjax.inference import deciders, following
from emgjax.inference.model import BATCH, CHOICES, Decision, DetailedDecision, Model, PathLike
from emgjax.inference.stream import Stream
from emgjax.signal.resampling import resample
from emgjax.signal.windows import window_starts

_PIECE_VALUES = 1 << 18
_PROBABILITY = "p_"
_HEADER_BYTES = 1 << 16

_Decided = tuple[list[Decision], Any]  # with the probabilities behind each


def predict(
    workdir: PathLike,
    input: PathLike,
    output: PathLike | None = None,
    *,
    probabilities: bool = False,
    decoder: str | None = None,
    caution: float | None = None,
    rest: str | None = None,
    **options: Any,
) -> list[Decision]:
    """Classifies every window of a recording, after the training's own preprocessing.

    Args:
        workdir: A finished experiment, or what `calibrate` made of one.
        input: A recording in any format that `inspect` reads. A higher rate is resampled.
        output: A CSV file for the decisions, with the columns `time_s,gesture,confidence`.
        probabilities: Gives each decision the `probabilities` of all gestures, as a dictionary by
            name, and the file a column `p_NAME` for each.
        decoder: `"steady"` decides as such a `Stream` would, and adds `strength` and `fault`.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that the steady decoder takes for rest, if its name does not say so.
        **options: Which model: `variant`, `subject`, `seed`, `session`, `shots`. How to read the
            file: as for `inspect`.

    Returns:
        A decision for each window, or a single one from a model of whole trials.
    """
    detailed: type[DetailedDecision]
    choice = {key: options.pop(key) for key in CHOICES if key in options}
    if deciders.Decoding(decoder, caution, rest).is_steady:
        stream = Stream(workdir, decoder=decoder, caution=caution, rest=rest, **choice)
        model, detailed = stream._model, _DetailedSteadyDecision
        decisions, rows = _streamed(stream, input, options)
    else:
        model, detailed = Model(workdir, choice), DetailedDecision
        decisions, rows = _one_by_one(model, input, options)
    table = [vars(decision) for decision in decisions]
    if probabilities:
        each = [dict(zip(model.gestures, map(float, row), strict=True)) for row in rows]
        pairs = list(zip(table, each, strict=True))
        decisions = [detailed(**row, probabilities=own) for row, own in pairs]
        table = [row | {_PROBABILITY + name: p for name, p in own.items()} for row, own in pairs]
    if output is not None:
        write_table(output, table)
    return decisions


@dataclasses.dataclass(frozen=True)
class _DetailedSteadyDecision(DetailedDecision, deciders.SteadyDecision):
    pass


def _one_by_one(model: Model, path: PathLike, options: dict[str, Any]) -> _Decided:
    classify = jax.jit(precision.full()(model.probabilities))
    times, rows = over_windows(model, classify, path, options)
    decisions = [
        Decision(time_s, model.gestures[row.argmax()], float(row.max()))
        for time_s, row in zip(times, rows, strict=True)
    ]
    return decisions, rows


def _streamed(stream: Stream, path: PathLike, options: dict[str, Any]) -> _Decided:
    assert isinstance(stream._decider, deciders.Steady)
    stream._decider.probabilities = rows = list[list[float]]()
    chunks = following.replayed(stream, path, options, speed=0)
    decisions = [one for chunk in chunks for one in following.decisions(stream, chunk)]
    if not decisions:
        raise _too_short(path, stream._model)
    return decisions, rows


def _too_short(path: PathLike, model: Model, lasts: str = "is shorter") -> InputError:
    return InputError(
        f"{path} {lasts} than one window of {model.config.task.window_ms:g} ms. "
        "Give a longer recording."
    )


def over_windows(
    model: Model, function: Callable[[Any], Any], path: PathLike, options: dict[str, Any]
) -> tuple[list[float], Any]:
    """When each window of a file ends, and the arrays that `function` gives for batches of them."""
    recording, rate_hz = model.read(path, {k: v for k, v in options.items() if k not in CHOICES})
    windows, ends, parts = _windows(model, recording.emg, rate_hz), [], []
    size = BATCH if model.layout.samples else 1
    while batch := list(itertools.islice(windows, size)):
        ends += [end for end, _ in batch]
        filled = [window for _, window in batch + batch[-1:] * (size - len(batch))]
        with model.on_device():
            parts.append(jax.device_get(function(model.scaler.apply(np.stack(filled)))))
    if not ends:
        lasts = f"lasts {1000 * len(recording.emg) / rate_hz:.0f} ms, which is less"
        raise _too_short(path, model, lasts)

    def joined(each: Any) -> np.ndarray:
        return np.concatenate(list(each))[: len(ends)]

    times = (np.array(ends) / model.layout.rate_hz).tolist()
    if isinstance(parts[0], dict):
        return times, {name: joined(part[name] for part in parts) for name in parts[0]}
    return times, joined(parts)


def _windows(model: Model, emg: np.ndarray, rate_hz: float) -> Iterator[tuple[int, np.ndarray]]:
    """Each with its end, and unscaled. Causal filters take the recording a piece at a time."""
    if rate_hz != model.rate_hz:
        emg = resample(emg.astype(np.float64), rate_hz, model.rate_hz)
    if model.causal and not model.chain.resample_hz:  # which is slow in pieces
        framer = Framer(model.grid)
        for piece in np.array_split(emg, math.ceil(emg.size / _PIECE_VALUES)):
            yield from ((frame.end, frame.window.astype("f4")) for frame in framer.push(piece))
        return
    signal = model.chain.apply(emg.astype(np.float64), model.rate_hz)
    width = model.layout.samples or len(signal)
    for start in window_starts(len(signal), width, model.step):
        yield start + width, signal[start : start + width]


def write_table(output: PathLike, rows: list[dict[str, Any]]) -> None:
    """Replaces an earlier table of the same kind, but nothing else, such as a recording."""
    target, text = files.output(output), to_csv(rows)
    if target.exists():
        with target.open("rb") as old:
            earlier = old.read(_HEADER_BYTES).decode(errors="replace")
        if earlier and _kind(earlier) != _kind(text):
            raise InputError(f"{target} holds something else. Name another --output.")
    write_whole(target, text)


def _kind(table: str) -> list[str]:
    """Its columns, but for those that flags add."""
    header = next(csv.reader(table.splitlines()[:1]), [])
    return [
        name
        for name in header
        if not (name.startswith(_PROBABILITY) or name in ("strength", "fault"))
    ]
