"""One file's signals, once it is known what its columns mean."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from emgjax._base.limits import BRIDGED_SECONDS, MAX_COLUMNS, NO_UNIT
from emgjax.io.readers import (
    broken,
    checks,
    clock,
    gaps,
    labels,
    likeness,
    resampling,
    roles,
    rows,
    words,
)
from emgjax.io.readers.doubts import Doubt, names_of
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import Rate, find_rate
from emgjax.io.readers.roles import Expected, Roles
from emgjax.io.readers.table import Column, Table, UnreadableError, too_wide

_USUAL_HZ = 1000.0  # by which the gaps of a signal without a rate are judged
_GROUPS = ("subject", "session", "repetition")

# From the rate, the time column and the number of rows, the labels of a file beside this one.
LabelsBeside = Callable[[float | None, Column | None, int], Column | None]


@dataclasses.dataclass(frozen=True)
class Recipe:
    """How rows become samples, which a live stream goes on doing."""

    columns: tuple[int, ...]  # of the EMG, from 0
    gains: tuple[float, ...]  # that bring them to one unit
    channels: int  # fewer than the columns if a row holds several samples
    by_sample: bool

    def samples(self, x: np.ndarray) -> np.ndarray:
        """From the EMG's columns, which it may change."""
        if set(self.gains) != {1}:
            x *= np.array([self.gains], x.dtype)
        if not self.by_sample:
            x = x.reshape(-1, self.channels, len(self.columns) // self.channels).swapaxes(1, 2)
        return x.reshape(-1, self.channels)


@dataclasses.dataclass(frozen=True)
class Recording:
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
    lost: Mapping[int, float]  # how many samples are missing before some
    notes: tuple[str, ...]
    form: str
    columns: tuple[tuple[str, str], ...]  # each one's name, and what it is read as
    recipe: Recipe
    doubt: Doubt | None
    has_misfits: bool  # a flag has named a clock or a counter as EMG
    interpolated: np.ndarray  # the samples in which a value was missing
    times: Sequence[Column]  # with a value for each row, like the counters
    counters: Sequence[Column]

    @property
    def rate_hz(self) -> float | None:
        return self.rate.hz

    def holes(self) -> list[tuple[int, int]]:
        """Where one unbroken stretch of the signal ends, and where the next begins."""
        most = BRIDGED_SECONDS * (self.rate_hz or _USUAL_HZ)
        runs = np.split(self.interpolated, np.flatnonzero(np.diff(self.interpolated) > 1) + 1)
        found = [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run) > most]
        return sorted(found + [(at, at) for at, count in self.lost.items() if count > most])


def interpret(
    table: Table,
    options: Options,
    expected: Expected | None = None,
    beside: LabelsBeside | None = None,
) -> Recording:
    if len(table.columns) > MAX_COLUMNS:
        raise too_wide(len(table.columns))
    with np.errstate(all="ignore"):
        rows.arrange(table, options)
    columns = table.columns
    samples = max((len(column.values) for column in columns), default=0)
    if samples < 2:
        raise UnreadableError("it has fewer than two samples. Export it again, or remove it.")
    is_confirmed = options.emg_columns or options.channels or expected
    if len(columns) > max(samples, 32) and not is_confirmed and not columns[-1].name:
        raise UnreadableError(
            f"it has {len(columns)} columns but only {samples} rows. Save one row per sample. If "
            f"each column is an electrode, confirm it with --emg_columns=1-{len(columns)}."
        )
    with np.errstate(all="ignore"):  # what does not fit a number is reported as missing
        found, doubt = roles.assign(table, options, expected)
        try:
            return _recording(table, found, doubt, options, beside)
        except UnreadableError as error:
            raise (doubt.error if doubt else error) from None


