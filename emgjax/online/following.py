"""Drives a stream from a replayed file or a live source."""

import math
import time
from collections.abc import Generator, Iterator, Mapping
from typing import Any

import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.io.live.feed import Chunks, Lost, Reading
from emgjax.io.live.sources import Source
from emgjax.online import inputs
from emgjax.online.decisions import Decision
from emgjax.online.stream import ModelStream

_REPLAYED_SECONDS = 0.01
_FIRST_LINES = 10, 50
_TIMED_SECONDS, _OTHER_PACE = (1.0, 6.0), 0.1

Step = tuple[np.ndarray, list[Decision]]  # the samples that came, and what was decided


def _step(stream: ModelStream, chunk: np.ndarray | Lost) -> Step:
    if isinstance(chunk, Lost):
        return np.zeros((0, stream.channels)), stream.lose(*chunk)
    return chunk, stream.push(chunk)


def replayed(
    stream: ModelStream, path: PathLike, options: Mapping[str, Any], speed: float
) -> Generator[Step, None, None]:
    """Replays a file at `speed` times its pace, or as fast as possible at 0."""
    rate_hz, chunks = inputs.of_file(stream.model, path, options)
    stream.expect(rate_hz)
    size, began, count = max(round(_REPLAYED_SECONDS * rate_hz), 1), time.monotonic(), 0
    for chunk in chunks:
        if isinstance(chunk, Lost):
            yield _step(stream, chunk)
            continue
        for piece in np.split(chunk, range(size, len(chunk), size)):
            count += len(piece)
            if speed:
                time.sleep(max(began + count / rate_hz / speed - time.monotonic(), 0))
            yield _step(stream, piece)


def live(
    stream: ModelStream, source: Source, options: Mapping[str, Any]
) -> Generator[Step, None, None]:
    """Follows a live source. If it fails, or a device closes, the command is released first."""
    model, nothing = stream.model, np.zeros((0, stream.channels))
    # Decisions wait for a window anyway, so the first lines delay none.
    window = math.floor(model.window_ms / 1000 * model.rate_hz)
    with source.open(
        Reading(options, inputs.remembered(model), int(np.clip(window, *_FIRST_LINES)))
    ) as feed:
        chunks = inputs.fitted(model, feed)
        stream.expect(inputs.usable_rate(model, feed.recording.rate_hz, feed.origin))
        if source.is_device:
            chunks = _timed(chunks, stream.rate_hz, feed.origin)
        try:
            yield from _watched(stream, chunks, feed.keeps_time)
        except InputError:
            yield nothing, stream.lose(0, "the source has failed", ends=True)
            raise
        if source.is_device:
            yield nothing, stream.lose(0, "the source has closed", ends=True)


def _watched(stream: ModelStream, chunks: Chunks, keeps_time: bool) -> Iterator[Step]:
    """Polls the stream on each empty chunk. Without a clock, a silence counts as lost samples."""
    silent_since = 0.0
    for chunk in chunks:
        if isinstance(chunk, Lost):
            silent_since += chunk.samples / stream.rate_hz if silent_since else 0
        elif not len(chunk):
            if released := stream.poll():
                silent_since = stream.pushed_at
                yield chunk, released
            continue
        elif silent_since:
            waited = time.monotonic() - silent_since - len(chunk) / stream.rate_hz
            stream.skip(0 if keeps_time else max(waited, 0))
            silent_since = 0.0
        yield _step(stream, chunk)


def _timed(chunks: Chunks, rate_hz: float, origin: str) -> Chunks:
    """Says once if a device keeps another pace than it is taken for."""
    began, since, count = math.inf, 0.0, 0.0
    for chunk in chunks:
        yield chunk
        if not (size := chunk.samples if isinstance(chunk, Lost) else len(chunk)):
            continue
        began = min(began, now := time.monotonic())
        if not since:
            since = now if now - began > _TIMED_SECONDS[0] else 0.0
            continue
        count += size
        if now - began > _TIMED_SECONDS[1]:
            if abs((pace := count / (now - since)) / rate_hz - 1) > _OTHER_PACE:
                console.say(
                    f"Note: {origin} is taken for {rate_hz:g} Hz, but {pace:.0f} samples arrive in "
                    "a second. Check the device, or give --rate_hz."
                )
            break
    yield from chunks
