"""Decisions for a whole recording at once."""

import collections
import csv
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.evaluation.results import to_csv
from emgjax.model.model import CHOICES, Decision, DetailedDecision, Model, PathLike
from emgjax.online import deciders, inputs
from emgjax.online.stream import Stream, gap
from emgjax.online.timeline import Moment
from emgjax.online.voting import Votes

_PROBABILITY = "p_"
_HEADER_BYTES = 1 << 16
_ROWS = 1024  # that are written at once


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
        output: A CSV file for the decisions, with a column for each of their fields.
        probabilities: Gives each decision the `probabilities` of all gestures, as a dictionary by
            name, and the file a column `p_NAME` for each.
        decoder: `"steady"` gives the commands that a `Stream` would.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that is a relaxed arm, if its name does not say so.
        **options: Which model: `variant`, `subject`, `seed`, `session`, `shots`. How to read the
            file: as for `inspect`.

    Returns:
        A decision for each window, or a single one from a model of whole trials. A faulty window
        has no gesture, and a gap in the signal gets a decision of its own.
    """
    decisions = list(_decisions(workdir, input, probabilities, decoder, caution, rest, **options))
    if output is not None:
        write_table(output, map(_row, decisions))
    return decisions


def predict_to_file(
    workdir: PathLike, input: PathLike, output: PathLike, **options: Any
) -> tuple[int, collections.Counter[str]]:
    """Keeps no decision in memory. Gives their number, and that of each fault."""
    faults: collections.Counter[Any] = collections.Counter()

    def counted(decision: Decision) -> dict[str, Any]:
        faults[decision.fault] += 1
        return _row(decision)

    write_table(output, map(counted, _decisions(workdir, input, **options)))
    count = faults.total()
    del faults[None]
    return count, faults


def _row(decision: Decision) -> dict[str, Any]:
    row = dict(vars(decision))
    each = row.pop("probabilities", {})
    return row | {_PROBABILITY + name: one for name, one in each.items()}


def _decisions(
    workdir: PathLike,
    path: PathLike,
    probabilities: bool,
    decoder: str | None,
    caution: float | None,
    rest: str | None,
    **options: Any,
) -> Iterator[Decision]:
    choice = {key: options.pop(key) for key in CHOICES if key in options}
    decoding = deciders.Decoding(decoder or "votes", caution, rest)
    if decoding.is_steady:
        stream = Stream(workdir, caution=caution, rest=rest, **choice)
        model, decided = stream._model, _streamed(stream, path, options)
    else:
        model = Model(workdir, choice)
        decided = _one_by_one(model, decoding, path, options)
    for decision, row in decided:
        if probabilities:
            each = dict(zip(model.gestures, map(float, row), strict=True))
            decision = DetailedDecision(**vars(decision), probabilities=each)
        yield decision


def _streamed(
    stream: Stream, path: PathLike, options: dict[str, Any]
) -> Iterator[tuple[Decision, np.ndarray]]:
    for moment in _moments(stream._model, path, options):
        decision = stream._decide(moment)
        yield decision, stream._decider.probabilities * bool(moment.frame)


def _one_by_one(
    model: Model, decoding: deciders.Decoding, path: PathLike, options: dict[str, Any]
) -> Iterator[tuple[Decision, np.ndarray]]:
    listener, votes = decoding.listener(model), Votes(1, 0.0)
    for (time_s, _), heard in inputs.heard(model, listener, _moments(model, path, options)):
        if heard:
            command = deciders.by_votes(votes, heard)
            yield deciders.decision(model, time_s, command), heard.probabilities
        else:
            yield gap(time_s), np.zeros(len(model.gestures))


def _moments(model: Model, path: PathLike, options: dict[str, Any]) -> Iterator[Moment]:
    has_a_window = False
    for moment in inputs.moments_of(model, *inputs.of_file(model, path, options)):
        has_a_window |= bool(moment.frame)
        yield moment
    if not has_a_window:
        raise InputError(
            f"{path} is shorter than one window of {model.config.task.window_ms:g} ms, or has no "
            "stretch that long between its gaps. Give a longer recording."
        )


def over_windows(
    model: Model, function: Callable[[Any], dict[str, Any]], path: PathLike, options: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    """When each window of a file ends, and its values in what `function` gives for its batch."""
    reading = {key: value for key, value in options.items() if key not in CHOICES}
    for moments, frames, size in inputs.batches(model, _moments(model, path, reading)):
        windows = [frame.window for frame in frames + frames[-1:] * (size - len(frames))]
        with model.on_device():
            found = function(model.scaler.apply(np.stack(windows))) if frames else {}
        columns = {name: np.asarray(values).tolist() for name, values in found.items()}
        for n, time_s in enumerate(moment.time_s for moment in moments if moment.frame):
            yield {"time_s": time_s} | {name: values[n] for name, values in columns.items()}


def write_table(output: PathLike, rows: Iterable[dict[str, Any]]) -> None:
    """Replaces an earlier table of the same kind, but nothing else, such as a recording."""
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
    """Its columns, but for those that flags add."""
    header = next(csv.reader(table.splitlines()[:1]), [])
    return [
        name
        for name in header
        if not (name.startswith(_PROBABILITY) or name in ("strength", "fault"))
    ]
