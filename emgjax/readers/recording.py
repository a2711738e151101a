"""One file's signals, once it is known what its columns mean."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from emgjax.readers import checks, clock, roles, words
from emgjax.readers.options import Options
from emgjax.readers.table import Column, Table, UnreadableError
from emgjax.records.trial import NO_UNIT

RATE_TOLERANCE = 0.02  # clocks of one device, measured over a few seconds, differ by less


@dataclasses.dataclass(frozen=True)
class Recording:
    emg: np.ndarray  # [time, channel], float32 and finite
    rate_hz: float | None  # None if neither the file nor an option gives it
    channels: tuple[str, ...]
    unit: str
    imu: np.ndarray | None  # on the EMG's time grid
    imu_channels: tuple[str, ...]
    labels: np.ndarray | None  # a str for each sample, empty where it has no label
    groups: Mapping[str, np.ndarray]  # the same for subject, session and repetition columns
    notes: tuple[str, ...]


def interpret(table: Table, options: Options) -> Recording:
    notes, columns = table.notes, table.columns
    samples = max((len(column.values) for column in columns), default=0)
    if samples < 2:
        raise UnreadableError("it has fewer than two samples. Export it again, or remove it.")
    if len(columns) > max(samples, 32) and not options.emg_columns and not columns[-1].name:
        raise UnreadableError(
            f"it has {len(columns)} columns but only {samples} rows. Save one row per sample, or "
            f"confirm it with --emg_columns=1-{len(columns)}."
        )
    found = roles.assign(table, options)
    first = found["emg"][0]
    for column in (*found["emg"], *found["imu"], *found["time"][:1], *found["counter"][:1]):
        if column.flaw or column.is_text:
            raise UnreadableError(column.flaw or f"{column.name} holds text. Choose other columns.")
    for column in found["emg"]:
        if (column.rate_hz, len(column.values)) != (first.rate_hz, len(first.values)):
            raise UnreadableError(
                f"{first.name} and {column.name} differ in rate or length. "
                "Choose channels of one rate with --emg_columns."
            )
    rate_hz = _rate(table, found, options)
    names, imu_names = (tuple(column.name for column in found[role]) for role in ("emg", "imu"))
    emg = _stacked(found["emg"], first)
    unit = _to_one_unit(emg, found["emg"])
    checks.check_present(emg, names)
    checks.fill_missing(emg, names, notes)
    checks.check_channels(emg, names, notes)
    imu = _stacked(found["imu"], first) if imu_names else None
    if imu is not None:
        checks.fill_missing(imu, imu_names, notes)
    texts = {
        role: _as_names(found[role][0], first)
        for role in ("label", "subject", "session", "repetition")
        if found[role]
    }
    for role in [role for role, values in texts.items() if (values == "").all()]:
        notes.append(f"The column {found[role][0].name} is empty.")
        del texts[role]
    labels = texts.pop("label", None)
    return Recording(emg, rate_hz, names, unit, imu, imu_names, labels, texts, tuple(notes))


def _rate(table: Table, found: Mapping[str, list[Column]], options: Options) -> float | None:
    first, notes = found["emg"][0], table.notes
    stated, measured = first.rate_hz or table.rate_hz, None
    counters, times = (
        [column for column in found[role] if len(column.values) == len(first.values)]
        for role in ("counter", "time")
    )
    for column in counters[:1]:
        clock.check_counter(column, notes)
    for column in times:
        remarks: list[str] = []
        measured = clock.read_time(column, remarks)
        # A guess at the unit of time is of no interest once the rate is known.
        notes += [r for r in remarks if r.startswith("Gaps") or not (stated or options.rate_hz)]
        if measured:
            break
    rate_hz = options.rate_hz or stated or measured
    for origin, other in (("header", stated), ("time column", measured)):
        if rate_hz and other and abs(other / rate_hz - 1) > RATE_TOLERANCE:
            notes.append(f"It is read at {rate_hz:g} Hz, although its {origin} gives {other:g} Hz.")
    return rate_hz


def _positions(column: Column, grid: Column) -> np.ndarray | None:
    """Where the samples of `grid` lie among those of a column with another rate or length."""
    if (column.rate_hz, len(column.values)) == (grid.rate_hz, len(grid.values)):
        return None
    return np.arange(len(grid.values)) * ((column.rate_hz or 1) / (grid.rate_hz or 1))


def _stacked(columns: Sequence[Column], grid: Column) -> np.ndarray:
    # Each channel in one piece, since every check goes along one.
    signal = np.empty((len(grid.values), len(columns)), np.float32, order="F")
    with np.errstate(over="ignore"):  # what does not fit is then reported as missing
        for index, column in enumerate(columns):
            at, values = _positions(column, grid), column.values
            signal[:, index] = (
                values if at is None else np.interp(at, np.arange(len(values)), values)
            )
    return signal


def _to_one_unit(emg: np.ndarray, columns: Sequence[Column]) -> str:
    units = [column.unit for column in columns]
    if len(set(units)) == 1:
        return units[0] or NO_UNIT
    if not set(units) <= set(words.VOLTS):
        return NO_UNIT
    emg *= np.array([[words.VOLTS[unit] / words.VOLTS[units[0]] for unit in units]], np.float32)
    return units[0]


def _as_names(column: Column, grid: Column) -> np.ndarray:
    values = column.values
    if (at := _positions(column, grid)) is not None:
        values = values[np.minimum(at.astype(int), len(values) - 1)]
    codes, distinct = pd.factorize(values if column.is_text else values.astype(float))
    # Programs that keep labels among their signals write 3 as 3.0.
    names = [re.sub(r"^(-?\d+)[.,]0+$|^(?:nan|NaN)$", r"\1", words.clean(str(x))) for x in distinct]
    names = [_whole(name) for name in names]
    return np.array([*names, ""], object)[codes]


def _whole(name: str) -> str:
    """np.savetxt writes 3 as 3.000000000000000000e+00."""
    is_float = re.fullmatch(r"-?\d\.\d+e\+0\d", name)
    return str(int(float(name))) if is_float and float(name).is_integer() else name
