"""Sorts a source's files into recordings, their labels and channel lists, and the rest."""

import collections
import functools
import operator
import posixpath
import re
from collections.abc import Collection, Iterable, Sequence

from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import biosignals, libemg, words
from emgjax.io.readers.assumptions import Assumptions, Kind

MANIFEST = "manifest.csv"
# Folders of recordings in the other formats often hold such files for other purposes.
LATER_ENDINGS = (".xdf", ".c3d", ".xlsx", ".xls", ".ods", ".bin", ".raw", ".log", ".asc")

_NO_RECORDING = re.compile(r"(?:^|/)(?:readme|licen[cs]e|sha256sums)[^/]*$", re.IGNORECASE)
_BIDS = re.compile(r"(?:^|/)sub-[^/]*_(emg|eeg|ieeg)\.\w+$")
_BIDS_COPIES = re.compile(r"(?:^|/)(?:derivatives|sourcedata)/")
_BIDS_TABLE = re.compile(r"(?:^|[/_])(events|channels)\.tsv$")
_LABEL_ENDINGS = (".csv", ".tsv", ".txt", ".npy", ".npz", ".mat")
_LABELS = {
    *("label", "labels", "ann", "annot", "annotation", "annotations", "events", "markers"),
    *("targets", "classes", "stimulus", "restimulus", "groundtruth", "y"),
}
_SIGNALS = {"emg", "semg", "data", "signal", "signals", "raw", "samples", "x"}
_SENSORS = {
    *("imu", "acc", "accel", "accelerometer", "gyro", "gyroscope", "mag", "magnetometer"),
    *("orientation", "quat", "quaternion", "ppg", "eda", "eeg", "ecg", "glove", "kinematics"),
}
_TARGETS = {
    *("target", "targets", "force", "forces", "torque", "torques", "angle", "angles", "joint"),
    *("joints", "glove", "kinematics", "kin", "mocap", "loadcell", "dynamometer", "y"),
}
_DESCRIPTIONS = {
    *("notes", "note", "info", "meta", "metadata", "participants", "subjects", "demographics"),
    *("config", "settings", "protocol", "description", "summary", "results", "impedance"),
    *("channels", "electrodes", "sessions", "scans", "changelog", "overview", "gestures"),
    *_LABELS - {"y"},
}


def path_of(file: RawFile) -> str:
    return file.words["path"]


def is_manifest(path: str) -> bool:
    return posixpath.basename(path).lower() == MANIFEST


class Folder:
    """A source's `recordings`, and the files that belong to each."""

    def __init__(
        self, files: Sequence[RawFile], wanted: Collection[str] = (), targets: str = ""
    ) -> None:
        """`wanted` are the paths in a manifest, which are recordings whatever their names.

        With the flag `targets`, a recording may have a file of those beside it.
        """
        self.assumed = Assumptions()
        self._files = {path_of(file).lower(): file for file in files}
        signal_files = {
            posixpath.join(posixpath.dirname(path), name).lower()
            for path, file in self._files.items()
            if path.endswith(".hea")
            for name in biosignals.signal_files(file.read())
        }
        paths = [
            path
            for path in map(path_of, files)
            if path.lower() not in signal_files and not is_manifest(path)
            if not libemg.is_metadata(path)
            if not _NO_RECORDING.search(path) or not files[1:]
        ]
        self._tables = collections.defaultdict(list)
        for path in filter(_BIDS_TABLE.search, paths):
            self._tables[posixpath.dirname(path).lower()].append(path)
        self._targets = _with_targets(paths, wanted, targets)
        paths = [path for path in paths if path not in self._targets.values()]
        self._labels = _paired([path for path in paths if path not in wanted], paths)
        kept = self._sorted_out([path for path in paths if path not in self._labels.values()])
        kept_or_wanted = {*kept, *wanted}
        self.recordings = [file for file in files if path_of(file) in kept_or_wanted]
        self._numbered = 2 * sum(map(_has_number, kept)) > len(kept)
        self._described = 2 * sum(map(_describes, kept)) > len(kept) + 1  # then it is their name
        self._usual = collections.Counter(map(_ending, kept)).most_common(1)

    def _sorted_out(self, paths: list[str]) -> list[str]:
        """The paths without those of other sensors, and without copies in another format."""

        def without(reason: str, others: Iterable[str]) -> list[str]:
            if len(left := dict.fromkeys(others)) == len(paths):
                return paths
            if left and reason:
                self.assumed.add(Kind.FILES_LEFT_OUT, reason=reason, paths=list(left))
            return [path for path in paths if path not in left]

        if kinds := {path: match[1] for path in paths if (match := _BIDS.search(path))}:
            kind = "emg" if "emg" in kinds.values() else min(kinds.values())
            paths = without("", (p for p in paths if p.endswith(".tsv") and p not in kinds))
            others = (p for p in paths if kinds.get(p) != kind or _BIDS_COPIES.search(p))
            return without(f"No {kind.upper()} recording of this BIDS folder", others)
        has_emg = any("emg" in _near(path) for path in paths)
        plain = {_skeleton(path, ()) for path in paths}
        sensors = (p for p in paths if _near(p) & _SENSORS and "emg" not in _near(p))
        others = (p for p in sensors if has_emg or _skeleton(p, _SENSORS) in plain)
        paths = without("Of another sensor", others)
        earlier = {_stem(path) for path in paths if _ending(path) not in LATER_ENDINGS}
        others = (p for p in paths if _ending(p) in LATER_ENDINGS and _stem(p) in earlier)
        return without("Also there in another format", others)

    def content_beside(self, path: str, name: str) -> bytes | None:
        other = self._files.get(posixpath.join(posixpath.dirname(path), name).lower())
        return other.read() if other else None

    def labels_of(self, path: str) -> RawFile | None:
        paired = self._labels.get(path, "")
        return self.bids_table(path, "events") or self._files.get(paired.lower())

    def targets_of(self, path: str) -> RawFile | None:
        return self._files.get(self._targets.get(path, "").lower())

    def bids_table(self, path: str, kind: str) -> RawFile | None:
        """A recording's nearest BIDS table of this kind whose name has no part foreign to it."""
        folder, name = posixpath.split(path.lower())
        while _BIDS.search(path):
            fitting = [
                table
                for table in self._tables.get(folder, ())
                if table.endswith(f"{kind}.tsv")
                and set(posixpath.basename(table).lower().split("_")[:-1]) <= set(name.split("_"))
            ]
            if fitting:
                return self._files[max(fitting, key=len).lower()]
            if not folder:
                break
            folder = posixpath.dirname(folder)
        return None

    def may_be_a_note(self, path: str) -> bool:
        """Whether a file is left out, rather than refused, if it is unlike the other recordings."""
        is_rare = _ending(path) in LATER_ENDINGS and _ending(path) != self._usual[0][0]
        describes = _describes(path) and not self._described
        # A number in its name makes it a trial that went wrong.
        lacks_number = self._numbered and not _has_number(path)
        return len(self.recordings) > 1 and (is_rare or describes or lacks_number)


