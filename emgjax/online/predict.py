"""Decisions for whole recordings, in batches, and their table."""

import csv
import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.evaluation.results import to_csv
from emgjax.io.fetching.source import is_archive
from emgjax.io.live.feed import Chunks
from emgjax.model import guard
from emgjax.model.framing import Frame
from emgjax.model.model import Model
from emgjax.model.network import BATCH, on_device
from emgjax.online import inputs
from emgjax.online.decisions import (
    Decider,
    Decision,
    Decoding,
    WakeDecision,
    by_votes,
    decision,
    gap,
)
from emgjax.online.inference import Inference, Inferred, arrays_of
from emgjax.online.timeline import Moment
from emgjax.online.values import Estimate, FileEstimate, Tracker
from emgjax.online.voting import Votes

_PROBABILITY = "p_"
_HEADER_BYTES = 1 << 16
_ROWS = 1024  # that are written at once
_BLOCK = 2048  # windows that adaptation takes at once

Decided = Iterator[tuple[Decision, np.ndarray]]  # each with the probabilities of all gestures


@dataclasses.dataclass(frozen=True, kw_only=True)
class DetailedDecision(Decision):
    """A `Decision` with the `probabilities` of all gestures by name, or with its `file`."""

    probabilities: dict[str, float] | None = dataclasses.field(default=None, hash=False)
    file: str | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class _DetailedWakeDecision(DetailedDecision, WakeDecision):
    pass


def decisions(
    model: Model, input: Any, decoding: Decoding, probabilities: bool, options: Mapping[str, Any]
) -> Iterator[Decision]:
    """Yields a decision for each window and gap of an array, a file, or the files of a folder."""
    decide = _steadily(model, decoding) if decoding.is_steady else _one_by_one(model, decoding)
    kept = {name: model.gestures.index(name) for name in decoding.kept(model)}
    for file, moments in _signals(model, input, options):
        for one, row in decide(moments):
            each = {name: float(row[n]) for name, n in kept.items()} if probabilities else None
            is_plain = each is None and file is None
            detailed = DetailedDecision if decoding.wake is None else _DetailedWakeDecision
            yield one if is_plain else detailed(**vars(one), probabilities=each, file=file)


def estimates(
    model: Model, input: Any, decoding: Decoding, options: Mapping[str, Any]
) -> Iterator[Estimate]:
    """Like `decisions`, for a regressor. These are the values of a stream."""
    estimator = Tracker(model, decoding)
    for file, moments in _signals(model, input, options):
        estimator.reset()
        for time_s, frame in moments:
            one = estimator.decide(time_s, frame) if frame else estimator.interrupt(time_s)
            yield one if file is None else FileEstimate(**vars(one), file=file)


def row_of(one: Decision) -> dict[str, Any]:
    row = dict(vars(one))
    file, each = row.pop("file", None), row.pop("probabilities", None) or {}
    first = {} if file is None else {"file": file}
    return first | row | {_PROBABILITY + name: value for name, value in each.items()}


def over_windows(
    model: Model, function: Callable[[Any], dict[str, Any]], path: PathLike, options: Mapping
) -> Iterator[dict[str, Any]]:
    """Yields each window's end, and its values in what `function` gives for its scaled batch."""
    moments = _windows(model, path, *inputs.of_file(model, path, options))
    device = model.network.device()
    for batch, frames, size in _batches(model, moments):
        windows = [frame.window for frame in frames + frames[-1:] * (size - len(frames))]
        with on_device(device):
            found = function(model.network.scaler.apply(np.stack(windows))) if frames else {}
        columns = {name: np.asarray(values).tolist() for name, values in found.items()}
        for n, time_s in enumerate(moment.time_s for moment in batch if moment.frame):
            yield {"time_s": time_s} | {name: values[n] for name, values in columns.items()}


def sound_stretches(
    model: Model, signals: Iterable[Iterator[Moment]], with_relaxed: bool = False
) -> Iterator[Iterator[np.ndarray]]:
    """Yields each stretch between gaps and faults, as blocks of unscaled windows."""

    def blocks(frames: Iterator[Any]) -> Iterator[np.ndarray]:
        while some := list(itertools.islice(frames, _BLOCK)):
            yield np.array([frame.window for frame in some], np.float32)

    kept = (0, guard.RELAXED) if with_relaxed else (0,)
    for inferred in map(inferring(model, Inference.of(model)), signals):
        sound = (one.frame if found and found.fault in kept else None for one, found in inferred)
        runs = itertools.groupby(sound, lambda frame: frame is not None)
        yield from (blocks(frames) for is_sound, frames in runs if is_sound)


