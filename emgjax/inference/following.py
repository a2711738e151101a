"""Gives a stream its chunks from a replayed file or a live source, as its model takes them."""

import math
import time
from collections.abc import Generator, Iterator, Mapping
from typing import Any

import numpy as np

from emgjax import console
from emgjax.files import PathLike
from emgjax.inference.stream import Stream
from emgjax.live.feed import Reading
from emgjax.live.sources import Source

_REPLAYED_SECONDS = 0.01
_FIRST_LINES = 10, 50
_TIMED_SECONDS, _OTHER_PACE = (1.0, 6.0), 0.1

Chunks = Generator[np.ndarray, None, None]


def replayed(stream: Stream, path: PathLike, options: Mapping[str, Any], speed: float) -> Chunks:
    """At `speed` times the pace of the recording, or as fast as possible at 0."""
    emg, rate_hz = stream._model.read(path, options)
    stream._expect(rate_hz)
    size, began = max(round(_REPLAYED_SECONDS * rate_hz), 1), time.monotonic()
    for first in range(0, len(emg), size):
        if speed:
            time.sleep(max(began + (first + size) / rate_hz / speed - time.monotonic(), 0))
        yield emg[first : first + size]


def live(stream: Stream, source: Source, options: Mapping[str, Any]) -> Chunks:
    model = stream._model
    # Decisions wait for a window anyway, so the first lines delay none.
    window = math.floor(model.config.task.window_ms / 1000 * model.rate_hz)
    reading = Reading(options, model.memory, int(np.clip(window, *_FIRST_LINES)))
    with source.open(reading) as feed:
        order = model.channel_order(len(feed.channels), feed.channels, feed.origin)
        model.check_unit(feed.unit, feed.origin)
        stream._expect(model.usable_rate(feed.rate_hz, feed.origin))
        chunks = (chunk[:, order] for chunk in feed.chunks)
        yield from _timed(chunks, stream.rate_hz, feed.origin) if source.is_device else chunks


def _timed(chunks: Iterator[np.ndarray], rate_hz: float, origin: str) -> Iterator[np.ndarray]:
    """Says once if a device keeps another pace than it is taken for."""
    began, since, count = time.monotonic(), 0.0, 0
    for chunk in chunks:
        yield chunk
        now = time.monotonic()
        if not since:
            since = now if now - began > _TIMED_SECONDS[0] else 0.0
            continue
        count += len(chunk)
        if now - began > _TIMED_SECONDS[1]:
            if abs((pace := count / (now - since)) / rate_hz - 1) > _OTHER_PACE:
                console.say(
                    f"Note: {origin} is taken for {rate_hz:g} Hz, but {pace:.0f} samples arrive in "
                    "a second. Check the device, or give --rate_hz."
                )
            break
    yield from chunks
