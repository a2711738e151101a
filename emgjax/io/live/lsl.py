"""Samples from Lab Streaming Layer."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from emgjax._base.errors import InputError
from emgjax.io.live.feed import POLL_SECONDS, Feed, Reading, Silence, missing_extra, of_device
from emgjax.io.readers import words
from emgjax.io.readers.table import Column

_SEARCH_SECONDS, _RIVALS_SECONDS = 5.0, 1.0


@contextlib.contextmanager
def opened(name: str, reading: Reading) -> Iterator[Feed]:
    """The feed of the stream with that name or type, which ends when its outlet closes."""
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise missing_extra("lsl", "lsl", error) from error
    if "'" in name:
        raise InputError(f"Lab Streaming Layer cannot look for {name!r}. Give the stream's type.")
    found = _only_stream(pylsl, name)
    origin, inlet = f"The LSL stream {name!r}", pylsl.StreamInlet(found, recover=False)
    if found.channel_format() == pylsl.cf_string:
        raise InputError(f"{origin} holds text, as markers do. Name the stream of the EMG.")
    try:
        info = inlet.info(_SEARCH_SECONDS)
    except (pylsl.util.LostError, pylsl.util.TimeoutError) as error:
        raise InputError(f"{origin} does not answer. Start it, and try again.") from error

    def chunks() -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
        silence = Silence(origin, "Check the program that offers it.", is_patient=True)
        with contextlib.suppress(pylsl.util.LostError):
            while True:
                first, time_s = inlet.pull_sample(timeout=POLL_SECONDS)
                silence.watch(first is not None)
                rows, times = inlet.pull_chunk() if first is not None else ([], [])
                if first is not None:
                    rows, times = [first, *rows], [time_s, *times]
                yield rows, np.array(times, float), np.full(len(times), np.nan)

    yield of_device(origin, _columns(info), info.nominal_srate() or None, chunks(), reading)


def _only_stream(pylsl: Any, name: str) -> Any:
    # liblsl puts its own condition on the session, and an `and`, before this.
    query = f"(name='{name}' or type='{name}')"
    if not (found := pylsl.resolve_bypred(query, 1, _SEARCH_SECONDS)):
        raise InputError(f"No LSL stream has the name or type {name!r}. Start it, and try again.")
    every = {one.uid(): one for one in (*found, *pylsl.resolve_bypred(query, 99, _RIVALS_SECONDS))}
    found = [one for one in every.values() if one.name() == name] or list(every.values())
    if found[1:]:
        names = words.listed(sorted(words.clean(one.name()) for one in found))
        raise InputError(
            f"Several LSL streams fit {name!r}: {names}. Give --lsl one's name, or stop the others."
        )
    return found[0]


def _columns(info: Any) -> list[Column]:
    channel, columns = info.desc().child("channels").child("channel"), []
    for _ in range(info.channel_count()):
        label, unit, kind = (words.clean(channel.child_value(k)) for k in ("label", "unit", "type"))
        # All are EMG, unless their types or names say otherwise.
        roles = (words.role_of_type(kind), words.role_of(label))
        role = next((one for one in roles if one not in ("", "emg")), "emg")
        columns.append(Column(label, np.empty(0), unit, role))
        channel = channel.next_sibling()
    return columns
