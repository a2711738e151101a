"""Gives a stream its chunks from a replayed file or a live source, as its model takes them."""

import itertools
import math
import time
from collections.abc import Generator, Iterator, Mapping
from typing import Any

import numpy as np

from emgjax import console
from emgjax.files import PathLike
from emgjax.inference.model import Decision
from emgjax.inference.stream import Stream
from emgjax.live.feed import Reading
from emgjax.live.sources import Source

_REPLAYED_SECONDS = 0.01
_FIRST_LINES = 10, 50
_TIMED_SECONDS, _OTHER_PACE = (1.0, 6.0), 0.1
_STALLED_SECONDS = 0.5  # for which a device may send nothing

# Samples, or for a stream that takes gaps, the seconds that are lost before the next ones.
Chunks = Generator[np.ndarray | float, None, None]


def decisions(stream: Stream, chunk: np.ndarray | float) -> list[Decision]:
    return stream.push(chunk) if isinstance(chunk, np.ndarray) else stream.skip(chunk)


def replayed(stream: Stream, path: PathLike, options: Mapping[str, Any], speed: float) -> Chunks:
    """At `speed` times the pace of the recording, or as fast as possible at 0."""
    recording, rate_hz = stream._model.read(path, options)
    stream._expect(rate_hz)
    emg, gaps = recording.emg, {}
    if stream._decider.takes_gaps:
        emg[recording.interpolated], gaps = np.nan, recording.gaps(rate_hz)
    size, began = max(round(_REPLAYED_SECONDS * rate_hz), 1), time.monotonic()
    for first, end in itertools.pairwise(sorted({*range(0, len(emg), size), *gaps, len(emg)})):
        if first in gaps:
            yield gaps[first]
        if speed:
            time.sleep(max(began + end / rate_hz / speed - time.monotonic(), 0))
        yield emg[first:end]


def live(stream: Stream, source: Source, options: Mapping[str, Any]) -> Chunks:
    model, lost = stream._model, list[float]()
    # Decisions wait for a window anyway, so the first lines delay none.
    window = math.floor(model.config.task.window_ms / 1000 * model.rate_hz)
    on_gap = lost.append if stream._decider.takes_gaps else None
    reading = Reading(options, model.memory, int(np.clip(window, *_FIRST_LINES)), on_gap)
    with source.open(reading) as feed:
        order = model.channel_order(len(feed.channels), feed.channels, feed.origin)
        model.check_unit(feed.unit, feed.origin)
        stream._expect(model.usable_rate(feed.rate_hz, feed.origin))
        chunks: Iterator[np.ndarray] = (chunk[:, order] for chunk in feed.chunks)
        asked = math.inf
        for chunk in _timed(chunks, stream.rate_hz, feed.origin) if source.is_device else chunks:
            waited = time.monotonic() - asked - len(chunk) / stream.rate_hz
            if lost or (on_gap and source.is_device and waited > _STALLED_SECONDS):
                yield sum(lost) or waited
                lost.clear()
            yield chunk
            asked = time.monotonic()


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