def _signals(
    model: Model, input: Any, options: Mapping[str, Any]
) -> Iterator[tuple[str | None, Iterator[Moment]]]:
    """Yields the windows of each recording, with its path if the input is a folder."""
    if not isinstance(input, str | os.PathLike):
        yield None, _windows(model, "The signal", *inputs.of_array(model, input, options))
    elif (path := files.local(input)).is_dir() or is_archive(path.name):
        yield from _files_with_windows(model, path, options)
    else:
        yield None, _windows(model, input, *inputs.of_file(model, input, options))


def _files_with_windows(
    model: Model, folder: Path, options: Mapping[str, Any]
) -> Iterator[tuple[str, Iterator[Moment]]]:
    """Yields a folder's recordings. One without a window is left out, unless all are such."""
    count = 0
    for name, rate_hz, chunks in inputs.of_folder(model, folder, options):
        ahead, moments = itertools.tee(inputs.moments_of(model, rate_hz, chunks))
        has_a_window = any(moment.frame for moment in ahead)
        del ahead  # or it would keep every later window
        if has_a_window:
            count += 1
            yield name, moments
        else:
            console.say(f"Note: {name} has no stretch as long as a window, and is left out.")
    if not count:
        raise InputError(f"{folder} has no window of {model.window_ms:g} ms. Give longer files.")


def _windows(model: Model, origin: object, rate_hz: float, chunks: Chunks) -> Iterator[Moment]:
    """Yields a recording's windows and gaps, and raises at its end if it had no window."""
    has_a_window = False
    for moment in inputs.moments_of(model, rate_hz, chunks):
        has_a_window |= bool(moment.frame)
        yield moment
    if not has_a_window:
        raise InputError(
            f"{origin} is shorter than one window of {model.window_ms:g} ms, or has no stretch "
            "that long between its gaps. Give a longer recording."
        )


def _steadily(model: Model, decoding: Decoding) -> Callable[[Iterator[Moment]], Decided]:
    model.require_causal()
    decider = Decider(model, decoding)

    def decide(moments: Iterator[Moment]) -> Decided:
        decider.reset()
        for time_s, frame in moments:
            if frame:
                yield decider.decide(time_s, frame), decider.probabilities
            else:
                yield decider.interrupt(time_s), np.zeros(len(model.gestures))

    return decide


def _one_by_one(model: Model, decoding: Decoding) -> Callable[[Iterator[Moment]], Decided]:
    infer, votes = inferring(model, decoding.inference(model)), Votes(1, 0.0)

    def decide(moments: Iterator[Moment]) -> Decided:
        for (time_s, _), inferred in infer(moments):
            if inferred:
                yield decision(model, time_s, by_votes(votes, inferred)), inferred.probabilities
            else:
                yield gap(time_s), np.zeros(len(model.gestures))

    return decide


def inferring(
    model: Model, inference: Inference
) -> Callable[[Iterator[Moment]], Iterator[tuple[Moment, Any]]]:
    """Returns a function that pairs each window with its `Inferred`, and each gap with None."""
    device = model.network.device()
    with on_device(device):
        arrays = jax.device_put(arrays_of(model))

    def infer(moments: Iterator[Moment]) -> Iterator[tuple[Moment, Inferred | None]]:
        belief = inference.no_belief
        for batch, frames, size in _batches(model, moments):
            if frames:
                with on_device(device):
                    inferred, belief = inference.on_frames(arrays, frames, size, belief)
                rows = zip(*inferred, strict=True)
            yield from ((one, Inferred(*next(rows)) if one.frame else None) for one in batch)

    return infer


def _batches(
    model: Model, moments: Iterator[Moment]
) -> Iterator[tuple[list[Moment], list[Frame], int]]:
    """Yields some moments at a time, the frames among them, and the size to pad those to."""
    size = BATCH if model.grid.width else 1
    while batch := list(itertools.islice(moments, size)):
        yield batch, [moment.frame for moment in batch if moment.frame], size


def write_table(output: PathLike, rows: Iterable[dict[str, Any]]) -> None:
    """Writes a CSV file. It replaces an earlier table of the same kind, but no other file."""
    target, rows = files.output(output), iter(rows)
    text = to_csv(list(itertools.islice(rows, _ROWS)))
    if target.exists():
        with target.open("rb") as old:
            earlier = old.read(_HEADER_BYTES).decode(errors="replace")
        if earlier and _kind(earlier) != _kind(text):
            raise InputError(f"{target} holds something else. Name another --output.")
    with files.scratch(target) as here:
        with (here / "table").open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            while some := list(itertools.islice(rows, _ROWS)):
                file.write(to_csv(some).partition("\n")[2])
        files.publish(here / "table", target, "")


def _kind(table: str) -> list[str]:
    """Returns a table's columns, but for those that only some tables of its kind have."""
    header = next(csv.reader(table.splitlines()[:1]), [])
    return [
        name
        for name in header
        if not (name.startswith(_PROBABILITY) or name in ("file", "strength", "fault", "awake"))
    ]
