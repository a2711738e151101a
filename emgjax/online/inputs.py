"""A file's way to a model: as chunks, as windows, and as what is made of those."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.io.live import lines
from emgjax.io.live.feed import Chunks, Feed, Lost, Reading
from emgjax.io.readers import formats, words
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.text import decoding
from emgjax.model.framing import Frame
from emgjax.model.model import BATCH, Model
from emgjax.online.listening import Heard, Listener
from emgjax.online.timeline import Moment, Timeline

_PIECE_BYTES, _PIECE_VALUES = 1 << 18, 1 << 15
_LONG_BYTES = 1 << 23  # from which on a text is not read whole


def of_file(model: Model, path: PathLike, options: Mapping[str, Any]) -> tuple[float, Chunks]:
    """With its rate."""
    file = files.local(path)
    is_text = file.suffix.lower() in formats.TEXTS and not options.get("dtype")
    if is_text and file.is_file() and file.stat().st_size > _LONG_BYTES:
        reading = Reading(options, model.memory, lines.MOST_HEAD_LINES, is_file=True)
        batches = decoding.batches(_pieces(file), reading.encoding)
        try:
            feed = lines.feed(str(path), batches, reading)
        except InputError:
            pass  # it is no plain table, and the reader of whole files knows more
        else:
            return model.usable_rate(feed.rate_hz, path), fitted(model, feed)
    recording, rate_hz = model.read(path, options)
    return rate_hz, chunks_of(recording)


def _pieces(file: Path) -> Iterator[bytes]:
    with file.open("rb") as stream:
        yield from iter(functools.partial(stream.read, _PIECE_BYTES), b"")


def chunks_of(recording: Recording) -> Chunks:
    emg, size = recording.emg, max(_PIECE_VALUES // recording.emg.shape[1], 1)
    emg[recording.interpolated] = np.nan
    lost = {at: Lost(count) for at, count in recording.lost.items()}
    lost |= {at: Lost(recording.lost.get(at, 0), ends=True) for at in recording.breaks}
    for first, end in itertools.pairwise(sorted({*range(0, len(emg), size), *lost, len(emg)})):
        if first in lost:
            yield lost[first]
        yield emg[first:end].astype(float)


def fitted(model: Model, feed: Feed) -> Chunks:
    order = model.channel_order(len(feed.channels), feed.channels, feed.origin)
    gain = words.gain(feed.unit, model.unit)
    return (one if isinstance(one, Lost) else gain * one[:, order] for one in feed.chunks)


def moments_of(model: Model, rate_hz: float, chunks: Chunks) -> Iterator[Moment]:
    timeline = Timeline(model.grid, rate_hz)
    for one in chunks:
        yield from (
            timeline.lose(one.samples, one.ends) if isinstance(one, Lost) else timeline.push(one)
        )
    yield from timeline.end()


def heard(
    model: Model, listener: Listener, moments: Iterator[Moment]
) -> Iterator[tuple[Moment, Heard | None]]:
    """What the model makes of each window, in batches. A gap has None."""
    known = model.knowledge
    for batch, frames, size in batches(model, moments):
        with model.on_device():
            rows = zip(*listener.hear_frames(known, frames, size) if frames else (), strict=True)
        yield from ((one, Heard(*next(rows)) if one.frame else None) for one in batch)


def batches(
    model: Model, moments: Iterator[Moment]
) -> Iterator[tuple[list[Moment], list[Frame], int]]:
    """With the frames among them, and the size to fill those up to."""
    size = BATCH if model.layout.samples else 1
    while batch := list(itertools.islice(moments, size)):
        yield batch, [moment.frame for moment in batch if moment.frame], size
