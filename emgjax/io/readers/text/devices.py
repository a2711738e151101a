"""Reads rates, units and roles from the lines above a table, as several makers export them."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from emgjax.io.readers import clock, words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.table import Column, NoSignalError, Table, UnreadableError
from emgjax.io.readers.text.cells import split

_VALUE = r"(\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|rate(?=_hz|[ (\[]+hz)|fs|^\W*rate)"
    rf"(?:[ _(\[]*(k?)hz[)\]]?)?[\s:=,;\"]+{_VALUE} *(k?)",
    re.IGNORECASE,
)
_DELSYS = re.compile(
    rf"Label: (.+?) Sampling frequency: {_VALUE}.*? Unit: (\S+)", flags=re.IGNORECASE
)
_TRIGNO_TIME = "time series (s)"
_VICON_NAMES = re.compile(r'"?Frame"?[,;\t]"?Sub ?Frame')
_VICON_TITLE = re.compile(
    r'"?(Devices|Trajectories|Joints|Model Outputs|Segments|Events|Objects|Analysis)"?[,;\s]*'
)


def apply_preamble(table: Table, lines: Sequence[str], separator: str) -> None:
    text, names = "\n".join(lines), [column.name.lower() for column in table.columns]
    rows = [split(line, separator) for line in lines]
    if "opensignals" in text.lower() and "{" in text:
        _opensignals(table, next(line for line in lines if "{" in line))
    elif names.count("x[s]") > 1 or _DELSYS.search(text):
        _delsys(table, text)
    elif any(c.rate_hz or c.name.lower().endswith(_TRIGNO_TIME) for c in table.columns):
        _trigno_discover(table, rows)
    elif _VICON_NAMES.match(",".join(column.name for column in table.columns[:2])):
        _vicon(table, rows)
    else:
        table.rate_hz = stated_rate([*lines, *_settings_in_two_rows(rows)])
        if "openbci" in text.lower():
            _openbci(table, text)
        if "begin_time" in text:  # Noraxon names a period in its first row only
            for column in table.columns:
                if column.name.lower() in ("activity", "marker", "markers"):
                    column.role = "aside"


def _settings_in_two_rows(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines like "rate 1500", from Noraxon's row of settings above a row of their values."""
    return [
        f"rate {value}"
        for names, values in itertools.pairwise(rows)
        if len(names) == len(values) > 2
        for name, value in zip(names, values, strict=True)
        if words.role_of(name) == "rate"
    ]


def stated_rate(lines: Sequence[str]) -> float | None:
    rates = set()
    for match in filter(None, map(_RATE.search, lines)):
        kilo = bool(match[1] or match[3])
        # Nobody samples at 2.048 Hz.
        grouped = not kilo and re.fullmatch(r"\d\d?[.,]\d{3}", match[2])
        digits = re.sub("[.,]", "", match[2]) if grouped else match[2].replace(",", ".")
        if digits.count(".") < 2:
            rates.add(float(digits) * (1000 if kilo else 1))
    return (rates.pop() or None) if len(rates) == 1 else None


def _openbci(table: Table, text: str) -> None:
    count = re.search(r"channels = (\d+)", text, re.IGNORECASE)
    for column in table.columns[1 : 1 + int(count[1])] if count else ():
        column.role, column.unit = "emg", "uV"


def _opensignals(table: Table, line: str) -> None:
    if line.startswith('"'):  # a spreadsheet has quoted it
        line = line.replace('""', '"')
    described: list[tuple[str, str]] = []
    try:
        header = json.loads(line[line.index("{") : line.rindex("}") + 1])
        devices = sorted(header.values(), key=lambda device: device.get("position", 0))
        for number, device in enumerate(devices, 1):
            prefix = f"device {number} " if devices[1:] else ""
            sensors = dict(zip(device["label"], device["sensor"], strict=True))
            for name in device["column"]:
                role = _sensor_role(name, sensors.get(name))
                described.append((words.clean(prefix + name), role))
        table.rate_hz = float(devices[0]["sampling rate"]) or None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise UnreadableError(
            f"its OpenSignals header is damaged ({error}). Export it again."
        ) from error
    if len(described) != len(table.columns):
        raise UnreadableError(
            f"its OpenSignals header lists {len(described)} columns, but its rows have "
            f"{len(table.columns)}. Export it again."
        )
    for column, (name, role) in zip(table.columns, described, strict=True):
        column.name, column.role = name, role


def _sensor_role(column: str, sensor: str | None) -> str:
    if sensor is None:
        return "counter" if column.lower() == "nseq" else "other"
    kinds = {"EMG": "emg", "XYZ": "imu", "ACC": "imu", "GYR": "imu", "MAG": "imu", "RAW": ""}
    return kinds.get(sensor[:3].upper(), "other")


