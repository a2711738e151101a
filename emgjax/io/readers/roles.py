"""Tells EMG from time, counters, IMU and labels: by flags, then by names, then by values."""

import collections
import dataclasses
import fnmatch
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from emgjax.io.readers import clock, column_stats, words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Flags, Table, UnreadableError, flag_for, names_of

_FLAGS = {"emg": "emg_columns", "imu": "imu_columns", "label": "label_column", "target": "targets"}
_ORDERLY = ("time", "counter", "subject", "session", "repetition")
_FEWEST_TO_JUDGE = 50

# The columns of each role. "" are those of none, and "text" those that are text but no labels.
Roles = dict[str, list[Column]]

PACKED = "packed"  # among an ambiguity's columns, if rows may hold several samples
Reasons = Mapping[Column, str]  # why each column is unlike EMG


@dataclasses.dataclass(frozen=True)
class Expected:
    """The channels that a model takes, which settle what a file leaves open."""

    count: int
    names: Sequence[str] = ()


class AmbiguityError(UnreadableError):
    """Some `columns` may not be EMG. It is held back: other files or a model may resolve it."""

    def __init__(self, columns: Iterable[str], message: str, *tries: Flags) -> None:
        super().__init__(message, *tries)
        self.columns = frozenset(columns)


def assign(
    table: Table, options: Options, expected: Expected | None = None
) -> tuple[Roles, AmbiguityError | None]:
    """The columns of each role. Those without a name get their number as one."""
    columns = table.columns
    for number, column in enumerate(columns, 1):
        describe(column, number)
    if columns[1:] and columns[-1].unnamed and not any(c.unnamed for c in columns[:-1]):
        is_text_file = bool(table.lines)  # whose header has no name for what a logger adds
        columns[-1].role = columns[-1].role or "other" * is_text_file
    roles: Roles = collections.defaultdict(list)
    for role, flag in _FLAGS.items():
        if getattr(options, flag):
            roles[role] = selected(columns, flag, getattr(options, flag))
    if expected and not options.emg_columns and (named := _named_as(columns, expected.names)):
        roles["emg"] = named
    taken = collections.Counter(column for chosen in roles.values() for column in chosen)
    if twice := [column.name for column in columns if taken[column] > 1]:
        raise UnreadableError(f"the flags name {words.listed(twice)} twice. Name each column once.")
    settled, unclear = set(roles), None
    for column in columns:
        if column not in taken and column.role not in settled:
            is_signal = column.role in ("", "emg", "imu", "time", "counter")
            roles["text" if column.is_text and is_signal else column.role].append(column)
    if "emg" not in settled:
        unclear = _find_emg(roles, options, expected, table.assumed)
    roles["time"].sort(key=lambda column: words.role_of(column.name) != "time")
    for column in roles["time"]:
        column.values = clock.unwrapped(column.values)
    if "label" not in settled:
        _find_label(roles, table.assumed)
    if len(roles["label"]) > 1:
        raise UnreadableError(
            f"{names_of(roles['label'])} may each hold the labels. Name one with --label_column.",
            *({"label_column": column.name} for column in roles["label"][:3]),
        )
    if not roles["emg"]:
        raise UnreadableError(f"none of {names_of(columns)} looks like EMG. Give --emg_columns.")
    for role, kind in {"time": "the time", "counter": "a counter"}.items():
        if guessed := [column for column in roles[role] if column.unnamed and not column.unit]:
            table.assumed.add(Kind.ROLE_BY_VALUES, columns=names_of(guessed), role=kind)
    return roles, unclear


def describe(column: Column, number: int) -> None:
    """Gives a column its number, its unit, and the role that its name or its values say."""
    named = words.role_of(column.name)
    # A channel's own name says more than that of its matrix, but less than a device's header.
    column.role = (named if column.variable else "") or column.role or named
    column.unit = words.unit_named(column.unit) or words.unit_in(column.name)
    in_matrix = column.is_numbered_in_matrix
    column.number, column.unnamed = number, in_matrix or not column.name
    column.name = column.name or f"column {number}"
    if (not column.role or (column.role == "emg" and in_matrix)) and not column.is_text:
        is_blank = not column.role and column.unnamed and not column.fault
        if is_blank and np.isnan(column.values).all():
            column.role = "other"
        elif clock.is_counter(column.values):
            column.role = "counter"
        elif clock.is_time(column.values):
            column.role = "time"


