"""Reads each file of a source once, and keeps all that is needed of it but the signals."""

import collections
import dataclasses
import itertools
import posixpath
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emgjax._base.errors import InputError
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import formats, order, words
from emgjax.io.readers.companions import Folder, path_of
from emgjax.io.readers.doubts import PACKED
from emgjax.io.readers.naming import Fields
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.table import NoSignalError, RefusalError

_FEWEST_SAMPLES = 100  # of a file that may be a note
_MOST_NOTES = 40
_BY_LABELS = (
    "Its labels are used, and not the gesture in the pattern or manifest. --label_column=none "
    "makes the whole file that gesture."
)
_BY_NAME = (
    "Its label column is ignored, and the whole file is the gesture in the pattern or manifest, "
    "since the labels {}. --label_column changes that."
)

Watch = Callable[[str, Recording], None]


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
    refusal: RefusalError | None  # if the other files share its doubt
    holes: list[tuple[int, int]]
    gain: float = 1.0  # that brings it to the source's unit
    order: list[int] = dataclasses.field(default_factory=list)  # its channels, as in the first file

    @property
    def path(self) -> str:
        return path_of(self.file)


def read_entries(
    folder: Folder, stated: Mapping[str, Fields] | None, options: Options, watch: Watch
) -> tuple[list[Entry], list[str]]:
    """Also the notes on them. `stated` is what a pattern or a manifest says of the files."""
    reader = _Reader(folder, watch)
    entries = reader.recordings(stated, options)
    reader.settle_doubts(entries)
    entries = reader.with_labels_chosen(entries)
    return entries, reader.notes(entries)


