"""Sorts a source's files into recordings, their labels and channel lists, and the rest."""

import collections
import posixpath
import re
from collections.abc import Callable, Collection, Sequence

from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import biosignals, libemg, words

MANIFEST = "manifest.csv"
# Folders of recordings in the other formats often hold such files for other purposes.
LATER_ENDINGS = (".xdf", ".c3d", ".xlsx", ".xls", ".ods", ".bin", ".raw", ".log", ".asc")

_NO_RECORDING = re.compile(r"(?:^|/)(?:readme|licen[cs]e|sha256sums)[^/]*$", re.IGNORECASE)
_BIDS = re.compile(r"(?:^|/)sub-[^/]*_(emg|eeg|ieeg)\.\w+$")
_BIDS_COPIES = re.compile(r"(?:^|/)(?:derivatives|sourcedata)/")
_BIDS_TABLE = re.compile(r"(?:^|[/_])(events|channels)\.tsv$")
_LABELS = {
    *("label", "labels", "ann", "annot", "annotation", "annotations", "events", "markers"),
    *("targets", "classes", "stimulus", "restimulus", "groundtruth", "y"),
}
_SIGNALS = {"emg", "semg", "data", "signal", "signals", "raw", "samples", "x"}
_SENSORS = {
    *("imu", "acc", "accel", "accelerometer", "gyro", "gyroscope", "mag", "magnetometer"),
    *("orientation", "quat", "quaternion", "ppg", "eda", "eeg", "ecg", "glove", "kinematics"),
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
    """`wanted` are the paths that a manifest lists, which are recordings whatever their names."""

    def __init__(self, files: Sequence[RawFile], wanted: Collection[str] = ()) -> None:
        self.notes: list[str] = []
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
        self._labels = _paired([path for path in paths if path not in wanted], paths)
        kept = self._sorted_out([path for path in paths if path not in self._labels.values()])
        kept_or_wanted = {*kept, *wanted}
        self.recordings = [file for file in files if path_of(file) in kept_or_wanted]
        self._numbered = 2 * sum(map(_has_number, kept)) > len(kept)
        self._described = 2 * sum(map(_describes, kept)) > len(kept) + 1  # then it is their name
        self._usual = collections.Counter(map(_ending, kept)).most_common(1)

    def _sorted_out(self, paths: list[str]) -> list[str]:
        def without(reason: str, is_other: Callable[[str], object]) -> list[str]:
            others = dict.fromkeys(filter(is_other, paths))
            if len(others) == len(paths):
                return paths
            self.notes += (
                [f"{reason}, and left out: {words.listed(others, 3)}."] if others and reason else []
            )
            return [path for path in paths if path not in others]

        if kinds := {match[1] for match in map(_BIDS.search, paths) if match}:
            kind = "emg" if "emg" in kinds else min(kinds)
            paths = without("", lambda path: path.endswith(".tsv") and not _BIDS.search(path))
            return (
                without(
                    f"No {kind.upper()} recording of this BIDS folder",
                    lambda path: (
                        not (match := _BIDS.search(path))
                        or match[1] != kind
                        or _BIDS_COPIES.search(path)
                    ),
                )
                if not all(map(_BIDS_COPIES.search, paths))
                else paths
            )
        has_emg = any("emg" in _near(path) for path in paths)
        plain = {_skeleton(path, ()) for path in paths}
        paths = without(
            "Of another sensor",
            lambda path: (
                (said := _near(path)) & _SENSORS
                and "emg" not in said
                and (has_emg or _skeleton(path, _SENSORS) in plain)
            ),
        )
        earlier = {_stem(path) for path in paths if _ending(path) not in LATER_ENDINGS}
        return without(
            "Also there in another format",
            lambda path: _ending(path) in LATER_ENDINGS and _stem(path) in earlier,
        )

    def content_beside(self, path: str, name: str) -> bytes | None:
        other = self._files.get(posixpath.join(posixpath.dirname(path), name).lower())
        return other.read() if other else None

    def labels_of(self, path: str) -> RawFile | None:
        paired = self._labels.get(path, "")
        return self.bids_table(path, "events") or self._files.get(paired.lower())

    def bids_table(self, path: str, kind: str) -> RawFile | None:
        """The nearest, in its folder or above, whose name has only parts that its own has."""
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
        """Whether it is left out, rather than refused, if it is no recording like the others."""
        is_rare = _ending(path) in LATER_ENDINGS and _ending(path) != self._usual[0][0]
        describes = _describes(path) and not self._described
        # A number in its name makes it a trial that went wrong.
        return bool(
            self.recordings[1:]
            and (is_rare or describes or (self._numbered and not _has_number(path)))
        )


def beside(recording: str, names: Sequence[str]) -> list[str]:
    """Those of the files in its folder that may hold a recording's labels or list its channels."""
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
    """The words of its name and of its folder's."""
    return set(_tokens("/".join(path.split("/")[-2:])))


def _skeleton(path: str, without: Collection[str]) -> tuple[str, ...]:
    return tuple(token for token in _tokens(path) if token not in without)


def _paired(candidates: Sequence[str], paths: Sequence[str]) -> dict[str, str]:
    """For a recording, the file whose path differs from its own by a word like labels."""
    skeletons, free = collections.defaultdict(list), set(candidates)
    for path in paths:
        skeletons[_skeleton(path, _LABELS | _SIGNALS)].append(path)
    found: dict[str, str] = {}
    for alike in skeletons.values():
        said = {path: set(_tokens(path)) for path in alike}
        common = set.intersection(*said.values())
        labels = [path for path in alike if (said[path] - common) & _LABELS and path in free]
        if len(labels) == 1 and _ending(labels[0]) in (
            ".csv",
            ".tsv",
            ".txt",
            ".npy",
            ".npz",
            ".mat",
        ):
            found |= {path: labels[0] for path in alike if path != labels[0]}
    # Among gestures, x_1 and y_1 are letters of a sign language.
    is_all = len(found) + len(set(found.values())) >= sum(map(_has_number, paths))
    return {
        path: own
        for path, own in found.items()
        if set(_tokens(own)) & (_LABELS - {"y"})
        or (is_all and ("X" in path or not _has_number(path)))
    }
