"""A source's recordings together: what their names say, and their common rate and channels."""

import collections
import statistics
from collections.abc import Sequence

import numpy as np

from emgjax._base.errors import InputError
from emgjax._base.limits import NO_UNIT
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import formats, libemg, manifest, naming, words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.entries import Entry, EntryReader, Watch
from emgjax.io.readers.folders import Folder, is_manifest, path_of
from emgjax.io.readers.naming import Fields
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import RATE_TOLERANCE
from emgjax.io.readers.table import RefusalError

_OTHER_UNIT = 300


class Survey:
    """An entry for each recording of a source, checked against the others. Holds no signal."""

    def __init__(
        self, files: Sequence[RawFile], options: Options, watch: Watch = lambda *_: None
    ) -> None:
        """`watch` sees each file's signals while they are in memory."""
        self.assumptions = Assumptions()
        self.ignored = list(filter(None, map(words.clean, options.ignore_labels.split(","))))
        self._folder, stated = self._stated(files, options)
        reader = EntryReader(self._folder, watch)
        self.entries = reader.read(stated, options)
        self.assumptions += reader.assumptions(self.entries)
        if stated is None and len(self.entries) > 1:
            self._guess_fields()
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

    @property
    def notes(self) -> list[str]:
        """The assumptions as sentences."""
        return list(map(str, self.assumptions))

    def signals(self, entry: Entry) -> tuple[np.ndarray, np.ndarray | None]:
        """EMG and IMU, read again so that only one file is ever in memory."""
        recording = formats.read(entry.file, self._folder, entry.options)
        emg = recording.emg if entry.order == sorted(entry.order) else recording.emg[:, entry.order]
        emg *= np.float32(entry.gain)
        if not self.imu_channels or recording.imu is None:
            return emg, None
        places = _order(self.imu_channels, recording.imu_channels)
        return emg, recording.imu[:, places or slice(None)]

    def _stated(
        self, files: Sequence[RawFile], options: Options
    ) -> tuple[Folder, dict[str, Fields] | None]:
        """The folder, and the fields that a pattern or else the manifests give to each file."""
        manifests = [file for file in files if is_manifest(path_of(file))]
        stated: dict[str, Fields] = {}
        for file in () if options.pattern else manifests:
            every = [path_of(one) for one in files if one not in manifests]
            stated |= manifest.read(file, every, options.encoding, self.assumptions)
        folder = Folder(files, stated)
        paths = [path_of(file) for file in folder.recordings]
        self.assumptions += [] if stated else folder.assumed
        if options.pattern:
            stated = naming.by_pattern(paths, options.pattern)
            if manifests:
                self.assumptions.add(Kind.UNREAD_MANIFEST)
        if stated and (others := [path for path in paths if path not in stated]):
            where = "named like the pattern" if options.pattern else "in the manifest"
            self.assumptions.add(Kind.FILES_NOT_LISTED, where=where, paths=others)
        return folder, stated or None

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
            raise RefusalError(
                f"{known[min(known)]} has {min(known):g} Hz, but {known[max(known)]} has "
                f"{max(known):g} Hz. Resample to one rate, or give --rate_hz if their clocks err.",
                [{"rate_hz": "HZ"}],
            )
        if silent := [entry.path for entry in self.entries if not entry.outline.rate_hz]:
            self.assumptions.add(Kind.RATE_OF_OTHER_FILES, files=silent)
        return statistics.median_low(e.outline.rate_hz for e in self.entries if e.outline.rate_hz)

    def _align_channels(self) -> None:
        first, name, renamed = self.first, self.entries[0].file.name, []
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
            path = self.entries[0].path
            self.assumptions.add(Kind.CHANNELS_BY_POSITION, files=renamed, first=path)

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
