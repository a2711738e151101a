"""A source's recordings together: what their names say, and their common rate and channels."""

import collections
import dataclasses
import itertools
import posixpath
import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emgjax._base.errors import InputError
from emgjax._base.limits import NO_UNIT
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import formats, libemg, manifest, naming, order, words
from emgjax.io.readers.assumptions import Assumption, Assumptions, Kind
from emgjax.io.readers.folders import Folder, is_manifest, path_of
from emgjax.io.readers.naming import Fields
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import RATE_TOLERANCE
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.roles import PACKED
from emgjax.io.readers.table import NoSignalError

_OTHER_UNIT = 300
_FEWEST_SAMPLES = 100  # of a file that may be a note
_MOST_NOTES = 40
ANY_MOVEMENT = "any"  # the gesture of a recording that has targets, and no gesture in its name

Watch = Callable[[str, Recording], None]  # sees each file's signals while they are in memory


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


class Survey:
    """An entry for each recording of a source, checked against the others. Holds no signal."""

    def __init__(
        self, files: Sequence[RawFile], options: Options, watch: Watch = lambda *_: None
    ) -> None:
        self.assumptions, self._watch = Assumptions(), watch
        self._of_files: list[tuple[str, Assumption]] = []  # each with the path of its file
        self.ignored = list(filter(None, map(words.clean, options.ignore_labels.split(","))))
        self._folder, stated = self._stated(files, options)
        entries = self._read_all(stated, options)
        self._resolve_ambiguities(entries)
        self.entries = self._with_labels_chosen(entries)
        self._merge_assumptions()
        if not stated and len(self.entries) > 1:
            self._guess_fields()
        for entry in self.entries if options.targets else ():
            entry.fields.setdefault("gesture", ANY_MOVEMENT)
        self.class_numbers = self._name_classes(files)
        self.first = self.entries[0].outline
        self.rate_hz = self._common_rate()
        self._align_channels()
        self.unit = self._common_unit()
        self.imu_channels = self.first.imu_channels
        if len({len(entry.outline.imu_channels) for entry in self.entries}) > 1:
            self.assumptions.add(Kind.IMU_DIFFERS)
            self.imu_channels = ()
        self._note_copies()
        self.targets = self._common_targets()

    @property
    def notes(self) -> list[str]:
        """The assumptions as sentences."""
        return list(map(str, self.assumptions))

    def signals(self, entry: Entry) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """EMG, IMU and targets, read again so that only one file is ever in memory."""
        recording = formats.read(entry.file, self._folder, entry.options)
        emg = recording.emg if entry.order == sorted(entry.order) else recording.emg[:, entry.order]
        emg *= np.float32(entry.gain)
        targets = recording.targets
        if targets is not None:
            targets = targets[:, _order(self.targets, recording.target_names) or slice(None)]
        if not self.imu_channels or recording.imu is None:
            return emg, None, targets
        places = _order(self.imu_channels, recording.imu_channels)
        return emg, recording.imu[:, places or slice(None)], targets

    def _stated(
        self, files: Sequence[RawFile], options: Options
    ) -> tuple[Folder, dict[str, Fields]]:
        """The folder, and the fields that a pattern or else the manifests give to each file."""
        manifests = [file for file in files if is_manifest(path_of(file))]
        stated: dict[str, Fields] = {}
        for file in () if options.pattern else manifests:
            every = [path_of(one) for one in files if one not in manifests]
            stated |= manifest.read(file, every, options.encoding)
        folder = Folder(files, stated, options.targets)
        paths = [path_of(file) for file in folder.recordings]
        self.assumptions += [] if stated else folder.assumed
        if options.pattern:
            stated = naming.by_pattern(paths, options.pattern)
            if manifests:
                self.assumptions.add(Kind.UNREAD_MANIFEST)
        if stated and (others := [path for path in paths if path not in stated]):
            where = "named like the pattern" if options.pattern else "in the manifest"
            self.assumptions.add(Kind.FILES_NOT_LISTED, where=where, paths=others)
        named = dict.fromkeys(name for fields in stated.values() for name in fields)
        if conditions := [name for name in named if name not in (*naming.FIELDS, "rate_hz")]:
            self.assumptions.add(Kind.CONDITIONS, names=conditions)
        return folder, stated

    def _read_all(self, stated: Mapping[str, Fields], options: Options) -> list[Entry]:
        """Reads each file once, and leaves out those that prove to be no recordings."""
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
                if not (path in optional or (is_bare and isinstance(error, NoSignalError))):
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
            if "gesture" not in fields or options.label_column or options.targets:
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
            recording,
            emg=np.empty(0),
            imu=None,
            labels=None,
            groups=groups,
            clocks=(),
            targets=None,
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
            raise min(unclear.values(), key=lambda x: (len(x.columns ^ shared), -len(x.tries[0])))
        for path, one in unclear.items():
            if odd := sorted(one.columns - {PACKED}):
                self._assume(path, Kind.ODD_ELECTRODES, columns=odd)

    def _with_labels_chosen(self, entries: list[Entry]) -> list[Entry]:
        """Chooses between a file's own labels and its gesture in the pattern or the manifest."""
        both = {}
        for entry in entries:
            is_open = not (entry.options.label_column or entry.options.targets)
            if entry.runs and "gesture" in entry.fields and is_open:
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

    def _assume(self, path: str, kind: Kind, **facts: object) -> None:
        self._of_files.append((path, Assumption(kind, **facts)))

    def _merge_assumptions(self) -> None:
        """Adds what was assumed of single files: each once, with the files that it is about."""
        each = self._of_files + [(e.path, x) for e in self.entries for x in e.outline.assumptions]
        # Guesses come before what is said of single channels, since the list may be cut.
        each.sort(key=lambda pair: pair[1].kind in (Kind.FLAT, Kind.RAILED))
        merged: dict[str, tuple[Assumption, list[str]]] = {}
        for path, one in each:
            merged.setdefault(str(one), (one, []))[1].append(path)
        is_alone = len(self._folder.recordings) < 2
        for one, paths in list(merged.values())[:_MOST_NOTES]:
            self.assumptions.add(one.kind, **one.facts, files=[] if is_alone else paths)
        if len(merged) > _MOST_NOTES:
            self.assumptions.add(Kind.MORE_NOTES, count=len(merged) - _MOST_NOTES)

    def _guess_fields(self) -> None:
        labelled = [entry for entry in self.entries if entry.runs is not None]
        if labelled and len(labelled) < len(self.entries):
            bare = next(entry for entry in self.entries if entry.runs is None)
            raise InputError(
                f"{labelled[0].file.name} has a label column, but {bare.file.name} has none. "
                "Add one, or give the gestures in a manifest.csv or with --pattern."
            )
        paths = [entry.path for entry in self.entries]
        guessed = (not labelled and libemg.fields(paths)) or naming.guess(paths, not labelled)
        for entry in self.entries:
            entry.fields = guessed[entry.path]
            if labelled:
                entry.fields.pop("repetition", None)  # a file may hold several
        path, fields = self.entries[0].path, self.entries[0].fields
        if fields and (labelled or "gesture" in fields):
            read = [f"{name} {fields[name]}" for name in naming.FIELDS if name in fields]
            self.assumptions.add(Kind.FIELDS_FROM_PATH, path=path, fields=read)
        elif labelled and not any(entry.outline.groups for entry in labelled):
            self.assumptions.add(Kind.ONE_SESSION)

    def _name_classes(self, files: Sequence[RawFile]) -> dict[str, str]:
        """Gives LibEMG's classes their names. Returns the number of each."""
        names, numbers = libemg.class_names(files), {}
        for entry in self.entries:
            if found := libemg.class_of(entry.path, entry.fields.get("gesture", ""), names):
                entry.fields["gesture"], numbers[found[0]] = found
        if numbers and any(names.values()):
            pairs = [f"{number} is {name}" for name, number in numbers.items()]
            self.assumptions.add(Kind.CLASS_NAMES, pairs=pairs)
        return numbers

    def _common_unit(self) -> str:
        """The unit of most files. Gives each of the others the gain that converts it."""
        stated = [entry for entry in self.entries if entry.outline.unit != NO_UNIT]
        units = {entry.outline.unit: entry.file.name for entry in stated}
        unit = statistics.mode([entry.outline.unit for entry in stated] or [NO_UNIT])
        if len(units) > 1 and not units.keys() <= words.VOLTS.keys():
            said = ", ".join(f"{file} is in {unit}" for unit, file in units.items())
            raise InputError(f"{said}. Export all files in one unit.")
        for entry in stated:
            entry.gain = words.gain(entry.outline.unit, unit)
            entry.mean, entry.variance = entry.mean * entry.gain, entry.variance * entry.gain**2
        if others := [entry.path for entry in stated if entry.gain != 1]:
            self.assumptions.add(Kind.UNIT_CONVERTED, unit=unit, paths=others)
        self._require_one_scale()
        return unit

    def _require_one_scale(self) -> None:
        """Refuses trials of one gesture and person that are hundreds of times apart in size."""
        alike = collections.defaultdict(list)
        for entry in self.entries:
            if level := float(np.sqrt(np.median(entry.variance))):
                key = entry.fields.get("subject"), entry.fields.get("gesture")
                alike[key].append((level, entry.path, entry.outline.unit))
        for levels in alike.values():
            (low, quiet, one), (high, loud, other) = min(levels), max(levels)
            if high > _OTHER_UNIT * low and NO_UNIT in (one, other):
                raise InputError(
                    f"{loud} is {high / low:.0f} times as loud as {quiet}, as if in another unit. "
                    "Name each file's unit in its header, as in `emg1 (mV)`, or remove the odd one."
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
        if silent := [entry.path for entry in self.entries if not entry.outline.rate_hz]:
            self.assumptions.add(Kind.RATE_OF_OTHER_FILES, files=silent)
        return statistics.median_low(e.outline.rate_hz for e in self.entries if e.outline.rate_hz)

    def _align_channels(self) -> None:
        first, name, renamed = self.first, self.entries[0].file.name, []
        for entry in self.entries:
            channels = entry.outline.channels
            if len(channels) != len(first.channels):
                raise InputError(
                    f"{entry.file.name} has {len(channels)} EMG channels ({words.listed(channels)})"
                    f", but {name} has {len(first.channels)}. Choose the same with --emg_columns."
                )
            places = _order(first.channels, channels)
            entry.order = places or list(range(len(channels)))
            renamed += [] if places else [entry.path]
        if renamed:
            path = self.entries[0].path
            self.assumptions.add(Kind.CHANNELS_BY_POSITION, files=renamed, first=path)

    def _common_targets(self) -> tuple[str, ...]:
        ours = self.first.target_names
        for entry in self.entries:
            if _order(ours, theirs := entry.outline.target_names) is None and (
                len(theirs) != len(ours) or not all(name.startswith("column ") for name in theirs)
            ):
                raise InputError(
                    f"{entry.file.name} has the targets {words.listed(theirs)}, but "
                    f"{self.entries[0].file.name} has {words.listed(ours)}. Name them alike."
                )
        return ours

    def _note_copies(self) -> None:
        alike = collections.defaultdict(list)
        for entry in self.entries:
            alike[entry.samples, entry.mean.tobytes(), entry.variance.tobytes()].append(entry.path)
        if copies := [" = ".join(paths) for paths in alike.values() if paths[1:]]:
            self.assumptions.add(Kind.COPIES, groups=copies)


def _order(wanted: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The index of each wanted channel among `names`, or None if those are other channels."""
    ours, theirs = (list(map(words.channel_key, side)) for side in (wanted, names))
    if ours == theirs:
        return list(range(len(ours)))
    is_shuffled = sorted(ours) == sorted(theirs) and len(set(ours)) == len(ours)
    return [theirs.index(name) for name in ours] if is_shuffled else None


def _is_like(entry: Entry, recording: Entry) -> bool:
    is_long = entry.samples >= min(_FEWEST_SAMPLES, recording.samples // 2)
    return is_long and len(entry.mean) == len(recording.mean)


def _runs(file: RawFile, recording: Recording) -> list[Run] | None:
    labels = recording.labels
    if (
        recording.targets is not None
    ):  # which need no labels, but whose rows may be several people's
        labels = np.full(len(recording.emg), ANY_MOVEMENT, object) if recording.groups else None
    if labels is None:
        return None
    columns = {**recording.groups, "gesture": labels}
    changes = np.zeros(len(labels) - 1, bool)
    for values in columns.values():
        moved = np.flatnonzero(values[1:] != values[:-1])
        changes[[at for at in moved if words.key(values[at]) != words.key(values[at + 1])]] = True
    changes[[cut - 1 for cut in recording.cuts]] = True
    edges = np.array([0, *(np.flatnonzero(changes) + 1), len(labels)])
    if np.median(np.diff(edges)[labels[edges[:-1]] != ""]) < 2:
        raise file.refusal(
            "most of its labels last a single sample",
            "Label every row of a gesture and keep the rows in order, or give another "
            "--label_column (or none).",
        )
    return [
        Run(start, stop, {name: x[start] for name, x in columns.items() if x[start]})
        for start, stop in itertools.pairwise(edges.tolist())
    ]
