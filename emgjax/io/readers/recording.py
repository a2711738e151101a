"""The `Recording` that every file and live source gives, and how a table becomes one."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from emgjax._base.limits import BRIDGED_SECONDS, NO_UNIT
from emgjax.io.readers import clock, column_stats, labels, roles, rows, signals, targets, words
from emgjax.io.readers.assumptions import Assumption, Assumptions, Kind
from emgjax.io.readers.label_files import LabelFile
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import Rate, find_rate
from emgjax.io.readers.roles import AmbiguityError, Expected, Roles
from emgjax.io.readers.table import Column, Table, UnreadableError, check_width, names_of
from emgjax.io.readers.targets import TargetFile
from emgjax.io.readers.text import broken

_USUAL_HZ = 1000.0  # by which the gaps of a signal without a rate are judged
_GROUPS = ("subject", "session", "repetition")


@dataclasses.dataclass(frozen=True)
class RowFormat:
    """Where the EMG is in a row. A live source applies it to each row that arrives."""

    columns: tuple[int, ...]  # of the EMG, from 0
    gains: tuple[float, ...]  # that bring them to one unit
    channels: int  # fewer than the columns if a row holds several samples
    by_sample: bool  # such a row goes sample by sample, and not channel by channel

    @property
    def packed(self) -> int:
        """The number of samples in a row."""
        return len(self.columns) // self.channels

    def samples(self, x: np.ndarray) -> np.ndarray:
        """[time, channel] from the EMG's columns [row, column], which it may scale in place."""
        if set(self.gains) != {1}:
            x *= np.array([self.gains], x.dtype)
        if not self.by_sample:
            x = x.reshape(-1, self.channels, self.packed).swapaxes(1, 2)
        return x.reshape(-1, self.channels)


