"""Samples from Lab Streaming Layer."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from emgjax.errors import InputError
from emgjax.live.feed import POLL_SECONDS, Feed, Reading, Silence, missing_extra, of_device
from emgjax.readers import words
from emgjax.readers.table import Column

_SEARCH_SECONDS = 5.0


@contextlib.contextmanager
def opened(name: str, reading: Reading) -> Iterator[Feed]:
    """The stream of that name or type, until its outlet closes."""
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise missing_extra("lsl", "lsl", error) from error
    if "'" in name:
        raise InputError(f"Lab Streaming Layer cannot look for {name!r}. Give the stream's type.")
    found = pylsl.resolve_bypred(f"name='{name}' or type='{name}'", 1, _SEARCH_SECONDS)
    if not found:
        raise InputError(f"No LSL stream has the name or type {name!r}. Start it, and try again.")
    origin, inlet = f"The LSL stream {name!r}", pylsl.StreamInlet(found[0], recover=False)
    if found[0].channel_format() == pylsl.cf_string:
        raise InputError(f"{origin} holds text, as markers do. Name the stream of the EMG.")
    try:
        info = inlet.info(_SEARCH_SECONDS)
    except (pylsl.util.LostError, pylsl.util.TimeoutError) as error:
        raise InputError(f"{origin} does not answer. Start it, and try again.") from error

    def chunks() -> Iterator[np.ndarray]:
        silence = Silence(origin, "Check the program that offers it.", is_patient=True)
        with contextlib.suppress(pylsl.util.LostError):
            while True:
                first, _ = inlet.pull_sample(timeout=POLL_SECONDS)
                silence.watch(first is not None)
                if first is not None:
                    yield np.array([first, *inlet.pull_chunk()[0]])

    yield of_device(origin, _columns(info), info.nominal_srate() or None, chunks(), reading)


def _columns(info: Any) -> list[Column]:
    channel, columns = info.desc().child("channels").child("channel"), []
    for _ in range(info.channel_count()):
        label, unit = (words.clean(channel.child_value(key)) for key in ("label", "unit"))
        # All are EMG, unless their names say otherwise.
        columns.append(Column(label, np.empty(0), unit, words.role_of(label) or "emg"))
        channel = channel.next_sibling()
    return columns
