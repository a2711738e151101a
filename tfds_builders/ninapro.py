"""NinaPro DB1 to DB5 and DB7: one MAT file per subject and exercise."""

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import PurePosixPath
from typing import ClassVar

import numpy as np
import tensorflow_datasets as tfds

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import load_mat, matrix


@dataclasses.dataclass(frozen=True)
class Exercise:
    letter: str  # the name that NinaPro's papers give it
    labels: range  # as they stand in the file
    offset: int = 0  # added to make them unique in the data set


_RESTARTING = (
    Exercise("A", range(1, 13)),
    Exercise("B", range(1, 18), offset=12),
    Exercise("C", range(1, 24), offset=29),
)
_CONTINUING = (
    Exercise("B", range(1, 18)),
    Exercise("C", range(18, 41)),
    Exercise("D", range(41, 50)),
)
# An older release of exercise D labels the force patterns with these codes.
_FORCE_CODES = (1, 2, 4, 6, 8, 9, 16, 32, 40)
# DB2's labels end up to 136 ms before or after its signal. Far more means a damaged file.
_MAX_LENGTH_GAP_MS = 500
_VARIABLES = ("emg", "acc", "glove", "restimulus", "rerepetition", "stimulus", "repetition")
_OTHER_DATABASE = "Check that the file belongs to this database: several share their file names."


