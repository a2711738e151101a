"""What the lines above a table say: in Delsys, OpenBCI and OpenSignals exports, and in general."""

import json
import re
from collections.abc import Sequence

import numpy as np

from emgjax.readers import clock, words
from emgjax.readers.table import Column, Table, UnreadableError

_VALUE = r"(\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|rate(?=_hz|[ (\[]+hz)|fs|^\W*rate)"
    rf"(?:[ _(\[]*(k?)hz[)\]]?)?[\s:=,;\"]+{_VALUE} *(k?)",
    re.IGNORECASE,
)
_DELSYS = re.compile(
    rf"Label: (.+?) Sampling frequency: {_VALUE}.*? Unit: (\S+)", flags=re.IGNORECASE
)


def apply_preamble(table: Table, lines: Sequence[str]) -> None:
    text = "\n".join(lines)
    if "opensignals" in text.lower() and "{" in text:
        _opensignals(table, next(line for line in lines if "{" in line))
    elif sum(column.name.lower() == "x[s]" for column in table.columns) > 1 or _DELSYS.search(text):
        _delsys(table, text)
    else:
        table.rate_hz = stated_rate(lines)
        if "openbci" in text.lower():
            _openbci(table, text)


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
                described.append(
                    (words.clean(prefix + name), _sensor_role(name, sensors.get(name)))
                )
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
    """Each signal follows a time column of its own, and slower ones end further up."""
    stated = {words.clean(name).casefold(): rest for name, *rest in _DELSYS.findall(text)}
    times: Column | None = None
    for column in table.columns:
        if column.name.lower() == "x[s]":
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
            elif words.role_of(column.name) == "emg":
                table.notes.append(
                    f"{column.name} is read at the {column.rate_hz:g} Hz of its time column, "
                    f"although its header gives {rate_hz:g} Hz."
                )
