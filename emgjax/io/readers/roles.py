"""Tells EMG from time, counters, IMU and labels: by flags, then by names, then by values."""

import collections
import dataclasses
import fnmatch
import re
from collections.abc import Sequence

import numpy as np

from emgjax.io.readers import clock, doubts, likeness, words
from emgjax.io.readers.doubts import Doubt, names_of
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Table, UnreadableError

_FLAGS = {"emg": "emg_columns", "imu": "imu_columns", "label": "label_column"}
_ORDERLY = ("time", "counter", "subject", "session", "repetition")
_FEWEST_TO_JUDGE = 50

Roles = dict[str, list[Column]]


@dataclasses.dataclass(frozen=True)
class Expected:
    """The channels that a model takes, which settle what a file leaves open."""

    count: int
    names: Sequence[str] = ()


def assign(
    table: Table, options: Options, expected: Expected | None = None
) -> tuple[Roles, Doubt | None]:
    """The columns of each role. Those without a name get their number as one."""
    columns = table.columns
    for number, column in enumerate(columns, 1):
        _describe(column, number)
    if columns[1:] and columns[-1].unnamed and not any(c.unnamed for c in columns[:-1]):
        is_text_file = bool(table.lines)  # whose header has no name for what a logger adds
        columns[-1].role = columns[-1].role or "other" * is_text_file
    roles: Roles = collections.defaultdict(list)
    for role, flag in _FLAGS.items():
        if getattr(options, flag):
            roles[role] = _selected(columns, flag, getattr(options, flag))
    if expected and not options.emg_columns and (named := _named_as(columns, expected.names)):
        roles["emg"] = named
    taken = collections.Counter(column for chosen in roles.values() for column in chosen)
    if twice := [column.name for column in columns if taken[column] > 1]:
        raise UnreadableError(f"the flags name {words.listed(twice)} twice. Name each column once.")
    settled, doubt = set(roles), None
    for column in columns:
        if column not in taken and column.role not in settled:
            is_signal = column.role in ("", "emg", "imu", "time", "counter")
            roles["text" if column.is_text and is_signal else column.role].append(column)
    if "emg" not in settled:
        doubt = _find_emg(roles, options, expected, table.notes)
    roles["time"].sort(key=lambda column: words.role_of(column.name) != "time")
    for column in roles["time"]:
        column.values = clock.unwrapped(column.values)
    if "label" not in settled:
        _find_label(roles, table.notes)
    if len(roles["label"]) > 1:
        raise UnreadableError(
            f"{names_of(roles['label'])} may each hold the labels. Name one with --label_column.",
            *({"label_column": column.name} for column in roles["label"][:3]),
        )
    if not roles["emg"]:
        raise UnreadableError(
            f"none of {names_of(columns)} looks like EMG. Give --emg_columns.",
            {"emg_columns": "FIRST-LAST"},
        )
    for role, kind in {"time": "the time", "counter": "a counter"}.items():
        if guessed := [column for column in roles[role] if column.unnamed and not column.unit]:
            table.notes.append(f"By its values, {names_of(guessed)} is {kind}.")
    return roles, doubt


def _describe(column: Column, number: int) -> None:
    named = words.role_of(column.name)
    # A channel's own name says more than that of its matrix, but less than a device's header.
    column.role = (named if column.variable else "") or column.role or named
    column.unit = words.unit_named(column.unit) or words.unit_in(column.name)
    in_matrix = bool(column.variable) and column.name.startswith(column.variable + " ")
    column.number, column.unnamed = number, in_matrix or not column.name
    column.name = column.name or f"column {number}"
    if (not column.role or (column.role == "emg" and in_matrix)) and not column.is_text:
        is_blank = not column.role and column.unnamed and not column.flaw
        if is_blank and np.isnan(column.values).all():
            column.role = "other"
        elif clock.is_counter(column.values):
            column.role = "counter"
        elif clock.is_time(column.values):
            column.role = "time"


def _named_as(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """In the file's order, if each of the names is that of one column."""
    wanted = sorted(map(words.channel_key, names))
    found = [c for c in columns if not c.unnamed and words.channel_key(c.name) in wanted]
    return found if sorted(words.channel_key(column.name) for column in found) == wanted else []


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
                f"--{flag} names {item!r}, which it does not have. Choose from "
                f"{names_of(columns)}, or by number from 1 to {len(columns)}.",
                {flag: None},
            )
        chosen += found
    return chosen


