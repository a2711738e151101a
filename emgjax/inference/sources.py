"""Where `emgjax stream` gets its chunks: a replayed file, lines of text, or Lab Streaming Layer."""

import re
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from emgjax.errors import InputError
from emgjax.inference.model import PathLike
from emgjax.inference.stream import Stream

_REPLAYED_SECONDS = 0.01
_SEARCH_SECONDS = 5.0


def replayed(
    stream: Stream, path: PathLike, options: Mapping[str, Any], speed: float
) -> Iterator[np.ndarray]:
    """At `speed` times the pace of the recording, or as fast as possible at 0."""
    emg, rate_hz = stream._model.read(path, options)
    stream._expect(rate_hz)
    size, began = max(round(_REPLAYED_SECONDS * rate_hz), 1), time.monotonic()
    for first in range(0, len(emg), size):
        if speed:
            time.sleep(max(began + (first + size) / rate_hz / speed - time.monotonic(), 0))
        yield emg[first : first + size]


def lines(stream: Stream, text: Iterable[str]) -> Iterator[np.ndarray]:
    """A sample a line. Comments, and a header above the first sample, are skipped."""
    started = False
    for number, line in enumerate(text, 1):
        line = line.lstrip("\ufeff").strip()
        if not line or line.startswith(("#", "%")):
            continue
        if ";" in line or "\t" in line:  # then a comma is a decimal one
            line = line.replace(",", ".")
        words = re.split(r"\s*[,;]\s*|\s+", line.rstrip(",;"))
        try:
            values = [float(word) for word in words]
        except ValueError:
            if not started:
                continue
            values = []
        if len(values) != stream.channels or not np.isfinite(values).all():
            raise InputError(
                f"Line {number} of the input is {line[:60]!r}. Each line must hold the "
                f"{stream.channels} EMG values of one sample, and nothing else."
            )
        started = True
        yield np.array([values])


def lab_streaming_layer(stream: Stream, name: str) -> Iterator[np.ndarray]:
    """The stream of that name or type, until its outlet closes."""
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise InputError(f"--lsl needs emgjax's extra `lsl` ({error}). Install that.") from error
    if "'" in name:
        raise InputError(f"Lab Streaming Layer cannot look for {name!r}. Give the stream's type.")
    found = pylsl.resolve_bypred(f"name='{name}' or type='{name}'", 1, _SEARCH_SECONDS)
    if not found:
        raise InputError(f"No LSL stream has the name or type {name!r}. Start it, and try again.")
    origin, model = f"The LSL stream {name!r}", stream._model
    model.channel_order(found[0].channel_count(), (), origin)
    if found[0].nominal_srate():
        stream._expect(model.usable_rate(found[0].nominal_srate(), origin))
    inlet = pylsl.StreamInlet(found[0], recover=False)
    try:
        while True:
            first, _ = inlet.pull_sample(timeout=0.5)  # which leaves room for Ctrl-C
            if first is not None:
                yield np.array([first, *inlet.pull_chunk()[0]])
    except pylsl.util.LostError:
        return
