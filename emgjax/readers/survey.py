"""Reads each file of a source once, and keeps all that is needed of it but the signals."""

import collections
import dataclasses
import itertools
import posixpath
import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emgjax.errors import InputError
from emgjax.fetching.source import RawFile
from emgjax.readers import formats, manifest, naming, order, words
from emgjax.readers.companions import Folder, is_manifest, path_of
from emgjax.readers.doubts import PACKED
from emgjax.readers.naming import Fields
from emgjax.readers.options import Options
from emgjax.readers.recording import RATE_TOLERANCE, Recording
from emgjax.readers.roles import Expected
from emgjax.readers.table import NoSignalError, RefusalError
from emgjax.records.trial import NO_UNIT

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
    order: list[int] = dataclasses.field(default_factory=list)  # its channels, as in the first file

    @property
    def path(self) -> str:
        return path_of(self.file)


class Survey:
    def __init__(
        self,
        files: Sequence[RawFile],
        options: Options,
        expected: Expected | None = None,
        watch: Callable[[str, Recording], None] = lambda *_: None,
    ) -> None:
        """`watch` sees each file's signals while they are in memory."""
        self.notes: list[str] = []
        self.ignored = [
            name for one in options.ignore_labels.split(",") if (name := words.clean(one))
        ]
        self._expected, self._watch = expected, watch
        self._remarks: dict[str, list[str]] = collections.defaultdict(list)
        self._folder, stated = self._stated(files, options)
        self.entries = self._read(stated, options)
        self._settle_doubts()
        self._choose_labels()
        self._gather_notes()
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

    def recording(self, entry: Entry) -> Recording:
        return formats.read(entry.file, self._folder, entry.options, self._expected)[0]

    def signals(self, entry: Entry) -> tuple[np.ndarray, np.ndarray | None]:
        """EMG and IMU, read again so that only one file is ever in memory."""
        recording = self.recording(entry)
        emg = recording.emg if entry.order == sorted(entry.order) else recording.emg[:, entry.order]
        if not self.imu_channels or recording.imu is None:
            return emg, None
        return emg, recording.imu[
            :, _order(self.imu_channels, recording.imu_channels) or slice(None)
        ]

    def _stated(
        self, files: Sequence[RawFile], options: Options
    ) -> tuple[Folder, dict[str, Fields] | None]:
        manifests = [file for file in files if is_manifest(path_of(file))]
        stated: dict[str, Fields] = {}
        for file in () if options.pattern else manifests:
            every = [path_of(one) for one in files if one not in manifests]
            stated |= manifest.read(file, every, options.encoding, self.notes)
        folder, reason = Folder(files, stated), "Not in the manifest"
        paths = [path_of(file) for file in folder.recordings]
        self.notes += [] if stated else folder.notes
        if options.pattern:
            stated, reason = naming.by_pattern(paths, options.pattern), "Not named like the pattern"
            if manifests:
                self.notes.append("The manifest is not read, since --pattern is given.")
        if stated and (others := [path for path in paths if path not in stated]):
            self.notes.append(f"{reason}, and left out: {words.listed(others)}.")
        return folder, stated or None

    def _read(self, stated: Mapping[str, Fields] | None, options: Options) -> list[Entry]:
        entries, refusals = {}, []
        for file in self._folder.recordings:
            path = path_of(file)
            if stated is not None and path not in stated:
                continue
            fields = dict(stated[path]) if stated else {}
            own = dataclasses.replace(
                options, rate_hz=float(fields.pop("rate_hz", options.rate_hz))
            )
            try:
                entries[path] = self._entry(file, own, fields)
            except InputError as error:
                is_empty = (
                    isinstance(error.__cause__, NoSignalError) and self._folder.recordings[1:]
                )
                is_bare = not stated and is_empty and not re.search(r"\d", posixpath.basename(path))
                if not (is_bare or self._may_be_a_note(path, stated, options)):
                    raise
                refusals.append(error)
                cause = str(error).removeprefix(f"{file.name}: ").partition(". ")[0]
                self._remarks[f"It is left out, since {cause}."].append(path)
        sure = [e for path, e in entries.items() if not self._may_be_a_note(path, stated, options)]
        for path in entries.keys() - {entry.path for entry in sure} if sure else ():
            is_short = entries[path].samples < min(_FEWEST_SAMPLES, sure[0].samples // 2)
            if is_short or len(entries[path].mean) != len(sure[0].mean):
                self._remarks["It is left out, since it is no recording like the others."].append(
                    path
                )
                del entries[path]
        if not entries:
            raise (
                refusals[0]
                if refusals
                else InputError("The source holds no recording. Add the files with signals.")
            )
        # So that no result depends on the order within an archive.
        return [entries[path] for path in order.of_paths(list(entries))]

    def _may_be_a_note(
        self, path: str, stated: Mapping[str, Fields] | None, options: Options
    ) -> bool:
        is_listed = stated and not options.pattern
        return not is_listed and self._folder.may_be_a_note(path)

    def _entry(self, file: RawFile, options: Options, fields: Fields) -> Entry:
        try:
            recording, refusal = formats.read(file, self._folder, options, self._expected)
            runs = _runs(file, recording)
        except InputError:
            if "gesture" not in fields or options.label_column:
                raise
            entry = self._entry(file, dataclasses.replace(options, label_column="none"), fields)
            self._remarks[_BY_NAME.format("are unclear")].append(entry.path)
            return entry
        self._watch(path_of(file), recording)
        # A channel at a time, since the whole signal in double precision would be two more copies.
        moments = [(x.mean(dtype=float), x.var(dtype=float)) for x in recording.emg.T]
        mean, variance = np.array(moments).T
        groups = {name: values[:1].copy() for name, values in recording.groups.items()}
        outline = dataclasses.replace(
            recording, emg=np.empty(0), imu=None, labels=None, groups=groups
        )
        return Entry(
            file, options, fields, outline, len(recording.emg), mean, variance, runs, refusal
        )

    def _settle_doubts(self) -> None:
        """A column that is unlike EMG in a few files only is an electrode in trouble."""
        doubts = {e.path: e.outline.doubt.columns for e in self.entries if e.outline.doubt}
        counts = collections.Counter(name for names in doubts.values() for name in names)
        shared = {name for name, count in counts.items() if 2 * count >= len(self.entries)}
        if shared:
            doubted = [(doubts[e.path], e.refusal) for e in self.entries if e.refusal]
            # Of the most typical files, one whose labels vary has the best advice.
            raise max(doubted, key=lambda pair: (-len(pair[0] ^ shared), len(pair[1].tries[0])))[1]
        for path, names in doubts.items():
            odd = words.listed(sorted(names - {PACKED}), 4)
            if odd:
                self._remarks[f"Unlike the other channels, but read as EMG: {odd}."].append(path)

    def _choose_labels(self) -> None:
        """Where a pattern or a manifest gives the gesture, and the file has labels too."""
        both = [
            e
            for e in self.entries
            if e.runs and "gesture" in e.fields and not e.options.label_column
        ]
        inside: dict[str, set[str]] = collections.defaultdict(set)
        is_mixed = is_other = False
        for entry in both:
            own = {words.key(run.fields.get("gesture", "")) for run in entry.runs or ()}
            inside[words.key(entry.fields["gesture"])] |= own
            is_mixed, is_other = (
                is_mixed or len(own) > 1,
                is_other or own != {words.key(entry.fields["gesture"])},
            )
        # A column of 0 and 1 in every file says when, but not what.
        is_telling = len(inside) == 1 or len({frozenset(own) for own in inside.values()}) > 1
        for entry in both:
            if is_mixed and is_telling:
                self._remarks[_BY_LABELS].append(entry.path)
            else:
                entry.runs = None
                if is_other:
                    self._remarks[
                        _BY_NAME.format(
                            "do not change within it"
                            if not is_mixed
                            else "are the same for every gesture"
                        )
                    ].append(entry.path)

    def _gather_notes(self) -> None:
        remarks = self._remarks
        for entry in self.entries:
            for note in entry.outline.notes:
                remarks[note].append(entry.path)
        # Guesses come before what is said of single channels, since the list may be cut.
        for note in sorted(remarks, key=lambda n: n.startswith(("Flat", "Railed")))[:_MOST_NOTES]:
            several = self._folder.recordings[1:]
            self.notes.append(f"{words.listed(remarks[note], 3)}: {note}" if several else note)
        if len(remarks) > _MOST_NOTES:
            self.notes.append(
                f"There are {len(remarks) - _MOST_NOTES} more notes on single files. "
                "`emgjax inspect --json` lists them all."
            )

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
            raise RefusalError(
                f"{known[min(known)]} has {min(known):g} Hz, but {known[max(known)]} has "
                f"{max(known):g} Hz. Resample to one rate, or give --rate_hz if their clocks err.",
                [{"rate_hz": "HZ"}],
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
                raise RefusalError(
                    f"{entry.file.name} has {len(channels)} EMG channels ({words.listed(channels)})"
                    f", but {name} has {len(first.channels)}. Choose the same with --emg_columns.",
                    [{"emg_columns": "FIRST-LAST"}],
                )
            places = _order(first.channels, channels)
            entry.order = places or list(range(len(channels)))
            renamed += [] if places else [entry.path]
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


def _order(wanted: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Where each wanted name is. None if the names are others."""
    ours, theirs = ([name.casefold() for name in side] for side in (wanted, names))
    if ours == theirs:
        return list(range(len(ours)))
    is_shuffled = sorted(ours) == sorted(theirs) and len(set(ours)) == len(ours)
    return [theirs.index(name) for name in ours] if is_shuffled else None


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