def _find_emg(
    roles: Roles, options: Options, expected: Expected | None, notes: list[str]
) -> Doubt | None:
    families = {_family(column) for column in roles[""]} - {"", "column"}
    for column in roles["text"]:
        if column.role == "emg" or _family(column) in families:
            example = next((cell for cell in column.values if cell), "")
            raise UnreadableError(
                f"{column.name} holds text such as {example[:40]!r}. Save plain numbers, or leave "
                "it out with --emg_columns."
            )
    if expected:
        _reclaim_ramps(roles, expected.count)
    unknown, doubt = roles[""], None
    if roles["emg"]:
        left = [c for c in unknown if np.ptp(c.values.astype(float)) != 0]
    else:
        has_volts = any(column.unit in words.VOLTS for column in unknown)
        left = [c for c in unknown if has_volts and c.unit not in (*words.VOLTS, "")]
        roles["emg"] = [column for column in unknown if column not in left]
        doubt = _doubt(roles, options, notes)
        if doubt and expected:
            doubt = doubts.settled(doubt, roles, expected.count, notes)
    roles[""] = [column for column in unknown if column not in roles["emg"]]
    if left:
        notes.append(f"Not read as EMG: {names_of(left)}. --emg_columns changes that.")
    return doubt


def _reclaim_ramps(roles: Roles, count: int) -> None:
    """An envelope may rise throughout a short signal, and so pass for the time."""
    ramps = [
        column
        for column in roles["time"]
        if not column.unit
        and words.role_of(column.name) != "time"
        and not clock.is_exact(column.values)
    ]
    kind = "emg" if roles["emg"] else ""
    if len(roles[kind]) + len(ramps) == count:
        roles["time"] = [column for column in roles["time"] if column not in ramps]
        roles[kind] = sorted(roles[kind] + ramps, key=lambda column: column.number)
        for column in ramps:
            column.role = kind


def _doubt(roles: Roles, options: Options, notes: list[str]) -> Doubt | None:
    """About columns that nothing names as EMG."""
    unknown = roles["emg"]
    unnamed = [column for column in unknown if column.unnamed]
    if len(variables := dict.fromkeys(column.variable for column in unknown)) > 1 and unnamed:
        raise UnreadableError(
            f"{words.listed(variables)} may each be the EMG. Name one with --emg_columns.",
            *({"emg_columns": name} for name in list(variables)[:3]),
        )
    # A name like T or day may be a channel's, or a word of a title that passed for a header.
    if wandering := [c for role in _ORDERLY for c in roles[role] if _wanders(c)]:
        raise doubts.unclear(dict.fromkeys(wandering, ""), unknown, options).error
    families = collections.Counter(map(_family, unknown))
    numbered = [c for c in unknown if _family(c) and families[_family(c)] > 1]
    odd = {c: "" for c in unknown if numbered and not _family(c) and c.unit not in words.VOLTS}
    if options.channels == len(unknown):
        return None
    if not odd and (unnamed or not numbered):
        odd = likeness.unlike_emg(unknown)
    doubt = doubts.about(odd, unknown, options)
    if not doubt and numbered and len(families) > 1:
        notes.append(f"All of {names_of(unknown)} are read as EMG. --emg_columns changes that.")
    return doubt


def _wanders(column: Column) -> bool:
    before, after = column.values[:-1], column.values[1:]
    moves = before != after if column.is_text else after < before
    return len(moves) >= _FEWEST_TO_JUDGE and moves.mean() > 0.25


def _family(column: Column) -> str:
    """What ch1 and ch2 have in common. Empty for a name without a number."""
    match = re.match(r"(\D*)\d", column.name)
    return (match[1].strip(" _-").lower() or "#") if match else ""


def _find_label(roles: Roles, notes: list[str]) -> None:
    # NinaPro's `restimulus` is its `stimulus`, corrected.
    for role in ("label", "repetition"):
        names = {column.name.lower() for column in roles[role]}
        corrected = [
            c for c in roles[role] if c.name[:2].lower() == "re" and c.name[2:].lower() in names
        ]
        if corrected and role == "label":
            notes.append(
                f"The labels are those of {names_of(corrected)}, taken for the corrected ones. "
                "--label_column changes that."
            )
        roles[role] = corrected or roles[role]
    if roles["label"]:
        return
    spare = (*roles["text"], *roles[""], *roles["other"])
    if possible := [c for c in spare if c.remark or likeness.looks_like_labels(c)]:
        flag = doubts.flag_for(possible[:1])
        notes.append(
            f"If {names_of(possible)} holds the labels, say so as in --label_column={flag}."
        )