@dataclasses.dataclass(frozen=True)
class Recording:
    """EMG at its own rate and unfiltered, with what its file or device says of it."""

    emg: np.ndarray  # [time, channel], float32 and finite
    rate: Rate
    channels: tuple[str, ...]
    unit: str
    imu: np.ndarray | None  # on the EMG's time grid
    imu_channels: tuple[str, ...]
    labels: np.ndarray | None  # a str for each sample, empty where it has no label
    groups: Mapping[str, np.ndarray]  # the same for subject, session and repetition columns
    cuts: tuple[int, ...]  # the samples at which a trial begins, whatever came before
    breaks: tuple[int, ...]  # those of them at which another recording begins
    lost: Mapping[int, float]  # by sample, how many are missing before it
    interpolated: np.ndarray  # the samples in which a value was missing
    assumptions: tuple[Assumption, ...]
    # How it was read:
    format: str
    columns: tuple[tuple[str, str], ...]  # each one's name and role
    row_format: RowFormat
    clocks: Sequence[clock.Clock]
    ambiguity: AmbiguityError | None
    targets: np.ndarray | None = None  # [time, target], with NaN where one is missing
    target_names: tuple[str, ...] = ()

    @property
    def rate_hz(self) -> float | None:
        return self.rate.hz

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions as sentences."""
        return tuple(map(str, self.assumptions))

    def assumes(self, kind: Kind) -> bool:
        return any(one.kind is kind for one in self.assumptions)

    def holes(self) -> list[tuple[int, int]]:
        """For each gap, the sample at which the signal stops and that at which it resumes."""
        most = BRIDGED_SECONDS * (self.rate_hz or _USUAL_HZ)
        runs = np.split(self.interpolated, np.flatnonzero(np.diff(self.interpolated) > 1) + 1)
        found = [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run) > most]
        return sorted(found + [(at, at) for at, count in self.lost.items() if count > most])


def interpret(
    table: Table,
    options: Options,
    expected: Expected | None,
    beside: LabelFile | TargetFile | None = None,
) -> Recording:
    """Returns the recording in a table, which it changes. `beside` has its labels or targets."""
    check_width(len(table.columns))
    with np.errstate(all="ignore"):  # what does not fit a number is reported as missing
        rows.arrange(table, options)
        _check_shape(table.columns, bool(options.emg_columns or options.channels or expected))
        found, ambiguity = roles.assign(table, options, expected)
        try:
            _keep_sound_rows(table, found)
            return _recording(table, found, ambiguity, options, beside)
        except UnreadableError as error:
            raise (ambiguity or error) from None


def _check_shape(columns: Sequence[Column], is_confirmed: bool) -> None:
    samples = max((len(column.values) for column in columns), default=0)
    if samples < 2:
        raise UnreadableError("it has fewer than two samples. Export it again, or remove it.")
    if len(columns) > max(samples, 32) and not is_confirmed and not columns[-1].name:
        raise UnreadableError(
            f"it has {len(columns)} columns but only {samples} rows. Save one row per sample. If "
            f"each column is an electrode, confirm it with --emg_columns=1-{len(columns)}."
        )


def _keep_sound_rows(table: Table, found: Roles) -> None:
    used = [*found["imu"], *found["time"][:1], *found["counter"][:1]]
    if text := [column for column in (*found["emg"], *used) if column.is_text]:
        raise UnreadableError(f"{text[0].name} holds text. Choose other columns.")
    broken.drop_unusable(table, found["emg"], used)
    if short := [column for column in (*found["emg"], *found["imu"]) if len(column.values) < 2]:
        raise UnreadableError(f"{short[0].name} has fewer than two samples. Choose other columns.")


def _recording(
    table: Table,
    found: Roles,
    ambiguity: AmbiguityError | None,
    options: Options,
    beside: LabelFile | TargetFile | None,
) -> Recording:
    assumed, first = table.assumed, found["emg"][0]
    signals.to_one_grid(found["emg"], assumed)
    row_format = _row_format(found["emg"], options, assumed)
    count, packed = len(first.values), row_format.packed
    # Sensors of other rates have clocks of their own.
    times = [column for column in found["time"] if len(column.values) == count]
    counters = [column for column in found["counter"] if len(column.values) == count]
    rate = find_rate(table, first, times, options.rate_hz, packed)
    row_hz = rate.hz and rate.hz / packed

    names = tuple(column.name for column in found["emg"])
    names = names if packed == 1 else tuple(f"channel {n + 1}" for n in range(row_format.channels))
    emg = row_format.samples(signals.stacked(found["emg"], first))
    signals.check_present(emg, names)
    interpolated = signals.fill_missing(emg, names, assumed)
    signals.note_flat_and_railed(emg, names, assumed)
    if ticking := list(filter(_is_clock, found["emg"])):
        assumed.add(Kind.CLOCK_AS_EMG, columns=names_of(ticking))
    imu_names = tuple(column.name for column in found["imu"])
    imu = signals.stacked(found["imu"], first) if imu_names else None
    if imu is not None:
        signals.fill_missing(imu, imu_names, assumed)

    time = times[0] if times and times[0] is found["time"][0] else None
    if isinstance(beside, LabelFile) and (marks := beside.column(table, row_hz, time, count)):
        marks.rate_hz, found["label"] = first.rate_hz, [marks]
        table.columns.append(marks)
    values = targets.of_columns(found["target"], first, assumed) if found["target"] else None
    if isinstance(beside, TargetFile):
        values, found["target"] = beside.at(count, row_hz, time, assumed), list(beside.columns)
    if values is not None:
        found["label"] = []
    texts, cuts = _labels_and_groups(found, row_hz, assumed)
    clocks = clock.find_clocks(times, counters)
    lost = _lost_rows(table, clocks, row_hz or _USUAL_HZ)

    def per_sample(values: np.ndarray) -> np.ndarray:
        return values if packed == 1 else np.repeat(values, packed, axis=0)

    kept = ("emg", "imu", "time", "counter", "label", "target", *_GROUPS)
    role_of = {column: role for role in kept for column in found[role]}
    units = {column.unit for column in found["emg"]}
    unit = first.unit if len(units) == 1 or units <= set(words.VOLTS) else ""
    return Recording(
        emg=emg,
        rate=rate,
        channels=names,
        unit=options.unit or unit or NO_UNIT,
        imu=None if imu is None else per_sample(imu),
        imu_channels=imu_names,
        labels=per_sample(texts.pop("label")) if "label" in texts else None,
        groups={role: per_sample(values) for role, values in texts.items()},
        cuts=tuple(sorted({packed * row for row in (*table.cuts, *cuts) if row})),
        breaks=tuple(packed * row for row in table.cuts if row),
        lost={packed * row: packed * missing for row, missing in lost.items()},
        interpolated=interpolated,
        assumptions=tuple(assumed),
        format=table.format,
        columns=tuple((column.name, role_of.get(column, "unused")) for column in table.columns),
        row_format=row_format,
        clocks=clocks,
        ambiguity=ambiguity,
        targets=None if values is None else per_sample(values),
        target_names=tuple(column.name for column in found["target"]),
    )


def _is_clock(column: Column) -> bool:
    is_named = column.role in ("time", "counter")
    return is_named and (clock.is_time(column.values) or clock.is_counter(column.values))


def _lost_rows(table: Table, clocks: Sequence[clock.Clock], row_hz: float) -> dict[int, float]:
    """The number of lost rows before each gap, from the clocks or else from broken lines."""
    if not clocks and table.lines:
        return broken.lost_rows(table.lines)
    each = [clock.GapFinder(one, row_hz).lost(one.column.values) for one in clocks]
    for one, lost in zip(clocks, each, strict=True):
        if places := sorted(lost.keys() - set(table.cuts)):
            facts = {"column": one.column.name, "count": len(places), "first": places[0]}
            table.assumed.add(Kind.GAPS, **facts, bridged_ms=1000 * BRIDGED_SECONDS)
    return clock.merge_gaps(each)


def _row_format(emg: Sequence[Column], options: Options, assumed: Assumptions) -> RowFormat:
    channels, by_sample = options.channels or len(emg), True
    if len(emg) % channels:
        raise UnreadableError(
            f"its {len(emg)} EMG columns are no multiple of --channels={channels}. Correct that, "
            "or name the EMG with --emg_columns.",
            {"channels": None},
        )
    if channels < len(emg):
        by_sample = channels == 1 or column_stats.is_by_sample(emg, channels)
        part = "sample" if by_sample else "channel"
        assumed.add(Kind.PACKED_ROWS, samples=len(emg) // channels, part=part)
    volts = [words.VOLTS.get(column.unit, 0) for column in emg]
    gains = [size / volts[0] if all(volts) else 1.0 for size in volts]
    return RowFormat(tuple(column.number - 1 for column in emg), tuple(gains), channels, by_sample)


def _labels_and_groups(
    found: Roles, rate_hz: float | None, assumed: Assumptions
) -> tuple[dict[str, np.ndarray], list[int]]:
    """Each row's label, subject, session and repetition, and where a label begins anew."""
    texts, cuts = {}, list[int]()
    for role in ("label", *_GROUPS):
        for column in found[role][:1]:
            names = labels.as_names(signals.on_grid(column, found["emg"][0], hold=True))
            if (names == "").all():
                assumed.add(Kind.EMPTY_COLUMN, column=column.name)
                continue
            if role == "label":
                assumed.extend(filter(None, [column.if_labels]))
                names, cuts = labels.repaired(column, names, rate_hz, assumed)
            texts[role] = names
    return texts, cuts