def _named_as(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """The columns with these names in the file's order, or none unless each name has one."""
    wanted = sorted(map(words.channel_key, names))
    found = [c for c in columns if not c.unnamed and words.channel_key(c.name) in wanted]
    return found if sorted(words.channel_key(column.name) for column in found) == wanted else []


def selected(columns: Sequence[Column], flag: str, text: str) -> list[Column]:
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
    roles: Roles, options: Options, expected: Expected | None, assumed: Assumptions
) -> AmbiguityError | None:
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
    unknown, unclear = roles[""], None
    if roles["emg"]:
        left = [c for c in unknown if np.ptp(c.values.astype(float)) != 0]
    else:
        has_volts = any(column.unit in words.VOLTS for column in unknown)
        left = [c for c in unknown if has_volts and c.unit not in (*words.VOLTS, "")]
        roles["emg"] = [column for column in unknown if column not in left]
        unclear = _ambiguity(roles, options, assumed)
        if unclear and expected and _resolve(unclear, roles, expected.count, assumed):
            unclear = None
    roles[""] = [column for column in unknown if column not in roles["emg"]]
    if left:
        assumed.add(Kind.NOT_EMG, columns=names_of(left))
    return unclear


def _resolve(unclear: AmbiguityError, roles: Roles, count: int, assumed: Assumptions) -> bool:
    """Whether a model's `count` of channels fits with the odd columns, or else without them."""
    emg = roles["emg"]
    odd = [column for column in emg if column.name in unclear.columns]
    if len(emg) - len(odd) == count < len(emg) and PACKED not in unclear.columns:
        assumed.add(Kind.DROPPED_FOR_MODEL, count=count, columns=names_of(odd))
        roles["emg"] = [column for column in emg if column not in odd]
    elif len(emg) == count and odd:
        assumed.add(Kind.KEPT_FOR_MODEL, count=count, columns=names_of(odd))
    return len(roles["emg"]) == count


def _reclaim_ramps(roles: Roles, count: int) -> None:
    """Reads rising envelopes, which passed for the time, as EMG if that makes `count` channels."""
    guessed = [c for c in roles["time"] if not c.unit and words.role_of(c.name) != "time"]
    ramps = [column for column in guessed if not clock.is_even(column.values)]
    kind = "emg" if roles["emg"] else ""
    if len(roles[kind]) + len(ramps) == count:
        roles["time"] = [column for column in roles["time"] if column not in ramps]
        roles[kind] = sorted(roles[kind] + ramps, key=lambda column: column.number)
        for column in ramps:
            column.role = kind


def _ambiguity(roles: Roles, options: Options, assumed: Assumptions) -> AmbiguityError | None:
    """What is unclear about the columns that are left for EMG, although nothing names them so."""
    unknown = roles["emg"]
    unnamed = [column for column in unknown if column.unnamed]
    if len(variables := dict.fromkeys(column.variable for column in unknown)) > 1 and unnamed:
        raise UnreadableError(
            f"{words.listed(variables)} may each be the EMG. Name one with --emg_columns.",
            *({"emg_columns": name} for name in list(variables)[:3]),
        )
    # A name like T or day may be a channel's, or a word of a title that passed for a header.
    if wandering := [c for role in _ORDERLY for c in roles[role] if _wanders(c)]:
        raise _ask_if_emg(dict.fromkeys(wandering, ""), unknown, options)
    families = collections.Counter(map(_family, unknown))
    numbered = [c for c in unknown if _family(c) and families[_family(c)] > 1]
    odd = {c: "" for c in unknown if numbered and not _family(c) and c.unit not in words.VOLTS}
    if options.channels == len(unknown):
        return None
    if not odd and (unnamed or not numbered):
        odd = column_stats.unlike_emg(unknown)
    rest = [column for column in unknown if column not in odd]
    is_unnamed = all(column.unnamed for column in rest)
    may_be_packed = is_unnamed or all(re.search(r"\d\D+\d", column.name) for column in rest)
    if may_be_packed and not options.channels and (count := column_stats.packed_channels(rest)):
        return _ask_if_packed(odd, rest, count, options)
    emg, *groups = column_stats.groups(rest) if is_unnamed else [rest]
    odd |= {column: "of another scale or kind" for group in groups for column in group}
    if odd:
        return _ask_if_emg(odd, emg, options, groups[:1])
    if numbered and len(families) > 1:
        assumed.add(Kind.ALL_EMG, columns=names_of(unknown))
    return None