class _Ninapro(TrialBuilder):
    # Subject and exercise come from the name, since the variables for them are often wrong.
    PATTERN = r"S(?P<subject>\d+)_(?:A1_E(?P<exercise>\d)|E(?P<exercise_>\d)_A1)\.mat"
    EXAMPLE = "S1_E1_A1.mat"
    ADDRESS = "https://ninapro.hevs.ch/files/"
    UNINTERRUPTED = True
    SHARD_BY = ("subject", "exercise")
    VERSION, TARGETS = tfds.core.Version("1.1.0"), "glove"  # which 1.0.0 lacks

    RATE_HZ: ClassVar[float] = 2000.0
    CHANNELS: ClassVar[int] = 12
    UNIT: ClassVar[str] = "V"
    IMU_CHANNELS: ClassVar[int] = 36
    GLOVE_SENSORS: ClassVar[int] = 22
    RINGS: ClassVar[int] = 1
    REPETITIONS: ClassVar[int] = 6
    EXERCISES: ClassVar[tuple[Exercise, ...]] = _CONTINUING
    EITHER_NUMBERING: ClassVar[bool] = False  # where copies differ in whether labels restart

    @classmethod
    def by_hand(cls, subject: int) -> str:
        return cls.ADDRESS + cls.REMOTE_PATH.format(subject=subject)

    def expected_gestures(self, recorded: set[int]) -> Collection[int]:
        """Returns all gestures of each exercise that some subject has a file of."""
        exercises = ({label + each.offset for label in each.labels} for each in self.EXERCISES)
        return {gesture for gestures in exercises if gestures & recorded for gesture in gestures}

    def setup(self) -> Setup:
        gestures = {
            label + exercise.offset: f"{exercise.letter}{number}"
            for exercise in self.EXERCISES
            for number, label in enumerate(exercise.labels, 1)
        }
        rings = tuple(tuple(range(8 * ring, 8 * ring + 8)) for ring in range(self.RINGS))
        signal = self.RATE_HZ, self.CHANNELS, self.UNIT
        sensors = tuple(f"glove{number + 1}" for number in range(self.GLOVE_SENSORS))
        return Setup(*signal, gestures, rings, self.IMU_CHANNELS, targets=sensors)

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        (file,) = files
        if not 1 <= file.fields["exercise"] <= len(self.EXERCISES):
            cause = f"{self.name} has no exercise {file.fields['exercise']}"
            raise file.refusal(cause, _OTHER_DATABASE)
        exercise = self.EXERCISES[file.fields["exercise"] - 1]
        loaded = load_mat(file, optional=_VARIABLES)
        stored = loaded.pop("glove", None)  # in which values may be missing
        variables = {name: matrix(file, name, value) for name, value in loaded.items()}
        emg, imu = self._signals(file, variables)
        labels, repetitions = self._labels(file, variables, exercise)
        end = self._common_length(file, emg=emg, acc=imu, labels=labels, repetitions=repetitions)
        glove = self._glove(file, stored, end)

        edges = [0, *(np.flatnonzero(np.diff(labels[:end])) + 1).tolist(), end]
        rest_start = 0
        for start, stop in itertools.pairwise(edges):
            if not labels[start]:
                continue
            # Only the movement says which repetition it is: rest carries 0 or the next number.
            numbers = repetitions[start:stop]
            numbers = numbers[(numbers >= 1) & (numbers <= self.REPETITIONS)]
            if not len(numbers):
                raise file.refusal(
                    f"the movement at sample {start} has no repetition number "
                    f"from 1 to {self.REPETITIONS}"
                )
            yield Trial(
                subject=file.fields["subject"],
                session=1,
                gesture=int(labels[start]) + exercise.offset,
                repetition=int(np.bincount(numbers).argmax()),
                emg=emg[rest_start:stop],
                onset=start - rest_start,
                imu=None if imu is None else imu[rest_start:stop],
                targets=None if glove is None else glove[rest_start:stop],
            )
            rest_start = stop
        if not rest_start:
            raise file.refusal("no movement is labelled in it")

    def _signals(
        self, file: RawFile, variables: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if "emg" not in variables:
            raise file.refusal("it has no variable `emg`, so it is cut short or not from NinaPro")
        for name, expected in {"emg": self.CHANNELS, "acc": self.IMU_CHANNELS}.items():
            signal = variables.get(name)
            found = 0 if signal is None else signal.shape[1]
            if found != expected:
                cause = f"`{name}` has {found} channels, but {self.name} has {expected}"
                raise file.refusal(cause, _OTHER_DATABASE)
        return variables["emg"], variables.get("acc")

    def _glove(self, file: RawFile, stored: np.ndarray | None, samples: int) -> np.ndarray | None:
        """Returns the glove's sensors, with NaN where the file has none, as for force patterns."""
        if not self.GLOVE_SENSORS:
            return None
        glove = np.full((samples, self.GLOVE_SENSORS), np.nan, np.float32)
        if stored is not None and stored.shape[1:] == (self.GLOVE_SENSORS,):
            glove[: len(stored)] = stored[:samples]
        elif stored is not None and stored.size:
            self.note(
                f"The glove in {_base_name(file)} does not have {self.GLOVE_SENSORS} sensors, so "
                "it counts as missing."
            )
        return np.where(np.isfinite(glove), glove, np.nan)

    def _labels(
        self, file: RawFile, variables: dict[str, np.ndarray], exercise: Exercise
    ) -> tuple[np.ndarray, np.ndarray]:
        columns = {k: v.ravel().astype(int) for k, v in variables.items() if min(v.shape) == 1}
        if "restimulus" in columns and "rerepetition" in columns:
            labels, repetitions = columns["restimulus"], columns["rerepetition"]
        elif exercise.letter == "D" and "stimulus" in columns:
            labels = columns["stimulus"]
            repetitions = columns["repetition"] if "repetition" in columns else _count_runs(labels)
            self.note(f"{_base_name(file)} has no `restimulus`, so its cues serve as labels.")
        else:
            raise file.refusal("`restimulus` or `rerepetition` is missing, as in a file cut short")
        if exercise.letter == "D" and np.isin(labels, (0, *_FORCE_CODES)).all():
            labels = np.select([labels == code for code in _FORCE_CODES], list(exercise.labels))
        if exercise.offset and self.EITHER_NUMBERING and _numbered_onward(labels, exercise):
            labels = np.where(labels > 0, labels - exercise.offset, 0)
            self.note(f"{_base_name(file)} numbers its gestures on from the exercise before.")
        if strays := set(np.unique(labels).tolist()) - {0, *exercise.labels}:
            raise file.refusal(
                f"it holds the label {min(strays)}, but this exercise of {self.name} has "
                f"{exercise.labels[0]} to {exercise.labels[-1]}",
                _OTHER_DATABASE,
            )
        return labels, repetitions

    def _common_length(self, file: RawFile, **arrays: np.ndarray | None) -> int:
        lengths = {name: len(array) for name, array in arrays.items() if array is not None}
        shortest, gap = min(lengths.values()), max(lengths.values()) - min(lengths.values())
        if gap > _MAX_LENGTH_GAP_MS * self.RATE_HZ / 1000:
            listed = ", ".join(f"{name} {length}" for name, length in lengths.items())
            raise file.refusal(f"its lengths are too far apart to align ({listed} samples)")
        if gap:
            self.note(
                f"In {_base_name(file)}, signals and labels differ in length by {gap} samples, "
                "and were cut to the shortest."
            )
        return shortest


def _numbered_onward(labels: np.ndarray, exercise: Exercise) -> bool:
    """Whether labels continue the exercise before. False if they could as well restart."""
    moving = labels[labels > 0]
    return labels.max() > exercise.labels[-1] and moving.min() > exercise.offset


def _count_runs(labels: np.ndarray) -> np.ndarray:
    """Numbers each label's runs from 1."""
    counts = np.zeros_like(labels)
    for label in np.unique(labels[labels > 0]):
        inside = labels == label
        counts[inside] = np.cumsum(np.diff(inside.astype(int), prepend=0) == 1)[inside]
    return counts


def _base_name(file: RawFile) -> str:
    return PurePosixPath(file.name).name


class NinaproDb1(_Ninapro):
    """NinaPro DB1: 27 subjects, 52 gestures, 10 envelope channels at 100 Hz."""

    EXAMPLE = "S1_A1_E1.mat"
    SUBJECTS, REMOTE_PATH = 27, "DB1/Preprocessed/s{subject}.zip"
    RATE_HZ, CHANNELS, IMU_CHANNELS, REPETITIONS = 100.0, 10, 0, 10
    EXERCISES = _RESTARTING


class NinaproDb2(_Ninapro):
    """NinaPro DB2: 40 subjects, 49 gestures, 12 channels at 2 kHz, accelerometers."""

    SUBJECTS, REMOTE_PATH = 40, "DB2_Preproc/DB2_s{subject}.zip"


class NinaproDb3(_Ninapro):
    """NinaPro DB3: 11 amputees, 49 gestures, 12 channels at 2 kHz, accelerometers."""

    SUBJECTS, REMOTE_PATH = 11, "db3_Preproc/s{subject}_0.zip"


class NinaproDb4(_Ninapro):
    """NinaPro DB4: 10 subjects, 52 gestures, 12 channels at 2 kHz."""

    SUBJECTS, REMOTE_PATH = 10, "DB4_Preproc/s{subject}.zip"
    UNIT, IMU_CHANNELS, GLOVE_SENSORS = "a.u.", 0, 0
    EXERCISES, EITHER_NUMBERING = _RESTARTING, True


class NinaproDb5(_Ninapro):
    """NinaPro DB5: 10 subjects, 52 gestures, two rings of 8 at 200 Hz, an accelerometer."""

    SUBJECTS, REMOTE_PATH = 10, "DB5_Preproc/s{subject}.zip"
    RATE_HZ, CHANNELS, UNIT, IMU_CHANNELS, RINGS = 200.0, 16, "counts", 3, 2
    EXERCISES = _RESTARTING


class NinaproDb7(_Ninapro):
    """NinaPro DB7: 22 subjects, 40 gestures, 12 channels at 2 kHz, accelerometers."""

    SUBJECTS, REMOTE_PATH = 22, "DB7_Preproc/Subject_{subject}.zip"
    EXERCISES, GLOVE_SENSORS = _CONTINUING[:2], 18