def _delsys(table: Table, text: str) -> None:
    """Gives each signal the rate and the length of the time column before it."""
    stated = {words.clean(name).casefold(): rest for name, *rest in _DELSYS.findall(text)}
    times: Column | None = None
    for column in table.columns:
        if column.name.lower() == "x[s]" and not column.is_text:
            times, column.role, column.unit = column, "time", "s"
            if not np.isfinite(column.values).any():
                continue
            # Some exports fill the rest of a column with zeros, so the latest time ends it.
            column.values = column.values[: np.nan_to_num(column.values, posinf=0).argmax() + 1]
        if times is None:
            continue
        column.values = column.values[: len(times.values)]
        column.rate_hz = clock.measured_rate(times.values)
        if column.name.casefold() in stated:
            rate, column.unit = stated[column.name.casefold()]
            rate_hz = float(rate.replace(",", "."))
            # With one time column for all, the export has resampled the slower signals.
            if abs(rate_hz - (column.rate_hz or rate_hz)) < 0.01 * rate_hz:
                column.rate_hz = rate_hz
            elif column.rate_hz and words.role_of(column.name) == "emg":
                rates = {"rate_hz": column.rate_hz, "stated_hz": rate_hz}
                table.assumed.add(Kind.RATE_OF_TIME_COLUMN, column=column.name, **rates)


def without_trailer(head: Sequence[str]) -> Callable[[str], str] | None:
    """For Trigno Discover, a function that cuts a line before the markers to its right."""
    if not any("trigno discover" in line.lower() for line in head[:2]):
        return None
    separator = max(",;\t", key=head[0].count)
    named = (line for line in head[:20] if re.search(r"EMG.*\(m?V\)", line))
    if not (count := len(next(named, "").rstrip(f"{separator} \n").split(separator))) > 1:
        return None

    def cut(line: str) -> str:
        cells = line.split(separator, count)[:count]
        return separator.join(cells + [""] * (count - len(cells)))

    return cut


def _trigno_discover(table: Table, rows: Sequence[Sequence[str]]) -> None:
    """Gives each signal its own rate and length, also by the time column that it may follow."""
    modes = (n for n, row in enumerate(rows) if n and row[0].lower().startswith("sensor mode"))
    sensors = next((rows[n - 1] for n in modes), [])
    times: Column | None = None
    for column in table.columns:
        column.role = words.role_of(column.name)
        if column.is_text:
            continue
        present = np.flatnonzero(np.isfinite(column.values))
        if column.role == "time":
            times, column.rate_hz = column, None
        if len(present) and times in (None, column):
            column.values = column.values[: present[-1] + 1]
        elif times is not None:
            column.values = column.values[: len(times.values)]
            column.rate_hz = column.rate_hz or clock.read_time(times, Assumptions())[0]
    _put_groups_first(table.columns, sensors)


def has_sections(head: Sequence[str]) -> bool:
    return any(map(_VICON_NAMES.match, head))


def vicon_section(lines: Iterable[str]) -> tuple[int, int | None]:
    """The range of lines with the analog signals, among the tables in a file of Nexus."""
    titles, volts = {}, []
    for number, line in enumerate(lines):
        if title := _VICON_TITLE.fullmatch(line):
            titles[number] = title[1]
        elif titles and number - max(titles) < 5 and re.search(r"\b[mu\u00b5]?V\b", line):
            volts.append(max(titles))
    devices = [number for number, title in titles.items() if title == "Devices"]
    if titles and not devices:
        raise NoSignalError("it has no section Devices. Export it from Nexus with the EMG device.")
    first = next((number for number in devices if number in volts), devices[0] if devices else 0)
    return first, min((number for number in titles if number > first), default=None)


def _vicon(table: Table, rows: Sequence[Sequence[str]]) -> None:
    """Reads the rate, which is alone in a line, and each device's name above its first column."""
    filled = [[cell for cell in row if cell] for row in rows]
    table.rate_hz = stated_rate([f"rate {row[0]}" for row in filled if len(row) == 1])
    devices = rows[-1] if rows and not rows[-1][0] else []
    for column, device in _with_groups(table.columns, devices):
        kind = words.role_of(device)
        column.role = words.role_of(column.name) or (kind if kind in ("emg", "imu") else "")
    for column in table.columns[:2]:
        column.role = "aside"
    _put_groups_first(table.columns, devices)


def _with_groups(columns: Sequence[Column], groups: Sequence[str]) -> Iterator[tuple[Column, str]]:
    """Each column with the last name above it or to its left."""
    group = ""
    for column, own in itertools.zip_longest(columns, groups[: len(columns)]):
        yield column, (group := own or group)


def _put_groups_first(columns: Sequence[Column], groups: Sequence[str]) -> None:
    """Puts the sensor's name before that of a channel, where several channels have the same."""
    names = [column.name for column in columns]
    for column, group in _with_groups(columns, groups):
        if group and names.count(column.name) > 1:
            column.name = words.clean(f"{group}: {column.name}")