def _wanders(column: Column) -> bool:
    before, after = column.values[:-1], column.values[1:]
    moves = before != after if column.is_text else after < before
    return len(moves) >= _FEWEST_TO_JUDGE and moves.mean() > 0.25


def _family(column: Column) -> str:
    """What ch1 and ch2 have in common. Empty for a name without a number."""
    match = re.match(r"(\D*)\d", column.name)
    return (match[1].strip(" _-").lower() or "#") if match else ""


def _find_label(roles: Roles, assumed: Assumptions) -> None:
    # NinaPro's `restimulus` is its `stimulus`, corrected.
    for role in ("label", "repetition"):
        names = {column.name.lower() for column in roles[role]}
        corrected = [c for c in roles[role] if c.name.lower() in {f"re{name}" for name in names}]
        if corrected and role == "label":
            assumed.add(Kind.CORRECTED_LABELS, columns=names_of(corrected))
        roles[role] = corrected or roles[role]
    if roles["label"]:
        return
    spare = (*roles["text"], *roles[""], *roles["other"])
    if possible := [c for c in spare if c.if_labels or column_stats.looks_like_labels(c)]:
        assumed.add(Kind.POSSIBLE_LABELS, columns=names_of(possible), flag=flag_for(possible[:1]))


def _ask_if_emg(
    odd: Reasons, emg: Sequence[Column], options: Options, rivals: Sequence[Sequence[Column]] = ()
) -> AmbiguityError:
    """Asks whether the `odd` columns are EMG. Each of the `rivals` may be it in place of `emg`."""
    ordered = sorted(odd, key=lambda column: column.number)
    reasons = list(dict.fromkeys(filter(None, map(odd.get, ordered))))
    if reasons[1:]:
        reasons = [f"{names_of([c for c in ordered if odd[c] == one])}: {one}" for one in reasons]
    why = f" ({'; '.join(reasons)})" if reasons else ""
    tries = [
        {"emg_columns": flag_for(group) or "FIRST-LAST", **labels}
        for group in (emg, *rivals)
        for labels in _label_flags(odd, options)
    ]
    example = " ".join(f"--{name}={value}" for name, value in tries[0].items())
    message = (
        f"it is unclear whether {names_of(ordered)} {'are' if ordered[1:] else 'is'} EMG like "
        f"the other columns{why}. Name the EMG, as in {example}, and others with "
        "--label_column or --imu_columns."
    )
    if len(emg) >= column_stats.WIDE and not options.channels:
        message += " If a row holds several samples, also give the number of --channels."
    return AmbiguityError((column.name for column in odd), message, *tries)


def _label_flags(odd: Reasons, options: Options) -> list[Flags]:
    """Flags to try for the labels. Without them, rest would count as the gesture in the name."""
    varying = [column for column in odd if column_stats.looks_like_labels(column)]
    if options.label_column or len(varying) > 1:
        return [{}]
    if varying:
        return [{"label_column": flag_for(varying)}]
    constant = [column for column, reason in odd.items() if reason == column_stats.CONSTANT]
    return [{}, {"label_column": flag_for(constant)}] if len(constant) == 1 else [{}]


def _ask_if_packed(
    odd: Reasons, emg: list[Column], channels: int, options: Options
) -> AmbiguityError:
    span = flag_for(emg)
    chosen = {"channels": channels} | ({"emg_columns": span} if odd else {})
    message = (
        f"each row seems to hold {len(emg) // channels} samples, since the same {channels} "
        f"channels recur in columns {span}. If so, give the number of electrodes, as in "
        f"--channels={channels}. If each column is an electrode, give --emg_columns={span}."
    )
    tries = [{**chosen, **labels} for labels in _label_flags(odd, options)]
    return AmbiguityError((PACKED, *(column.name for column in odd)), message, *tries)
