"""Brings a table to one row per sample, in the order of time."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
from natsort import natsort_key

from emgjax._base.limits import MAX_COLUMNS
from emgjax.io.readers import clock, labels, words
from emgjax.io.readers.assumptions import Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Table, UnreadableError
from emgjax.io.readers.text import broken

_CHANNEL = re.compile(
    r"(emg )?(channel|chan|ch|electrode|sensor|muscle|lead|variable|kanal|canal)"
    r"( (id|name|label|number|num|nr|no|index|idx))?"
)
_VALUE = re.compile(r"(value|val|amplitude|voltage|reading|measurement)\b.*")
_CLOCKS = ("time", "counter")
_SHARED = (*_CLOCKS, "label", "subject", "session", "repetition")
_FEWEST_ROWS = 8  # of a channel
_AS_FAST = 0.9  # of the fastest channel's rows


def arrange(table: Table, options: Options) -> None:
    """Widens a long table, and reverses one whose newest row comes first, in place."""
    if table.cuts or len({len(column.values) for column in table.columns}) > 1:
        return
    if found := _channel_column(table, options):
        _require_a_file(table, "it has a row for each sample and channel")
        _widen(table, *found)
    if _is_newest_first(table.columns):
        _require_a_file(table, "its time runs backwards")
        for column in table.columns:
            column.values = column.values[::-1]
        if lines := table.lines:
            lines.numbers, lines.sizes = lines.numbers[::-1], lines.sizes[::-1]
        table.is_reversed = True
        table.assumed.add(Kind.NEWEST_FIRST)


def _require_a_file(table: Table, cause: str) -> None:
    if table.is_live:
        raise UnreadableError(f"{cause}. Send a sample a line, in order, or give it as --input.")


def _role(column: Column) -> str:
    return column.role if column.role == "time" else words.role_of(column.name)


def _is_unnamed(column: Column) -> bool:
    return not column.name or column.is_numbered_in_matrix


def _is_newest_first(columns: Sequence[Column]) -> bool:
    numeric = [column for column in columns if not column.is_text]
    if named := [column for column in numeric if _role(column) == "time"]:
        rises = any(clock.is_time(column.values) for column in named)
        return not rises and any(clock.is_time(column.values[::-1]) for column in named)
    # An envelope may fall throughout, but not evenly.
    first = [c for c in numeric if _role(c) == "counter" or (c in columns[:2] and not _role(c))]
    falls = any(clock.is_even(column.values[::-1]) for column in first)
    # Row numbers that were added later say nothing.
    telling = (c for c in first if _role(c) or not clock.is_counter(c.values))
    return falls and len(columns) > 1 and not any(clock.is_time(c.values) for c in telling)


def _rows_by_channel(column: Column) -> dict[str, np.ndarray]:
    """The rows of each of a column's values. Empty unless it has a few, each in many rows."""
    import pandas as pd

    codes, distinct = pd.factorize(column.values if column.is_text else column.values.astype(float))
    counts = np.bincount(codes[codes >= 0], minlength=1)
    if not 2 <= len(distinct) <= MAX_COLUMNS or counts.min() < max(_FEWEST_ROWS, counts.max() / 50):
        return {}
    each = np.split(np.argsort(codes, kind="stable")[np.sum(codes < 0) :], counts.cumsum()[:-1])
    found = dict(zip(labels.as_names(distinct), each, strict=True))
    is_numbered = all(re.search(r"\d", name) for name in found)
    return {name: found[name] for name in sorted(found, key=natsort_key)} if is_numbered else found


def _is_common_clock(column: Column, rows: Sequence[np.ndarray]) -> bool:
    """Whether a column rises or falls over the same span in the rows of every channel."""
    if column.is_text:
        return False
    own = [column.values[one].astype(float) for one in rows]
    runs = all(clock.is_time(x) or clock.is_time(x[::-1]) or clock.is_counter(x) for x in own[:4])
    if not runs:
        return False
    starts, ends = np.array([(np.nanmin(x), np.nanmax(x)) for x in own]).T
    return bool(ends.min() - starts.max() > 0.5 * (ends.max() - starts.min()))