def beside(recording: str, names: Sequence[str], targets: str = "") -> list[str]:
    """The names in a recording's folder that may hold its labels or targets, or list channels."""
    if other := _with_targets(names, [recording], targets).get(recording):
        return [other]
    if _BIDS.search(recording):
        return list(filter(_BIDS_TABLE.search, names))
    labels = _paired(names, names).get(recording)
    return [labels] if labels else []


def _stem(path: str) -> str:
    return posixpath.splitext(path)[0]


def _ending(path: str) -> str:
    return posixpath.splitext(path)[1].lower()


def _describes(path: str) -> bool:
    return bool(set(words.spelled(posixpath.basename(_stem(path))).split()) & _DESCRIPTIONS)


def _has_number(path: str) -> bool:
    return bool(re.search(r"\d", posixpath.basename(_stem(path))))


def _tokens(path: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", _stem(path)).lower())


def _near(path: str) -> set[str]:
    """The words in the name of a file and in that of its folder."""
    return set(_tokens("/".join(path.split("/")[-2:])))


def _skeleton(path: str, without: Collection[str]) -> tuple[str, ...]:
    return tuple(token for token in _tokens(path) if token not in without)


def _with_targets(paths: Sequence[str], wanted: Collection[str], flag: str) -> dict[str, str]:
    """Each recording's file of targets, whose path differs only by a word like "force"."""
    named = _TARGETS | set(re.findall(r"[^\W\d_]+", flag.lower()))
    skeletons, found = collections.defaultdict(list), dict[str, str]()
    for path in paths if flag else ():
        skeletons[_skeleton(path, named | _SIGNALS)].append(path)
    for alike in skeletons.values():
        said = {path: collections.Counter(_tokens(path)) for path in alike}
        common = functools.reduce(operator.and_, said.values())
        own = [p for p in alike if named & set(said[p] - common) and p not in wanted]
        if len(own) == 1:
            found |= {path: own[0] for path in alike if path != own[0]}
    return found


def _paired(candidates: Sequence[str], paths: Sequence[str]) -> dict[str, str]:
    """Each recording's label file, whose path differs only by a word like "labels"."""
    skeletons, free = collections.defaultdict(list), set(candidates)
    for path in paths:
        skeletons[_skeleton(path, _LABELS | _SIGNALS)].append(path)
    found: dict[str, str] = {}
    for alike in skeletons.values():
        said = {path: set(_tokens(path)) for path in alike}
        common = set.intersection(*said.values())
        labels = [path for path in alike if (said[path] - common) & _LABELS and path in free]
        if len(labels) == 1 and _ending(labels[0]) in _LABEL_ENDINGS:
            found |= {path: labels[0] for path in alike if path != labels[0]}
    # Among gestures, x_1 and y_1 are letters of a sign language.
    is_all = len(found) + len(set(found.values())) >= sum(map(_has_number, paths))
    return {
        path: own
        for path, own in found.items()
        if set(_tokens(own)) & (_LABELS - {"y"})
        or (is_all and ("X" in path or not _has_number(path)))
    }
