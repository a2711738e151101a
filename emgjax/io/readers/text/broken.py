"""Finds the broken lines of a text table, as a serial port or a full card makes them."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from emgjax._base.console import spans
from emgjax.io.readers.assumptions import Assumption, Assumptions, Kind
from emgjax.io.readers.table import Column, Lines, Table, UnreadableError
from emgjax.io.readers.text.decoding import undecoded

MOST_BROKEN = 0.05  # beyond that, a file is of another kind, or too full of gaps to be a signal
LINES_OF_A_GAP = 10  # broken ones in a row. Fewer may be messages, and no lost samples.
_FEW = 3  # lines, which even a short file may lose
_STRETCH = 5  # so many in a row are no accident
_FAR_OUT, _FEWEST_TO_JUDGE = 100, 30

Faults = dict[int, Assumption]  # by line or by row, why it is broken


def drop_irregular(table: Table, lines: Lines, sizes: Collection[int], ends_well: bool) -> None:
    """Drops the rows that are broken whatever the columns mean.

    `sizes` are the numbers of cells that a row may have. The text `ends_well` with a line end.
    """
    import pandas as pd

    short: Faults = {}
    for size in set(np.unique(lines.sizes).tolist()) - set(sizes):
        rows = np.flatnonzero(lines.sizes == size)
        is_common = len(rows) > max(MOST_BROKEN * len(lines.sizes), _FEW)
        if lines.live or not (is_common or _has_run(rows, _STRETCH)):
            fault = Assumption(Kind.TOO_FEW_CELLS, size=size, width=max(sizes))
            short |= dict.fromkeys(rows.tolist(), fault)
    _drop(table, lines, short)
    faults: Faults = {}
    numeric = [column for column in table.columns if not column.is_text]
    for column in numeric:
        faults |= _outliers(column.values)
    if numeric and numeric[0] is table.columns[0] and _first_lost_digits(numeric[0].values):
        faults[0] = Assumption(Kind.CUT_START)
    last = [column for column in table.columns if not pd.isna(column.values[-2:]).all()][-1:]
    if not ends_well and last and len(values := last[0].values) > 1:
        is_absent = pd.isna(values[-2:]).tolist() == [False, True]
        if is_absent or (not last[0].is_text and _first_lost_digits(values[::-1])):
            faults[len(values) - 1] = Assumption(Kind.CUT_END)
    _drop(table, lines, faults)


def drop_unusable(table: Table, emg: Sequence[Column], others: Sequence[Column]) -> None:
    """Drops the rows that end before the EMG, or have no number in it or in one of the `others`."""
    if not (lines := table.lines):
        return
    faults: Faults = {}
    for column in (*others, *emg):
        if column.fault:
            rows = np.flatnonzero(np.isin(lines.numbers[: len(column.values)], column.bad_lines))
            faults |= dict.fromkeys(rows.tolist(), column.fault)
    final, width = max(emg, key=lambda column: column.number), lines.sizes.max(initial=0)
    for row in np.flatnonzero(lines.sizes[: len(final.values)] < final.number).tolist():
        faults[row] = Assumption(Kind.TOO_FEW_CELLS, size=lines.sizes[row], width=width)
    _drop(table, lines, faults)
    report(lines, table.assumed)


def report(lines: Lines, assumed: Assumptions) -> None:
    """Notes the broken lines, or refuses a file that has too many."""
    if not lines.broken or (lines.live and len(lines.numbers) > 1):
        return
    count, kept, first = len(lines.broken), len(lines.numbers), min(lines.broken)
    cause = lines.broken[first]
    foreign = sorted(n for n, fault in lines.broken.items() if fault.kind is Kind.UNDECODED)
    if _has_run(np.array(foreign), _STRETCH + 1):  # such as a label in another encoding
        raise undecoded(foreign[0])
    if count > max(MOST_BROKEN * (count + kept), _FEW) or count >= kept or kept < 2:
        remedy = "Correct or remove those lines, or leave their column out with --emg_columns."
        if re.fullmatch("-?[0-9]+[.,][0-9.,]+", cause.facts.get("cell", "")):
            remedy = "Use one decimal mark throughout, and name it with --decimal=comma or point."
        raise UnreadableError(
            f"line {first} {cause}, and {count} of its {count + kept} lines are broken. {remedy}"
        )
    which = f" (lines {spans(lines.broken)})" if count <= 10 else ""
    kind = Kind.BROKEN_LINE if count == 1 else Kind.BROKEN_LINES
    assumed.add(kind, count=count, which=which, line=first, cause=cause)


def lost_rows(lines: Lines) -> dict[int, float]:
    """The length of each long run of broken lines, by the row that follows it."""
    runs = abs(np.diff(np.searchsorted(sorted(lines.broken), lines.numbers)))
    return {int(row) + 1: float(runs[row]) for row in np.flatnonzero(runs >= LINES_OF_A_GAP)}


def _has_run(numbers: np.ndarray, length: int) -> bool:
    """Whether `length` of these sorted numbers are consecutive."""
    return bool((numbers[length - 1 :] - numbers[: 1 - length] == length - 1).any())


def _drop(table: Table, lines: Lines, rows: Mapping[int, Assumption]) -> None:
    if not rows:
        return
    lines.broken |= {int(lines.numbers[row]): cause for row, cause in rows.items()}
    kept = np.ones(len(lines.numbers), bool)
    kept[list(rows)] = False
    lines.numbers, lines.sizes = lines.numbers[kept], lines.sizes[kept]
    for column in table.columns:
        column.values = column.values[kept[: len(column.values)]]


def _are_counts(values: np.ndarray) -> bool:
    """Whether these are whole numbers that keep changing, unlike a marker."""
    some = values[:5000][np.isfinite(values[:5000])]
    is_whole = len(some) >= _FEWEST_TO_JUDGE and not (some % 1).any()
    return is_whole and np.mean(np.diff(some) != 0) > 0.5


def _outliers(values: np.ndarray) -> Faults:
    """The rows with a lone huge count, as when 471 loses its line end and runs into 521."""
    if not _are_counts(values):
        return {}
    known = np.nan_to_num(values, nan=np.nanmedian(values[:5000]))
    distance = np.abs(known - np.median(known))
    usual = max(np.percentile(distance, 98, method="lower"), 1)
    padded = np.r_[0, distance, 0]
    return {
        row: Assumption(Kind.OUTLIER, value=values[row], factor=_FAR_OUT)
        for row in np.flatnonzero(distance > _FAR_OUT * usual).tolist()
        if max(padded[row], padded[row + 2]) < 3 * usual
    }


def _first_lost_digits(values: np.ndarray) -> bool:
    """Whether the first count is shorter than those that follow, and far below them."""
    if not _are_counts(later := values[1:101]):
        return False
    low, high = np.nanpercentile(later, [2, 98])
    return bool(0 <= values[0] < low - (high - low) and len(f"{values[0]:.0f}") < len(f"{low:.0f}"))
