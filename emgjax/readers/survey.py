"""Reads each file of a source once, and keeps all that is needed of it but the signals."""

import collections
import dataclasses
import itertools
import posixpath
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from natsort import natsorted

from emgjax.errors import InputError
from emgjax.fetching.source import RawFile
from emgjax.readers import biosignals, formats, manifest, naming, words
from emgjax.readers.formats import path_of
from emgjax.readers.naming import Fields
from emgjax.readers.options import Options
from emgjax.readers.recording import RATE_TOLERANCE, Recording
from emgjax.readers.table import NoSignalError
from emgjax.records.trial import NO_UNIT

_NO_RECORDING = re.compile(r"(?:^|/)(?:readme|licen[cs]e|sha256sums)[^/]*$", re.IGNORECASE)
_MOST_NOTES = 40


class Run(NamedTuple):
    start: int
    stop: int
    fields: Fields  # from the file's columns


@dataclasses.dataclass
class Entry:
    """One file."""

    file: RawFile
    options: Options
    fields: Fields  # from the manifest or its name
    outline: Recording  # without samples
    samples: int
    mean: np.ndarray
    variance: np.ndarray
    runs: list[Run] | None  # None without a label column
    order: list[int] = dataclasses.field(default_factory=list)  # its channels, as in the first file

    @property
    def path(self) -> str:
        return path_of(self.file)


class Survey:
    def __init__(self, files: Sequence[RawFile], options: Options) -> None:
        self.notes: list[str] = []
        self._files = {path_of(file).lower(): file for file in files}
        recordings = _recordings(files)
        stated = self._stated(files, recordings, options)
        self.entries = self._read(recordings, stated, options)
        if stated is None and len(self.entries) > 1:
            self._guess_fields()
        self.first = self.entries[0].outline
        self.rate_hz = self._common_rate()
        self._align_channels()
        self.imu_channels = self.first.imu_channels
        if len({len(entry.outline.imu_channels) for entry in self.entries}) > 1:
            self.notes.append("The files differ in their IMU columns, so none are kept.")
            self.imu_channels = ()
        self._note_copies()

    def signals(self, entry: Entry) -> tuple[np.ndarray, np.ndarray | None]:
        """EMG and IMU, read again so that only one file is ever in memory."""
        recording = formats.read(entry.file, self._files, entry.options)
        emg = recording.emg if entry.order == sorted(entry.order) else recording.emg[:, entry.order]
        if not self.imu_channels or recording.imu is None:
            return emg, None
        return emg, recording.imu[
            :, _order(self.imu_channels, recording.imu_channels) or slice(None)
        ]

    def _stated(
        self, files: Sequence[RawFile], recordings: Sequence[RawFile], options: Options
    ) -> dict[str, Fields] | None:
        paths = [path_of(file) for file in recordings]
        manifests = [file for file in files if _is_manifest(file)]
        if options.pattern:
            stated, reason = naming.by_pattern(paths, options.pattern), "Not named like the pattern"
            if manifests:
                self.notes.append("The manifest is not read, since --pattern is given.")
        elif manifests:
            stated, reason = {}, "Not in the manifest"
            for file in manifests:
                stated |= manifest.read(file, paths, options.encoding, self.notes)
        else:
            return None
        if others := [path for path in paths if path not in stated]:
            self.notes.append(f"{reason}, and left out: {words.listed(others)}.")
        return stated

    def _read(
        self, files: Sequence[RawFile], stated: Mapping[str, Fields] | None, options: Options
    ) -> list[Entry]:
        entries, remarks = [], collections.defaultdict(list)
        for file in files:
            path = path_of(file)
            if stated is not None and path not in stated:
                continue
            fields = dict(stated[path]) if stated else {}
            own = dataclasses.replace(
                options, rate_hz=float(fields.pop("rate_hz", options.rate_hz))
            )
            if "gesture" in fields and not options.label_column:
                own = dataclasses.replace(own, label_column="none")
            try:
                entry = _entry(file, own, fields, formats.read(file, self._files, own))
            except InputError as error:
                # A number in its name makes it a trial that went wrong, and not a note.
                is_note = not stated and not re.search(r"\d", posixpath.basename(path))
                if not (isinstance(error.__cause__, NoSignalError) and is_note and files[1:]):
                    raise
                remarks["It holds no signal, and is left out."].append(path)
                continue
            entries.append(entry)
            for note in entry.outline.notes:
                remarks[note].append(path)
        if not entries:
            raise InputError(
                f"No recording is among {words.listed(self._files)}. Add the files with signals."
            )
        for note, paths in itertools.islice(remarks.items(), _MOST_NOTES):
            self.notes.append(f"{words.listed(paths, 3)}: {note}" if files[1:] else note)
        if len(remarks) > _MOST_NOTES:
            self.notes.append(
                f"There are {len(remarks) - _MOST_NOTES} more notes on single files. "
                "`emgjax inspect --json` lists them all."
            )
        # So that no result depends on the order within an archive.
        return natsorted(entries, key=lambda entry: entry.path.casefold())

    def _guess_fields(self) -> None:
        labelled = [entry for entry in self.entries if entry.runs is not None]
        if labelled and len(labelled) < len(self.entries):
            bare = next(entry for entry in self.entries if entry.runs is None)
            raise InputError(
                f"{labelled[0].file.name} has a label column, but {bare.file.name} has none. "
                "Add one, or give the gestures in a manifest.csv or with --pattern."
            )
        guessed = naming.guess([entry.path for entry in self.entries], gestures=not labelled)
        for entry in self.entries:
            entry.fields = guessed[entry.path]
            if labelled:
                entry.fields.pop("repetition", None)  # a file may hold several
        example = self.entries[0]
        if example.fields and (labelled or "gesture" in example.fields):
            read = ", ".join(
                f"{n} {example.fields[n]}" for n in naming.FIELDS if n in example.fields
            )
            self.notes.append(f"{example.path} is read as {read}. --pattern changes that.")
        elif labelled and not any(entry.outline.groups for entry in labelled):
            self.notes.append(
                "All files are taken as one subject's session. If not, give a --pattern like "
                "'{subject}_{session}'."
            )

    def _common_rate(self) -> float | None:
        known = {e.outline.rate_hz: e.file.name for e in self.entries if e.outline.rate_hz}
        if not known:
            return None
        if max(known) > min(known) * (1 + 2 * RATE_TOLERANCE):
            raise InputError(
                f"{known[min(known)]} has {min(known):g} Hz, but {known[max(known)]} has "
                f"{max(known):g} Hz. Resample to one rate, or give --rate_hz if their clocks err."
            )
        rate_hz = statistics.median_low(
            e.outline.rate_hz for e in self.entries if e.outline.rate_hz
        )
        if silent := [entry.path for entry in self.entries if not entry.outline.rate_hz]:
            self.notes.append(f"{words.listed(silent, 3)}: The rate is taken from the other files.")
        return rate_hz

    def _align_channels(self) -> None:
        first, name, renamed = self.first, self.entries[0].file.name, []
        units = {e.outline.unit: e.file.name for e in self.entries if e.outline.unit != NO_UNIT}
        if len(units) > 1:
            said = ", ".join(f"{file} is in {unit}" for unit, file in units.items())
            raise InputError(f"{said}. Export all files in one unit.")
        for entry in self.entries:
            channels = entry.outline.channels
            if len(channels) != len(first.channels):
                raise InputError(
                    f"{entry.file.name} has {len(channels)} EMG channels ({words.listed(channels)})"
                    f", but {name} has {len(first.channels)}. Choose the same with --emg_columns."
                )
            order = _order(first.channels, channels)
            entry.order = order or list(range(len(channels)))
            renamed += [] if order else [entry.path]
        if renamed:
            self.notes.append(
                f"{words.listed(renamed, 3)}: The channels are named otherwise than in "
                f"{self.entries[0].path}, and are matched by position."
            )

    def _note_copies(self) -> None:
        alike = collections.defaultdict(list)
        for entry in self.entries:
            alike[entry.samples, entry.mean.tobytes(), entry.variance.tobytes()].append(entry.path)
        if copies := [" = ".join(paths) for paths in alike.values() if paths[1:]]:
            self.notes.append(
                f"Identical signals, which can flatter a score: {words.listed(copies, 3)}."
            )


