"""What to ask where columns are not all alike, with flags that are safe to follow."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from emgjax._base.console import spans
from emgjax.io.readers import likeness, words
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Flags, UnreadableError

PACKED = "packed"  # among a doubt's columns, if it is about whole rows


@dataclasses.dataclass(frozen=True)
class Doubt:
    """Not yet a refusal: the other files of a folder, or a model's channels, may settle it."""

    columns: frozenset[str]
    error: UnreadableError


def names_of(columns: Sequence[Column]) -> str:
    if columns[1:] and all(column.unnamed and not column.variable for column in columns):
        return f"columns {spans(column.number for column in columns)}"
    return words.listed((column.name for column in columns), 12)


def flag_for(columns: Sequence[Column]) -> str:
    """As in 2-9,11. A single named column goes by its name."""
    if len(columns) == 1 and not columns[0].unnamed:
        return columns[0].name
    runs: list[list[int]] = []
    for column in columns:
        if runs and column.number == runs[-1][-1] + 1:
            runs[-1].append(column.number)
        else:
            runs.append([column.number])
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def about(odd: Mapping[Column, str], columns: Sequence[Column], options: Options) -> Doubt | None:
    """`odd` are those of the `columns` that are unlike EMG, with the reason."""
    rest = [column for column in columns if column not in odd]
    groups = [rest]
    is_unnamed = all(column.unnamed for column in rest)
    may_be_packed = is_unnamed or all(re.search(r"\d\D+\d", column.name) for column in rest)
    if may_be_packed and not options.channels and (channels := likeness.packed_channels(rest)):
        return _packed(odd, rest, channels, options)
    if is_unnamed:
        groups = likeness.kinds(rest)
    if not odd and not groups[1:]:
        return None
    others = {column: "of another scale or kind" for group in groups[1:] for column in group}
    return unclear({**odd, **others}, groups[0], options, groups[1:2])


def unclear(
    odd: Mapping[Column, str],
    emg: Sequence[Column],
    options: Options,
    rivals: Sequence[Sequence[Column]] = (),
) -> Doubt:
    ordered = sorted(odd, key=lambda column: column.number)
    reasons = [
        f"{names_of([column for column in ordered if odd[column] == reason])}: {reason}"
        for reason in dict.fromkeys(filter(None, map(odd.get, ordered)))
    ]
    why = (
        f" ({'; '.join(reasons)})"
        if reasons[1:]
        else "".join(f" ({x})" for x in {*odd.values()} - {""})
    )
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
    if len(emg) >= likeness.WIDE and not options.channels:
        message += " If a row holds several samples, also give the number of --channels."
    return Doubt(frozenset(column.name for column in odd), UnreadableError(message, *tries))


def _label_flags(odd: Mapping[Column, str], options: Options) -> list[Flags]:
    """Without its label column, a file's rest would count as the gesture in its name."""
    varying = [column for column in odd if likeness.looks_like_labels(column)]
    if options.label_column or len(varying) > 1:
        return [{}]
    if varying:
        return [{"label_column": flag_for(varying)}]
    constant = [column for column, reason in odd.items() if reason == "constant"]
    return [{}, {"label_column": flag_for(constant)}] if len(constant) == 1 else [{}]


def _packed(
    odd: Mapping[Column, str], emg: Sequence[Column], channels: int, options: Options
) -> Doubt:
    span = flag_for(emg)
    chosen = {"channels": channels} | ({"emg_columns": span} if odd else {})
    message = (
        f"each row seems to hold {len(emg) // channels} samples, since the same {channels} "
        f"channels recur in columns {span}. If so, give the number of electrodes, as in "
        f"--channels={channels}. If each column is an electrode, give --emg_columns={span}."
    )
    tries = [{**chosen, **labels} for labels in _label_flags(odd, options)]
    names = frozenset((PACKED, *(column.name for column in odd)))
    return Doubt(names, UnreadableError(message, *tries))


def settled(
    doubt: Doubt, roles: dict[str, list[Column]], count: int, notes: list[str]
) -> Doubt | None:
    """By the number of channels that a model takes."""
    odd = [column for column in roles["emg"] if column.name in doubt.columns]
    if len(roles["emg"]) == count:
        if odd:
            notes.append(
                f"The model takes {count} channels, so {names_of(odd)} is read as EMG too."
            )
        return None
    if len(roles["emg"]) - len(odd) == count and PACKED not in doubt.columns:
        notes.append(f"The model takes {count} channels, so {names_of(odd)} is left out.")
        roles["emg"] = [column for column in roles["emg"] if column not in odd]
        return None
    return doubt
