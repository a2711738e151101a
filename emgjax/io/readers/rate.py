"""A recording's rate: from the flag, else its header, else its time column."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from emgjax._base.limits import MAX_RATE_HZ, MIN_RATE_HZ, RATES
from emgjax.io.readers import clock
from emgjax.io.readers.options import Options
from emgjax.io.readers.roles import Roles
from emgjax.io.readers.table import Table, UnreadableError

RATE_TOLERANCE = 0.02  # clocks of one device, measured over a few seconds, differ by less
_UNEVEN_TOLERANCE = 0.25


class Rate(NamedTuple):
    hz: float | None  # None if neither the file nor an option gives it
    origin: str
    own_hz: float | None  # what the file says
    exact: bool  # not measured on a clock that jitters


def find_rate(table: Table, found: Roles, options: Options, packed: int) -> Rate:
    """`packed` are the samples in each row."""
    first, notes = found["emg"][0], table.notes
    stated, pace = first.rate_hz or table.rate_hz, clock.Pace(None)
    times = [column for column in found["time"] if len(column.values) == len(first.values)]
    for column in times:
        remarks: list[str] = []
        pace = clock.read_time(column, remarks, packed)
        # A guess at the unit of time is of no interest once the rate is known.
        notes += [] if stated or options.rate_hz else remarks
        if pace.rate_hz:
            break
    is_live = table.lines and table.lines.live  # where a few uneven stamps say little
    allowed = 2 * RATE_TOLERANCE if pace.steady else math.inf if is_live else _UNEVEN_TOLERANCE
    if stated and pace.rate_hz and not options.rate_hz and abs(pace.rate_hz / stated - 1) > allowed:
        raise UnreadableError(
            f"its header gives {stated:g} Hz, but its time column {pace.rate_hz:g} Hz. Say which "
            "is right with --rate_hz.",
            {"rate_hz": pace.rate_hz},
            {"rate_hz": stated},
        )
    sources = {"--rate_hz": options.rate_hz, "its header": stated, "its time column": pace.rate_hz}
    origin = next((name for name, value in sources.items() if value), "")
    rate_hz = sources.get(origin)
    if rate_hz and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise UnreadableError(f"{origin} gives {rate_hz:g} Hz, and {RATES}. Correct --rate_hz.")
    for name, other in sources.items():
        if rate_hz and other and abs(other / rate_hz - 1) > RATE_TOLERANCE:
            notes.append(f"It is read at {rate_hz:g} Hz, although {name} gives {other:g} Hz.")
    return Rate(
        rate_hz, origin, stated or pace.rate_hz, bool(options.rate_hz or stated or pace.steady)
    )


def overrode_a_rate(notes: Iterable[str]) -> bool:
    """Whether these notes are of files that gave another rate than they were read at."""
    return any(re.search(r"It is read at \S+ Hz, although its", note) for note in notes)
