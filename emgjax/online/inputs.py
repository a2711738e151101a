"""Brings files, arrays and live sources to a model's channels, unit and rate, and into windows."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgjax._base import console, files, limits
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.io.fetching.source import RawFile
from emgjax.io.live import lines
from emgjax.io.live.feed import Chunks, Feed, Lost, Reading
from emgjax.io.readers import formats, words
from emgjax.io.readers.folders import Folder, path_of
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.roles import Expected
from emgjax.io.readers.text import decoding
from emgjax.io.readers.training_options import TrainingOptions, require_count
from emgjax.model.model import Model
from emgjax.online.timeline import Moment, Timeline

Say = Callable[[str], None]

_PIECE_BYTES, _PIECE_VALUES = 1 << 18, 1 << 15
_LONG_BYTES = 1 << 23  # from which on a text is not read whole
_SAME_RATE = 1e-3  # a rate that is read from a clock column is never exact
_SLOWEST = 0.95  # of the model's rate. A slower signal lacks the top of the band.


def remembered(model: Model) -> TrainingOptions:
    """Returns how the training's files were read."""
    expected = Expected(model.channels, list(model.channel_names))
    return TrainingOptions(dict(model.reading), expected, model.rate_hz, model.overrode_rate)


def usable_rate(
    model: Model, rate_hz: float | None, origin: object, say: Say = console.say
) -> float:
    """Returns the rate to take a signal for. If it is not the model's, it must be resampled."""
    if not rate_hz or abs(rate_hz / model.rate_hz - 1) <= _SAME_RATE:
        return model.rate_hz
    limits.require_rate(rate_hz, f"The rate of {origin}")
    if rate_hz < _SLOWEST * model.rate_hz:
        raise InputError(
            f"{origin} is sampled at {rate_hz:g} Hz, but the model learned from "
            f"{model.rate_hz:g} Hz. Record at that rate or above, or correct --rate_hz."
        )
    say(f"Note: {origin} is resampled from {rate_hz:g} to {model.rate_hz:g} Hz.")
    return rate_hz


def channel_order(
    model: Model, count: int, names: Sequence[str], origin: object, say: Say = console.say
) -> list[int]:
    """Returns where the model's channels are: in place, unless its names come in another order."""
    require_count(count, model.channels, origin)
    ours, theirs = (list(map(words.channel_key, one)) for one in (model.channel_names, names))
    is_named = all(x and not re.fullmatch(r"(column|channel) \d+", x[0]) for x in (ours, theirs))
    if is_named and len(set(ours)) == count and set(ours) == set(theirs):
        return [theirs.index(name) for name in ours]
    if is_named and ours != theirs:
        say(
            f"Note: {origin} has the channels {words.listed(names, 4)}, which are taken in "
            f"that order for the model's {words.listed(model.channel_names, 4)}."
        )
    return list(range(count))