def _channel_column(
    table: Table, options: Options
) -> tuple[Column, dict[str, np.ndarray], Column | None] | None:
    """If the table is long: the column that names the channel, each one's rows, and the time."""
    columns = table.columns
    for number, key in enumerate(columns, 1):
        is_named = _CHANNEL.fullmatch(words.spelled(key.name)) and not re.search(r"\d", key.name)
        others = [c for c in columns if c is not key and not c.is_text]
        may_be = _role(key) in ("", "counter") and sum(_role(c) not in _SHARED for c in others) <= 2
        is_label = options.label_column.casefold() in (key.name.casefold() or None, str(number))
        if is_label or not (is_named or may_be) or not (found := _rows_by_channel(key)):
            continue
        rows, timed = list(found.values()), [c for c in others if _role(c) == "time"]
        clocks = (c for c in (*timed, *others) if _role(c) in (*_CLOCKS, ""))
        time = next((c for c in clocks if _is_common_clock(c, rows)), None)
        values = [c for c in others if c is not time and _role(c) not in _SHARED]
        if is_named and values and (time or not timed):
            return key, found, time
        if not time or len(values) != 1:
            continue
        takes_turns = np.median(np.diff(rows[0])) > 1
        repeats = np.array_equal(*(time.values[one[:_FEWEST_ROWS]] for one in rows[:2]))
        if repeats and (takes_turns or _VALUE.fullmatch(words.spelled(values[0].name))):
            return key, found, time
        if repeats and not options.emg_columns and all(re.search(r"\d", name) for name in found):
            raise UnreadableError(
                f"its time starts over for each value of column {number}, which may be the channel "
                "or the gesture. Name that column `channel` in a header, or give "
                f"--label_column={number}.",
                {"label_column": str(number)},
            )
    return None


def _widen(table: Table, key: Column, found: dict[str, np.ndarray], time: Column | None) -> None:
    if table.lines:
        broken.report(table.lines, table.assumed)
    longest = max(found.values(), key=len)
    if not time and any(len(rows) != len(longest) for rows in found.values()):
        raise UnreadableError(
            f"the channels in its column {key.name} have different numbers of rows. Add a column "
            "with the time, or save one column per channel."
        )
    units = next((c for c in table.columns if c.name.lower() in ("unit", "units")), None)
    others = [column for column in table.columns if column not in (key, units)]
    if not _is_unnamed(key):  # among named columns, one without a name numbers the rows
        others = [column for column in others if column is time or not _is_unnamed(column)]
    values = [c for c in others if not (c.is_text or c is time or _role(c) in _SHARED)]
    columns = [dataclasses.replace(c, values=c.values[longest]) for c in others if c not in values]
    for name, rows in found.items():
        for column in values:
            own = column.values[rows].astype(float)
            if time and len(rows) < len(longest):
                own = _at(time.values[longest], time.values[rows], own)
            title = f"channel {name}" if name.isdecimal() else name
            title = f"{title} {column.name}".strip() if values[1:] else title
            unit = column.unit or words.unit_in(column.name)
            unit = str(units.values[rows[0]] or "") if units else unit
            role = words.role_of(name) or words.role_of(column.name)
            variable = "" if _is_unnamed(column) or values[1:] else column.name
            columns.append(Column(title, own, unit, role, variable=variable))
    table.columns, table.lines = columns, None
    table.assumed.add(Kind.LONG_TABLE, channels=len(found))


def _at(wanted: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A channel at the `wanted` times: interpolated if it is slower, else NaN for absent rows."""
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
    times, values = times[order], values[order]
    if len(times) < _AS_FAST * len(wanted):
        return np.interp(wanted, times, values)
    if len(np.unique(times)) < len(times):
        raise UnreadableError(
            "some channels lack rows, and its time does not say which. Save one column per channel."
        )
    near = np.interp(np.nan_to_num(wanted), times, np.arange(len(times))).round().astype(int)
    is_there = np.abs(times[near] - wanted) < np.median(np.diff(times)) / 2
    return np.where(is_there, values[near], np.nan)