def _recording(
    table: Table, found: Roles, doubt: Doubt | None, options: Options, beside: LabelsBeside | None
) -> Recording:
    notes, others = table.notes, (*found["imu"], *found["time"][:1], *found["counter"][:1])
    for column in (*found["emg"], *others):
        if column.is_text:
            raise UnreadableError(f"{column.name} holds text. Choose other columns.")
    broken.drop_flawed(table, found["emg"], others)
    for column in (*found["emg"], *found["imu"]):
        if len(column.values) < 2:
            raise UnreadableError(
                f"{column.name} has fewer than two samples. Choose other columns."
            )
    resampling.to_one_grid(found["emg"], notes)
    first, recipe = found["emg"][0], _recipe(found["emg"], options, notes)
    packed = len(recipe.columns) // recipe.channels
    rate = find_rate(table, found, options, packed)
    names = tuple(column.name for column in found["emg"])
    names = names if packed == 1 else tuple(f"channel {n + 1}" for n in range(recipe.channels))
    emg = recipe.samples(resampling.stacked(found["emg"], first))
    checks.check_present(emg, names)
    interpolated = checks.fill_missing(emg, names, notes)
    checks.check_channels(emg, names, notes)
    misfits = [
        c
        for c in found["emg"]
        if c.role in ("time", "counter") and clock.is_time(c.values) | clock.is_counter(c.values)
    ]
    if misfits:
        notes.append(f"Read as EMG, although it counts or keeps time: {names_of(misfits)}.")
    imu_names = tuple(column.name for column in found["imu"])
    imu = resampling.stacked(found["imu"], first) if imu_names else None
    if imu is not None:
        checks.fill_missing(imu, imu_names, notes)
    row_hz = rate.hz and rate.hz / packed
    if beside and (marks := beside(row_hz, next(iter(found["time"]), None), len(first.values))):
        marks.rate_hz, found["label"] = first.rate_hz, [marks]
        table.columns.append(marks)
    texts, cuts = _texts(found, row_hz, notes)

    def each(values: np.ndarray) -> np.ndarray:
        return values if packed == 1 else np.repeat(values, packed, axis=0)

    used = {
        column: role
        for role in ("emg", "imu", "time", "counter", "label", *_GROUPS)
        for column in found[role]
    }
    times, counters = (
        [column for column in found[role] if len(column.values) == len(first.values)]
        for role in ("time", "counter")
    )
    lost = _lost(table, times, counters, row_hz or _USUAL_HZ)
    units = {column.unit for column in found["emg"]}
    unit = first.unit if len(units) == 1 or units <= set(words.VOLTS) else ""
    return Recording(
        emg=emg,
        rate=rate,
        channels=names,
        unit=options.unit or unit or NO_UNIT,
        imu=None if imu is None else each(imu),
        imu_channels=imu_names,
        labels=each(texts.pop("label")) if "label" in texts else None,
        groups={role: each(values) for role, values in texts.items()},
        cuts=tuple(sorted({packed * row for row in (*table.cuts, *cuts) if row})),
        breaks=tuple(packed * row for row in table.cuts if row),
        lost={packed * row: packed * count for row, count in lost.items()},
        notes=tuple(notes),
        form=table.form,
        columns=tuple((column.name, used.get(column, "unused")) for column in table.columns),
        recipe=recipe,
        doubt=doubt,
        has_misfits=bool(misfits),
        interpolated=interpolated,
        times=times,
        counters=counters,
    )


def _lost(
    table: Table, times: Sequence[Column], counters: Sequence[Column], row_hz: float
) -> dict[int, float]:
    each = []
    for watch in gaps.Watch.of(times, counters):
        each.append(lost := watch.lost(watch.column.values, row_hz))
        if places := sorted(lost.keys() - set(table.cuts)):
            table.notes.append(
                f"Gaps: {watch.column.name} jumps in {len(places)} place(s), first after sample "
                f"{places[0]}. No window spans a gap of over {1000 * BRIDGED_SECONDS:g} ms."
            )
    if not each and table.lines:
        each.append(gaps.of_broken_lines(table.lines.numbers, table.lines.broken))
    return gaps.merged(each)


def _recipe(emg: Sequence[Column], options: Options, notes: list[str]) -> Recipe:
    channels, by_sample = options.channels or len(emg), True
    if len(emg) % channels:
        raise UnreadableError(
            f"its {len(emg)} EMG columns are no multiple of --channels={channels}. Correct that, "
            "or name the EMG with --emg_columns.",
            {"channels": None},
        )
    if channels < len(emg):
        by_sample = channels == 1 or likeness.is_by_sample(emg, channels)
        order = "one sample after another" if by_sample else "one channel after another"
        notes.append(f"Each row is read as {len(emg) // channels} samples, with {order}.")
    volts = [words.VOLTS.get(column.unit, 0) for column in emg]
    gains = [size / volts[0] if all(volts) else 1.0 for size in volts]
    return Recipe(tuple(column.number - 1 for column in emg), tuple(gains), channels, by_sample)


def _texts(
    found: Roles, rate_hz: float | None, notes: list[str]
) -> tuple[dict[str, np.ndarray], list[int]]:
    """The labels and groups of each row, and the rows at which a label begins anew."""
    texts, cuts = {}, list[int]()
    for role in ("label", *_GROUPS):
        for column in found[role][:1]:
            values = column.values
            if (at := resampling.positions(column, found["emg"][0])) is not None:
                values = values[np.minimum(at.astype(int), len(values) - 1)]
            if ((names := labels.as_names(values)) == "").all():
                notes.append(f"The column {column.name} is empty.")
                continue
            if role == "label":
                notes += [column.remark] if column.remark else []
                names, cuts = labels.mended(column, names, rate_hz, notes)
            texts[role] = names
    return texts, cuts
