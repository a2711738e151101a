"""The error for columns that may or may not be EMG, with flags that are safe to follow."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from emgjax.io.readers import column_stats
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import (
    Column,
    Flags,
    RefusalError,
    UnreadableError,
    flag_for,
    names_of,
)

PACKED = "packed"  # among an ambiguity's columns, if rows may hold several samples

Reasons = Mapping[Column, str]  # why each column is unlike EMG


class Ambiguity(NamedTuple):
    """An error that is held back, since a folder's other files or a model may resolve it."""

    columns: frozenset[str]
    error: UnreadableError | RefusalError  # the latter once the file's name is known


def find(odd: Reasons, columns: Sequence[Column], options: Options) -> Ambiguity | None:
    """What is unclear about the candidates for EMG, of which `odd` are known to be unlike it."""
    rest = [column for column in columns if column not in odd]
    is_unnamed = all(column.unnamed for column in rest)
    may_be_packed = is_unnamed or all(re.search(r"\d\D+\d", column.name) for column in rest)
    if may_be_packed and not options.channels and (count := column_stats.packed_channels(rest)):
        return _packed(odd, rest, count, options)
    emg, *groups = column_stats.groups(rest) if is_unnamed else [rest]
    if not odd and not groups:
        return None
    others = {column: "of another scale or kind" for group in groups for column in group}
    return unclear({**odd, **others}, emg, options, groups[:1])


def unclear(
    odd: Reasons, emg: Sequence[Column], options: Options, rivals: Sequence[Sequence[Column]] = ()
) -> Ambiguity:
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
    return Ambiguity(frozenset(column.name for column in odd), UnreadableError(message, *tries))


def _label_flags(odd: Reasons, options: Options) -> list[Flags]:
    """Flags to try for the labels. Without them, rest would count as the gesture in the name."""
    varying = [column for column in odd if column_stats.looks_like_labels(column)]
    if options.label_column or len(varying) > 1:
        return [{}]
    if varying:
        return [{"label_column": flag_for(varying)}]
    constant = [column for column, reason in odd.items() if reason == column_stats.CONSTANT]
    return [{}, {"label_column": flag_for(constant)}] if len(constant) == 1 else [{}]


def _packed(odd: Reasons, emg: Sequence[Column], channels: int, options: Options) -> Ambiguity:
    span = flag_for(emg)
    chosen = {"channels": channels} | ({"emg_columns": span} if odd else {})
    message = (
        f"each row seems to hold {len(emg) // channels} samples, since the same {channels} "
        f"channels recur in columns {span}. If so, give the number of electrodes, as in "
        f"--channels={channels}. If each column is an electrode, give --emg_columns={span}."
    )
    tries = [{**chosen, **labels} for labels in _label_flags(odd, options)]
    names = frozenset((PACKED, *(column.name for column in odd)))
    return Ambiguity(names, UnreadableError(message, *tries))
