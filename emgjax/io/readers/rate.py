"""A recording's rate: from the flag, else its header, else its time column."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from emgjax._base.limits import MAX_RATE_HZ, MIN_RATE_HZ, RATES
from emgjax.io.readers import clock
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.table import Column, Table, UnreadableError

RATE_TOLERANCE = 0.02  # clocks of one device, measured over a few seconds, differ by less
_UNEVEN_TOLERANCE = 0.25
FROM_FLAG, FROM_HEADER, FROM_CLOCK = "--rate_hz", "its header", "its time column"


class Rate(NamedTuple):
    hz: float | None  # None if neither the file nor an option gives it
    origin: str  # one of the three above, or empty
    own_hz: float | None  # what the file says
    exact: bool  # not measured on a clock that jitters


def find_rate(
    table: Table, emg: Column, times: Sequence[Column], given_hz: float, packed: int
) -> Rate:
    """The rate of an EMG column. `packed` is the number of samples in each row."""
    stated, measured, is_steady = emg.rate_hz or table.rate_hz, None, False
    # A guess at the unit of time is of no interest once the rate is known.
    assumed = Assumptions() if stated or given_hz else table.assumed
    for column in times:
        measured, is_steady = clock.read_time(column, assumed, packed)
        if measured:
            break
    # The few uneven stamps at the start of a stream say little.
    allowed = 2 * RATE_TOLERANCE if is_steady else math.inf if table.is_live else _UNEVEN_TOLERANCE
    if stated and measured and not given_hz and abs(measured / stated - 1) > allowed:
        raise UnreadableError(
            f"its header gives {stated:g} Hz, but its time column {measured:g} Hz. Say which "
            "is right with --rate_hz.",
            {"rate_hz": measured},
            {"rate_hz": stated},
        )
    sources = {FROM_FLAG: given_hz, FROM_HEADER: stated, FROM_CLOCK: measured}
    origin = next((name for name, value in sources.items() if value), "")
    rate_hz = sources.get(origin)
    if rate_hz and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise UnreadableError(f"{origin} gives {rate_hz:g} Hz, and {RATES}. Correct --rate_hz.")
    for name, other in sources.items():
        if rate_hz and other and abs(other / rate_hz - 1) > RATE_TOLERANCE:
            table.assumed.add(Kind.RATE_OVERRIDDEN, rate_hz=rate_hz, origin=name, other_hz=other)
    return Rate(rate_hz, origin, stated or measured, bool(given_hz or stated or is_steady))


def overrode_a_rate(notes: Iterable[str]) -> bool:
    """Whether stored notes include `Kind.RATE_OVERRIDDEN`, which a workdir has only as text."""
    return any(re.search(r"It is read at \S+ Hz, although its", note) for note in notes)
