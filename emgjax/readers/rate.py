"""A recording's rate: from the flag, else its header, else its time column."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from emgjax.readers import clock
from emgjax.readers.options import Options
from emgjax.readers.roles import Roles
from emgjax.readers.table import Table

RATE_TOLERANCE = 0.02  # clocks of one device, measured over a few seconds, differ by less


class Rate(NamedTuple):
    hz: float | None  # None if neither the file nor an option gives it
    origin: str
    own_hz: float | None  # what the file says
    exact: bool  # not measured on a clock that jitters


def find_rate(table: Table, found: Roles, options: Options, packed: int) -> Rate:
    """`packed` are the samples in each row."""
    first, notes = found["emg"][0], table.notes
    stated, pace = first.rate_hz or table.rate_hz, clock.Pace(None)
    counters, times = (
        [column for column in found[role] if len(column.values) == len(first.values)]
        for role in ("counter", "time")
    )
    for column in counters[:1]:
        clock.check_counter(column, notes)
    for column in times:
        remarks: list[str] = []
        pace = clock.read_time(column, remarks, packed)
        # A guess at the unit of time is of no interest once the rate is known.
        notes += [r for r in remarks if r.startswith("Gaps") or not (stated or options.rate_hz)]
        if pace.rate_hz:
            break
    sources = {"--rate_hz": options.rate_hz, "its header": stated, "its time column": pace.rate_hz}
    origin = next((name for name, value in sources.items() if value), "")
    rate_hz = sources.get(origin)
    for name, other in sources.items():
        if rate_hz and other and abs(other / rate_hz - 1) > RATE_TOLERANCE:
            notes.append(f"It is read at {rate_hz:g} Hz, although {name} gives {other:g} Hz.")
    return Rate(
        rate_hz, origin, stated or pace.rate_hz, bool(options.rate_hz or stated or pace.steady)
    )


def overrode_a_rate(notes: Iterable[str]) -> bool:
    """Whether these notes are of files that gave another rate than they were read at."""
    return any(re.search(r"It is read at \S+ Hz, although its", note) for note in notes)