def checked(model: Model, samples: ArrayLike) -> np.ndarray:
    """Returns a copy of the samples as [time, channel] in float64."""
    try:
        x = np.array(samples, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A signal must be numbers as [time, channel] ({error}).") from error
    if x.size and (x.ndim != 2 or x.shape[1] != model.channels):
        raise InputError(f"A chunk must be [time, {model.channels} channels], not {list(x.shape)}.")
    return x.reshape(-1, model.channels)


def of_array(model: Model, samples: ArrayLike, options: Mapping[str, Any]) -> tuple[float, Chunks]:
    """Returns the rate and the chunks of a signal in memory."""
    given = Options.checked(options)
    for name in given.given.keys() - {"rate_hz", "unit"}:
        raise InputError(f"{name} only applies to a file. Leave it out.")
    x = words.gain(given.unit, model.unit) * checked(model, samples)
    return usable_rate(model, given.rate_hz, "The signal"), _in_pieces(x, {})


def of_file(model: Model, path: PathLike, options: Mapping[str, Any]) -> tuple[float, Chunks]:
    """Returns the rate and the chunks of one file. A long plain table is read in pieces."""
    file, memory = files.local(path), remembered(model)
    is_text = file.suffix.lower() in formats.TEXTS and not options.get("dtype")
    if is_text and file.is_file() and file.stat().st_size > _LONG_BYTES:
        reading = Reading(options, memory, lines.MOST_HEAD_LINES, is_file=True)
        batches = decoding.batches(_bytes_of(file), reading.encoding)
        try:
            feed = lines.feed(str(path), batches, reading)
        except InputError:
            pass  # it is no plain table, and the reader of whole files knows more
        else:
            return usable_rate(model, feed.recording.rate_hz, path), fitted(model, feed)
    read = functools.partial(formats.read_recording, path, expected=memory.expected)
    return _of_recording(model, memory.read(lambda own: read(own.given), options)[1], path)


def of_folder(
    model: Model, source: Path, options: Mapping[str, Any]
) -> Iterator[tuple[str, float, Chunks]]:
    """Yields the path, rate and chunks of each recording in a folder, an archive or a file."""
    said = set[str]()

    def say(note: str) -> None:  # once for all files
        if (kind := note.replace(file.name, "")) not in said:
            said.add(kind)
            console.say(note)

    for file, recording in recordings_in(source, remembered(model), options):
        yield path_of(file), *_of_recording(model, recording, file.name, say)


def recordings_in(
    source: Path, memory: TrainingOptions, options: Mapping[str, Any]
) -> Iterator[tuple[RawFile, Recording]]:
    with formats.find(source, every := Options.checked({**memory.options, **options})) as found:
        if not (folder := Folder(found, (), every.targets)).recordings:
            raise InputError(f"{source} holds no recording. Name a folder with one or more.")
        for file in sorted(folder.recordings, key=lambda one: path_of(one).split("/")):
            read = functools.partial(formats.certain, file, folder, expected=memory.expected)
            yield file, memory.read(read, options)[1]


def fitted(model: Model, feed: Feed) -> Chunks:
    """Returns a live source's chunks in the model's unit and order of channels."""
    names = feed.recording.channels
    order = channel_order(model, len(names), names, feed.origin)
    gain = words.gain(feed.recording.unit, model.unit)
    return (one if isinstance(one, Lost) else gain * one[:, order] for one in feed.chunks)


def moments_of(
    model: Model, rate_hz: float, chunks: Iterable[np.ndarray | Lost]
) -> Iterator[Moment]:
    """Yields the signal's windows and gaps."""
    timeline = Timeline(model.grid, rate_hz)
    for one in chunks:
        if isinstance(one, Lost):
            yield from timeline.lose(one.samples, one.ends)
        else:
            yield from timeline.push(one)
    yield from timeline.end()


def _of_recording(
    model: Model, recording: Recording, origin: object, say: Say = console.say
) -> tuple[float, Chunks]:
    order = channel_order(model, recording.emg.shape[1], recording.channels, origin, say)
    for assumption in recording.assumptions:
        if not assumption.concerns_labels:
            say(f"Note: {assumption}")
    if not recording.rate_hz:
        say(f"Note: {origin} gives no rate, so it is taken for {model.rate_hz:g} Hz.")
    emg = recording.emg[:, order]
    emg *= np.float32(words.gain(recording.unit, model.unit))
    emg[recording.interpolated] = np.nan
    lost = {at: Lost(count) for at, count in recording.lost.items()}
    lost |= {at: Lost(recording.lost.get(at, 0), ends=True) for at in recording.breaks}
    return usable_rate(model, recording.rate_hz, origin, say), _in_pieces(emg, lost)


def _in_pieces(emg: np.ndarray, lost: Mapping[int, Lost]) -> Chunks:
    size = max(_PIECE_VALUES // emg.shape[1], 1)
    for first, end in itertools.pairwise(sorted({*range(0, len(emg), size), *lost, len(emg)})):
        if first in lost:
            yield lost[first]
        yield emg[first:end].astype(float)


def _bytes_of(file: Path) -> Iterator[bytes]:
    with file.open("rb") as stream:
        yield from iter(functools.partial(stream.read, _PIECE_BYTES), b"")
