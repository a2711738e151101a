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
from emgjax.io.readers.ambiguity import PACKED
from emgjax.io.readers.assumptions import Assumption, Assumptions, Kind
from emgjax.io.readers.folders import Folder, path_of
from emgjax.io.readers.naming import Fields
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.table import NoSignalError

_FEWEST_SAMPLES = 100  # of a file that may be a note
_MOST_NOTES = 40

Watch = Callable[[str, Recording], None]


class Run(NamedTuple):
    """Consecutive samples with the same label, subject, session and repetition."""

    start: int
    stop: int
    fields: Fields  # from the file's columns


@dataclasses.dataclass
class Entry:
    """One file of a survey: its recording without the samples, and statistics of those."""

    file: RawFile
    options: Options
    fields: Fields  # from the manifest or its name
    outline: Recording  # without samples
    samples: int
    mean: np.ndarray
    variance: np.ndarray
    runs: list[Run] | None  # None without a label column
    holes: list[tuple[int, int]]
    gain: float = 1.0  # that brings it to the source's unit
    order: list[int] = dataclasses.field(default_factory=list)  # its channels, as in the first file

    @property
    def path(self) -> str:
        return path_of(self.file)


class EntryReader:
    """Reads a folder's files, and lets them together decide what one alone leaves open."""

    def __init__(self, folder: Folder, watch: Watch) -> None:
        self._folder, self._watch = folder, watch
        self._assumed: list[tuple[str, Assumption]] = []  # each with the path of its file

    def _assume(self, path: str, kind: Kind, **facts: object) -> None:
        self._assumed.append((path, Assumption(kind, **facts)))

    def read(self, stated: Mapping[str, Fields] | None, options: Options) -> list[Entry]:
        """The entries. `stated` is what a pattern or a manifest says of the files."""
        entries = self._recordings(stated, options)
        self._resolve_ambiguities(entries)
        return self._with_labels_chosen(entries)

    def _recordings(self, stated: Mapping[str, Fields] | None, options: Options) -> list[Entry]:
        entries, refusals = {}, []
        files = {path_of(file): file for file in self._folder.recordings}
        files = {path: file for path, file in files.items() if not stated or path in stated}
        is_listed = stated and not options.pattern
        optional = [] if is_listed else list(filter(self._folder.may_be_a_note, files))
        for path, file in files.items():
            fields = dict(stated[path]) if stated else {}
            rate_hz = float(fields.pop("rate_hz", options.rate_hz))
            own = dataclasses.replace(options, rate_hz=rate_hz)
            try:
                entries[path] = self._entry(file, own, fields)
            except InputError as error:
                is_bare = not stated and not re.search(r"\d", posixpath.basename(path))
                is_empty = isinstance(error.__cause__, NoSignalError)
                if not (path in optional or (is_bare and is_empty)):
                    raise
                refusals.append(error)
                cause = str(error).removeprefix(f"{file.name}: ").partition(". ")[0]
                self._assume(path, Kind.FILE_LEFT_OUT, cause=cause)
        if not entries:
            empty = InputError("The source holds no recording. Add the files with signals.")
            raise refusals[0] if refusals else empty
        sure = next((entry for path, entry in entries.items() if path not in optional), None)
        for path in optional:
            if sure and path in entries and not _is_like(entries[path], sure):
                self._assume(path, Kind.FILE_LEFT_OUT, cause="it is no recording like the others")
                del entries[path]
        # So that no result depends on the order within an archive.
        return [entries[path] for path in order.of_paths(list(entries))]

    def _entry(self, file: RawFile, options: Options, fields: Fields) -> Entry:
        try:
            recording = formats.read(file, self._folder, options)
            runs = _runs(file, recording)
        except InputError:
            if "gesture" not in fields or options.label_column:
                raise
            entry = self._unlabelled(file, options, fields)
            self._assume(entry.path, Kind.NAME_OVER_LABELS, why="are unclear")
            return entry
        self._watch(path_of(file), recording)
        # A channel at a time, since the whole signal in double precision would be two more copies.
        moments = [(x.mean(dtype=float), x.var(dtype=float)) for x in recording.emg.T]
        mean, variance = np.array(moments).T
        groups = {name: values[:1].copy() for name, values in recording.groups.items()}
        outline = dataclasses.replace(
            recording, emg=np.empty(0), imu=None, labels=None, groups=groups, clocks=()
        )
        samples, holes = len(recording.emg), recording.holes()
        return Entry(file, options, fields, outline, samples, mean, variance, runs, holes)

    def _unlabelled(self, file: RawFile, options: Options, fields: Fields) -> Entry:
        return self._entry(file, dataclasses.replace(options, label_column="none"), fields)

    def _resolve_ambiguities(self, entries: Sequence[Entry]) -> None:
        """Refuses a column that is unlike EMG in half the files. In fewer, it is an electrode."""
        unclear = {e.path: e.outline.ambiguity for e in entries if e.outline.ambiguity}
        counts = collections.Counter(name for one in unclear.values() for name in one.columns)
        if shared := {name for name, count in counts.items() if 2 * count >= len(entries)}:
            # Of the most typical files, one whose labels vary has the best advice.
            raise min(
                unclear.values(), key=lambda x: (len(x.columns ^ shared), -len(x.error.tries[0]))
            ).error
        for path, one in unclear.items():
            if odd := sorted(one.columns - {PACKED}):
                self._assume(path, Kind.ODD_ELECTRODES, columns=odd)

    def _with_labels_chosen(self, entries: list[Entry]) -> list[Entry]:
        """Chooses between a file's own labels and its gesture in the pattern or the manifest."""
        both = {}
        for entry in entries:
            if entry.runs and "gesture" in entry.fields and not entry.options.label_column:
                labels = {words.key(run.fields.get("gesture", "")) for run in entry.runs}
                both[entry.path] = words.key(entry.fields["gesture"]), labels
        by_gesture: dict[str, frozenset[str]] = collections.defaultdict(frozenset)
        for gesture, labels in both.values():
            by_gesture[gesture] |= labels
        is_mixed = any(len(labels) > 1 for _, labels in both.values())
        # A column of 0 and 1 in every file says when, but not what.
        if is_mixed and (len(by_gesture) == 1 or len(set(by_gesture.values())) > 1):
            for path in both:
                self._assume(path, Kind.LABELS_OVER_NAME)
            return entries
        why = "are the same for every gesture" if is_mixed else "do not change within it"
        for path in (path for path, (gesture, labels) in both.items() if labels != {gesture}):
            self._assume(path, Kind.NAME_OVER_LABELS, why=why)
        return [self._by_name(entry) if entry.path in both else entry for entry in entries]

    def _by_name(self, entry: Entry) -> Entry:
        if entry.outline.cuts:  # which its labels may have made
            return self._unlabelled(entry.file, entry.options, entry.fields)
        return dataclasses.replace(entry, runs=None)

    def assumptions(self, entries: Sequence[Entry]) -> Assumptions:
        """What was assumed of single files: each once, with the files that it is about."""
        each = [*self._assumed, *((e.path, x) for e in entries for x in e.outline.assumptions)]
        # Guesses come before what is said of single channels, since the list may be cut.
        each.sort(key=lambda pair: pair[1].kind in (Kind.FLAT, Kind.RAILED))
        merged: dict[str, tuple[Assumption, list[str]]] = {}
        for path, one in each:
            merged.setdefault(str(one), (one, []))[1].append(path)
        found, is_alone = Assumptions(), len(self._folder.recordings) < 2
        for one, paths in list(merged.values())[:_MOST_NOTES]:
            found.add(one.kind, **one.facts, files=[] if is_alone else paths)
        if more := len(merged) - len(found):
            found.add(Kind.MORE_NOTES, count=more)
        return found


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