def _is_manifest(file: RawFile) -> bool:
    return posixpath.basename(path_of(file)).lower() == formats.MANIFEST


def _recordings(files: Sequence[RawFile]) -> list[RawFile]:
    companions = {
        posixpath.join(posixpath.dirname(path_of(file)), name).lower()
        for file in files
        if path_of(file).lower().endswith(".hea")
        for name in biosignals.signal_files(file.read())
    }
    return [
        file
        for file in files
        if path_of(file).lower() not in companions
        and not _is_manifest(file)
        and not _NO_RECORDING.search(path_of(file))
    ]


def _order(wanted: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Where each wanted name is. None if the names are others."""
    ours, theirs = ([name.casefold() for name in side] for side in (wanted, names))
    if ours == theirs:
        return list(range(len(ours)))
    is_shuffled = sorted(ours) == sorted(theirs) and len(set(ours)) == len(ours)
    return [theirs.index(name) for name in ours] if is_shuffled else None


def _entry(file: RawFile, options: Options, fields: Fields, recording: Recording) -> Entry:
    # A channel at a time, since the whole signal in double precision would be two more copies.
    moments = [(x.mean(dtype=float), x.var(dtype=float)) for x in recording.emg.T]
    mean, variance = np.array(moments).T
    groups = {name: values[:1].copy() for name, values in recording.groups.items()}
    outline = dataclasses.replace(recording, emg=np.empty(0), imu=None, labels=None, groups=groups)
    runs = _runs(file, recording)
    return Entry(file, options, fields, outline, len(recording.emg), mean, variance, runs)


def _runs(file: RawFile, recording: Recording) -> list[Run] | None:
    if recording.labels is None:
        return None
    columns = {**recording.groups, "gesture": recording.labels}
    changes = np.zeros(len(recording.labels) - 1, bool)
    for values in columns.values():
        moved = np.flatnonzero(values[1:] != values[:-1])
        changes[[at for at in moved if words.key(values[at]) != words.key(values[at + 1])]] = True
    edges = np.array([0, *(np.flatnonzero(changes) + 1), len(recording.labels)])
    if np.median(np.diff(edges)[recording.labels[edges[:-1]] != ""]) < 2:
        raise file.refusal(
            "most of its labels last a single sample",
            "Label every row of a gesture and keep the rows in order, or give another "
            "--label_column (or none).",
        )
    return [
        Run(start, stop, {name: x[start] for name, x in columns.items() if x[start]})
        for start, stop in itertools.pairwise(edges.tolist())
    ]
