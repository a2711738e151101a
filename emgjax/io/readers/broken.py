"""Leaves out the broken lines of a text table, as a serial port or a full card makes them."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from emgjax._base.console import spans
from emgjax.io.readers.table import Column, Lines, Table, UnreadableError

MOST_BROKEN = 0.05  # beyond that, a file is of another kind, or too full of gaps to be a signal
UNDECODED = "has bytes of another encoding, or noise"
_FEW = 3  # lines, which even a short file may lose
_STRETCH = 5  # short rows in a row are no accident
_WILD, _FEWEST_TO_JUDGE = 100, 30


def drop_irregular(table: Table, sizes: Collection[int], ends_well: bool) -> None:
    """What shows without knowing the columns. `sizes` are the lengths that a row may have."""
    lines = table.lines
    assert lines
    regular = set(sizes)
    for size in set(np.unique(lines.sizes).tolist()) - regular:
        rows = np.flatnonzero(lines.sizes == size)
        in_a_row = (
            (rows[_STRETCH - 1 :] - rows[: 1 - _STRETCH] == _STRETCH - 1).any()
            if len(rows) >= _STRETCH
            else False
        )
        if not lines.live and (in_a_row or len(rows) > max(MOST_BROKEN * len(lines.sizes), _FEW)):
            regular.add(size)
    short = np.flatnonzero(~np.isin(lines.sizes, list(regular)))
    _drop(table, {row: too_short(lines.sizes[row], max(sizes)) for row in short.tolist()})
    faults: dict[int, str] = {}
    numeric = [column for column in table.columns if not column.is_text]
    for column in numeric:
        faults |= _wild(column)
    if numeric and numeric[0] is table.columns[0] and _is_cut(numeric[0].values):
        faults[0] = "has lost its start"
    import pandas as pd

    last = [column for column in table.columns if not pd.isna(column.values[-2:]).all()][-1:]
    if not ends_well and last and len(values := last[0].values) > 1:
        is_absent = pd.isna(values[-2:]).tolist() == [False, True]
        if is_absent or (not last[0].is_text and _is_cut(values[::-1])):
            faults[len(values) - 1] = "is cut short"
    _drop(table, faults)


def undecoded(line: int) -> UnreadableError:
    return UnreadableError(
        f"line {line} has bytes that are not UTF-8, or not of the given encoding. Save it as "
        "UTF-8, or name its --encoding: cp1252 for Western Windows, or one like cp1251.",
        {"encoding": "cp1252"},
    )


def too_short(size: int, width: int) -> str:
    return f"has {size} of the {width} cells of the others"


def drop_flawed(table: Table, emg: Sequence[Column], others: Sequence[Column]) -> None:
    """The rows that lack the EMG, or have no number where it or one of the others needs one."""
    if not (lines := table.lines):
        return
    faults: dict[int, str] = {}
    for column in (*others, *emg):
        rows = (
            np.flatnonzero(np.isin(lines.numbers[: len(column.values)], column.strays))
            if column.flaw
            else ()
        )
        faults |= dict.fromkeys(rows, f"has no number in {column.name}")
        faults |= {row: column.flaw for row in rows[:1] if lines.numbers[row] == column.strays[0]}
    final = max(emg, key=lambda column: column.number)
    for row in np.flatnonzero(lines.sizes[: len(final.values)] < final.number).tolist():
        faults[row] = too_short(lines.sizes[row], lines.sizes.max())
    _drop(table, faults)
    report(lines, table.notes)


def report(lines: Lines, notes: list[str]) -> None:
    if not lines.broken or (lines.live and len(lines.numbers) > 1):
        return
    count, kept, first = len(lines.broken), len(lines.numbers), min(lines.broken)
    cause = f"line {first} {lines.broken[first]}"
    foreign = np.array(sorted(n for n, why in lines.broken.items() if why.startswith(UNDECODED)))
    if (foreign[_STRETCH:] - foreign[:-_STRETCH] == _STRETCH).any():  # such as a label
        raise undecoded(foreign[0])
    if count > max(MOST_BROKEN * (count + kept), _FEW) or count >= kept or kept < 2:
        remedy = "Correct or remove those lines, or leave their column out with --emg_columns."
        if re.match(r"has '-?[0-9]+[.,][0-9.,]+'", lines.broken[first]):
            remedy = "Use one decimal mark throughout, and name it with --decimal=comma or point."
        raise UnreadableError(
            f"{cause}, and {count} of its {count + kept} lines are broken. {remedy}"
        )
    if count == 1:
        notes.append(f"1 broken line is left out: {cause}.")
    else:
        which = f" (lines {spans(lines.broken)})" if count <= 10 else ""
        notes.append(f"{count} broken lines are left out{which}. The first: {cause}.")


def _drop(table: Table, faults: Mapping[int, str]) -> None:
    if not faults or not (lines := table.lines):
        return
    lines.broken |= {int(lines.numbers[row]): cause for row, cause in faults.items()}
    kept = np.ones(len(lines.numbers), bool)
    kept[list(faults)] = False
    lines.numbers, lines.sizes = lines.numbers[kept], lines.sizes[kept]
    for column in table.columns:
        column.values = column.values[kept[: len(column.values)]]


def _are_counts(values: np.ndarray) -> bool:
    """Whole numbers that keep changing, unlike a marker."""
    some = values[:5000][np.isfinite(values[:5000])]
    return (
        len(some) >= _FEWEST_TO_JUDGE and not (some % 1).any() and np.mean(np.diff(some) != 0) > 0.5
    )


def _wild(column: Column) -> dict[int, str]:
    """Without its line end, 471 runs into 521."""
    if not _are_counts(values := column.values):
        return {}
    known = np.nan_to_num(values, nan=np.nanmedian(values[:5000]))
    distance = np.abs(known - np.median(known))
    usual = max(np.percentile(distance, 98, method="lower"), 1)
    padded = np.r_[0, distance, 0]
    return {
        row: f"has {values[row]:.0f}, which is over {_WILD} times as far out as the others"
        for row in np.flatnonzero(distance > _WILD * usual).tolist()
        if max(padded[row], padded[row + 2]) < 3 * usual
    }


def _is_cut(values: np.ndarray) -> bool:
    """Whether the first has lost digits: it is far below all that follow."""
    if not _are_counts(later := values[1:101]):
        return False
    low, high = np.nanpercentile(later, [2, 98])
    return bool(0 <= values[0] < low - (high - low) and len(f"{values[0]:.0f}") < len(f"{low:.0f}"))
