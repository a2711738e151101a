"""Tells EMG from time, counters, IMU and labels: by flags, then by names, then by values."""

import collections
import fnmatch
import re
from collections.abc import Sequence

import numpy as np

from emgjax.readers import clock, words
from emgjax.readers.options import Options
from emgjax.readers.table import Column, Table, UnreadableError

_FLAGS = {"emg": "emg_columns", "imu": "imu_columns", "label": "label_column"}
_ORDERLY = ("time", "counter", "subject", "session", "repetition")
_FEWEST_TO_JUDGE = 50


def assign(table: Table, options: Options) -> dict[str, list[Column]]:
    """The columns of each role. Those without a name get their number as one."""
    columns, unnamed = table.columns, set()
    for number, column in enumerate(columns, 1):
        named = words.role_of(column.name)
        # A channel's own name says more than that of its matrix, but less than a device's header.
        column.role = (named if column.variable else "") or column.role or named
        column.unit = words.unit_named(column.unit) or words.unit_in(column.name)
        if not column.name or (column.variable and column.name.startswith(column.variable + " ")):
            unnamed.add(id(column))
        column.name = column.name or f"column {number}"
        in_matrix = column.role == "emg" and column.variable and id(column) in unnamed
        if (in_matrix or not column.role) and not column.is_text:
            is_blank = not column.role and id(column) in unnamed
            column.role = _role_by_values(column, is_blank) or column.role
    roles = collections.defaultdict(list)
    for role, flag in _FLAGS.items():
        if getattr(options, flag):
            roles[role] = _selected(columns, flag, getattr(options, flag))
    taken = collections.Counter(id(column) for chosen in roles.values() for column in chosen)
    if twice := [column.name for column in columns if taken[id(column)] > 1]:
        raise UnreadableError(f"the flags name {words.listed(twice)} twice. Name each column once.")
    settled = set(roles)
    for column in columns:
        if id(column) not in taken and column.role not in settled:
            is_signal = column.role in ("", "emg", "imu", "time", "counter")
            roles["text" if column.is_text and is_signal else column.role].append(column)
    if "emg" not in settled:
        _find_emg(roles, unnamed, table.notes)
    if "label" not in settled:
        _find_label(roles, table.notes)
    if len(roles["label"]) > 1:
        raise UnreadableError(
            f"{_names(roles['label'])} may each hold the labels. Name one with --label_column."
        )
    if not roles["emg"]:
        raise UnreadableError(f"none of {_names(columns)} looks like EMG. Give --emg_columns.")
    return roles


def _names(columns: Sequence[Column]) -> str:
    return words.listed((column.name for column in columns), 12)


def _role_by_values(column: Column, unnamed: bool) -> str:
    if unnamed and not column.flaw and np.isnan(column.values).all():
        return "other"
    if clock.is_counter(column.values):
        return "counter"
    return "time" if clock.is_time(column.values) else ""


def _selected(columns: Sequence[Column], flag: str, text: str) -> list[Column]:
    if text.lower() == "none":
        return []
    chosen = []
    whole = any(column.name.casefold() == text.casefold() for column in columns)
    for item in [text] if whole else text.split(","):
        wanted = words.clean(item).casefold()
        found = [c for c in columns if wanted in (c.name.casefold(), c.variable.casefold() or None)]
        if not found and (span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", wanted)):
            first, last = int(span[1]), int(span[2] or span[1])
            found = list(columns[first - 1 : last]) if 1 <= first <= last <= len(columns) else []
        elif not found:
            wanted = wanted.replace("[", "[[]")
            found = [c for c in columns if fnmatch.fnmatchcase(c.name.casefold(), wanted)]
        if not found:
            raise UnreadableError(
                f"--{flag} names {item!r}, which it does not have. Choose from {_names(columns)}, "
                f"or by number from 1 to {len(columns)}."
            )
        chosen += found
    return chosen


def _find_emg(roles: dict[str, list[Column]], unnamed: set[int], notes: list[str]) -> None:
    for column in roles["text"]:
        if column.role == "emg" or _family(column) in {_family(c) for c in roles[""]} - {
            "",
            "column",
        }:
            example = next((cell for cell in column.values if cell), "")
            raise UnreadableError(
                f"{column.name} holds text such as {example[:40]!r}. Save plain numbers, or leave "
                "it out with --emg_columns."
            )
    unknown = roles[""]
    if roles["emg"]:
        if unknown := [column for column in unknown if np.ptp(column.values.astype(float)) != 0]:
            notes.append(f"Not read as EMG: {_names(unknown)}. --emg_columns changes that.")
        return
    if len({c.variable for c in unknown}) > 1 and any(id(c) in unnamed for c in unknown):
        variables = words.listed(dict.fromkeys(column.variable for column in unknown))
        raise UnreadableError(f"{variables} may each be the EMG. Name one with --emg_columns.")
    families = collections.Counter(map(_family, unknown))
    numbered = [c for c in unknown if _family(c) and families[_family(c)] > 1]
    odd = []
    if numbered:
        odd = [c for c in unknown if not _family(c) and c.unit not in words.VOLTS]
    if any(column.unit in words.VOLTS for column in unknown):
        odd += [column for column in unknown if column.unit not in (*words.VOLTS, "")]
    if not numbered or any(id(column) in unnamed for column in unknown):
        odd = odd or _unlike_emg(unknown)
    # A name like T or day may be a channel's, or a word of a title that passed for a header.
    odd += [c for role in _ORDERLY for c in roles[role] if _wanders(c)]
    if odd:
        raise UnreadableError(
            f"it is unclear whether {_names(odd)} is EMG like the other columns. Name the EMG with "
            "--emg_columns, as in --emg_columns=1-8, and others with --label_column or "
            "--imu_columns."
        )
    if numbered and len(families) > 1:
        notes.append(f"All of {_names(unknown)} are read as EMG. --emg_columns changes that.")
    roles["emg"] = unknown


def _wanders(column: Column) -> bool:
    before, after = column.values[:-1], column.values[1:]
    moves = before != after if column.is_text else after < before
    return len(moves) >= _FEWEST_TO_JUDGE and moves.mean() > 0.25


def _family(column: Column) -> str:
    """What ch1 and ch2 have in common. Empty for a name without a number."""
    match = re.match(r"(\D*)\d", column.name)
    return (match[1].strip(" _-").lower() or "#") if match else ""


def _unlike_emg(columns: Sequence[Column]) -> list[Column]:
    """Labels and motion change far more slowly than the EMG beside them."""
    roughness, changes = {}, {}
    for index, column in enumerate(columns):
        values = column.values[np.isfinite(column.values)].astype(float)
        if len(values) >= _FEWEST_TO_JUDGE and np.ptp(values):
            steps = np.diff(values)
            roughness[index], changes[index] = steps.var() / values.var(), np.mean(steps != 0)
    return [
        columns[index]
        for index in roughness
        if roughness[index] < max(roughness.values()) / 100 > 0.002
        or changes[index] < max(changes.values()) / 15
    ]


def _find_label(roles: dict[str, list[Column]], notes: list[str]) -> None:
    # NinaPro's `restimulus` is its `stimulus`, corrected.
    for role, corrected in (("label", "restimulus"), ("repetition", "rerepetition")):
        roles[role] = [c for c in roles[role] if c.name.lower() == corrected] or roles[role]
    if roles["label"]:
        return
    # Text that changes from row to row is a clock or a comment.
    runs = [c for c in roles["text"] if np.mean(c.values[1:] != c.values[:-1]) < 0.2]
    if runs:
        notes.append(f"If {_names(runs)} holds the labels, give --label_column.")