class _Reader:
    def __init__(self, folder: Folder, watch: Watch) -> None:
        self._folder, self._watch = folder, watch
        self._remarks: dict[str, list[str]] = collections.defaultdict(list)  # with their paths

    def recordings(self, stated: Mapping[str, Fields] | None, options: Options) -> list[Entry]:
        folder, entries, refusals = self._folder, {}, []
        files = [file for file in folder.recordings if not stated or path_of(file) in stated]
        is_listed = stated and not options.pattern
        notes = [] if is_listed else list(filter(folder.may_be_a_note, map(path_of, files)))
        for file in files:
            fields = dict(stated[path_of(file)]) if stated else {}
            rate_hz = float(fields.pop("rate_hz", options.rate_hz))
            try:
                entries[path_of(file)] = self._entry(
                    file, dataclasses.replace(options, rate_hz=rate_hz), fields
                )
            except InputError as error:
                is_bare = not stated and not re.search(r"\d", posixpath.basename(path_of(file)))
                is_empty = isinstance(error.__cause__, NoSignalError)
                if not (path_of(file) in notes or (is_bare and is_empty)):
                    raise
                refusals.append(error)
                cause = str(error).removeprefix(f"{file.name}: ").partition(". ")[0]
                self._remarks[f"It is left out, since {cause}."].append(path_of(file))
        if not entries:
            raise (
                *refusals,
                InputError("The source holds no recording. Add the files with signals."),
            )[0]
        sure = next((entry for path, entry in entries.items() if path not in notes), None)
        for path in notes:
            if sure and path in entries and not _is_like(entries[path], sure):
                self._remarks["It is left out, since it is no recording like the others."].append(
                    path
                )
                del entries[path]
        # So that no result depends on the order within an archive.
        return [entries[path] for path in order.of_paths(list(entries))]

    def _entry(self, file: RawFile, options: Options, fields: Fields) -> Entry:
        try:
            recording, refusal = formats.read(file, self._folder, options)
            runs = _runs(file, recording)
        except InputError:
            if "gesture" not in fields or options.label_column:
                raise
            entry = self._unlabelled(file, options, fields)
            self._remarks[_BY_NAME.format("are unclear")].append(entry.path)
            return entry
        self._watch(path_of(file), recording)
        # A channel at a time, since the whole signal in double precision would be two more copies.
        moments = [(x.mean(dtype=float), x.var(dtype=float)) for x in recording.emg.T]
        mean, variance = np.array(moments).T
        groups = {name: values[:1].copy() for name, values in recording.groups.items()}
        outline = dataclasses.replace(
            recording, emg=np.empty(0), imu=None, labels=None, groups=groups, times=(), counters=()
        )
        samples, holes = len(recording.emg), recording.holes()
        return Entry(file, options, fields, outline, samples, mean, variance, runs, refusal, holes)

    def _unlabelled(self, file: RawFile, options: Options, fields: Fields) -> Entry:
        return self._entry(file, dataclasses.replace(options, label_column="none"), fields)

    def settle_doubts(self, entries: Sequence[Entry]) -> None:
        """A column that is unlike EMG in a few files only is an electrode in trouble."""
        doubts = {e.path: e.outline.doubt.columns for e in entries if e.outline.doubt}
        counts = collections.Counter(name for names in doubts.values() for name in names)
        if shared := {name for name, count in counts.items() if 2 * count >= len(entries)}:
            doubted = [(doubts[e.path], e.refusal) for e in entries if e.refusal]
            # Of the most typical files, one whose labels vary has the best advice.
            raise max(doubted, key=lambda pair: (-len(pair[0] ^ shared), len(pair[1].tries[0])))[1]
        for path, names in doubts.items():
            if odd := words.listed(sorted(names - {PACKED}), 4):
                self._remarks[f"Unlike the other channels, but read as EMG: {odd}."].append(path)

    def with_labels_chosen(self, entries: Sequence[Entry]) -> list[Entry]:
        """Where a pattern or a manifest gives the gesture, and the file has labels too."""
        inside = {
            e.path: (
                words.key(e.fields["gesture"]),
                {words.key(run.fields.get("gesture", "")) for run in e.runs},
            )
            for e in entries
            if e.runs and "gesture" in e.fields and not e.options.label_column
        }
        by_gesture: dict[str, frozenset[str]] = collections.defaultdict(frozenset)
        for gesture, labels in inside.values():
            by_gesture[gesture] |= labels
        is_mixed = any(len(labels) > 1 for _, labels in inside.values())
        # A column of 0 and 1 in every file says when, but not what.
        if is_mixed and (len(by_gesture) == 1 or len(set(by_gesture.values())) > 1):
            self._remarks[_BY_LABELS] += inside
            return list(entries)
        if others := [path for path, (gesture, labels) in inside.items() if labels != {gesture}]:
            why = "are the same for every gesture" if is_mixed else "do not change within it"
            self._remarks[_BY_NAME.format(why)] += others
        return [self._by_name(entry) if entry.path in inside else entry for entry in entries]

    def _by_name(self, entry: Entry) -> Entry:
        if entry.outline.cuts:  # which its labels may have made
            return self._unlabelled(entry.file, entry.options, entry.fields)
        return dataclasses.replace(entry, runs=None)

    def notes(self, entries: Sequence[Entry]) -> list[str]:
        remarks, several = self._remarks, self._folder.recordings[1:]
        for entry in entries:
            for note in entry.outline.notes:
                remarks[note].append(entry.path)
        # Guesses come before what is said of single channels, since the list may be cut.
        first = sorted(remarks, key=lambda note: note.startswith(("Flat", "Railed")))[:_MOST_NOTES]
        notes = [f"{words.listed(remarks[note], 3)}: {note}" if several else note for note in first]
        if more := len(remarks) - len(first):
            notes.append(
                f"There are {more} more notes on single files. "
                "`emgjax inspect --json` lists them all."
            )
        return notes


def _is_like(entry: Entry, recording: Entry) -> bool:
    is_long = entry.samples >= min(_FEWEST_SAMPLES, recording.samples // 2)
    return is_long and len(entry.mean) == len(recording.mean)


def _runs(file: RawFile, recording: Recording) -> list[Run] | None:
    if recording.labels is None:
        return None
    columns = {**recording.groups, "gesture": recording.labels}
    changes = np.zeros(len(recording.labels) - 1, bool)
    for values in columns.values():
        moved = np.flatnonzero(values[1:] != values[:-1])
        changes[[at for at in moved if words.key(values[at]) != words.key(values[at + 1])]] = True
    changes[[cut - 1 for cut in recording.cuts]] = True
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
