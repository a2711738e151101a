"""The electrode shift recordings of LibEMG's CIIL data set: one CSV file per trial."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.download import Remote, Server
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import integer_rows

_REPOSITORY = "LibEMG/CIILData"
_REPETITIONS = {"training": 5} | {f"trial_{shift}": 2 for shift in range(1, 5)}
_NAMES = ("rest", "flexion", "extension", "fist", "open hand")
# By the files' metadata.json. LibEMG's loader swaps the last two.
_CLASSES = ("fist", "open hand", "rest", "extension", "flexion")
_GESTURES = dict(enumerate(map(_NAMES.index, _CLASSES)))


class Ciil(TrialBuilder):
    """CIIL: 21 subjects before and after 4 electrode shifts, 5 gestures, a ring of 8 at 200 Hz."""

    PATTERN = (
        r"subject(?P<subject>\d+)/(?P<folder>training|trial_[1-4])/"
        r"R_(?P<repetition>\d+)_C_(?P<class>\d+)\.csv"
    )
    EXAMPLE = "subject0/training/R_0_C_0.csv"
    SUBJECTS = 21
    ADDRESS = f"https://raw.githubusercontent.com/{_REPOSITORY}/HEAD/"
    BY_HAND = f"ElectrodeShift/subject{{subject}}/ of https://github.com/{_REPOSITORY}"
    SETUP = Setup(200.0, 8, "counts", dict(enumerate(_NAMES)), rings=(tuple(range(8)),))

    @classmethod
    def subject_of(cls, file: RawFile) -> int:
        return file.fields["subject"] + 1

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        return [
            Remote(f"ElectrodeShift/subject{subject - 1}/{folder}/R_{repetition}_C_{number}.csv")
            for folder, count in _REPETITIONS.items()
            for repetition in range(count)
            for number in _GESTURES
        ]

    @classmethod
    def by_hand(cls, subject: int) -> str:
        return super().by_hand(subject - 1)

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            emg, repair = integer_rows(file, self.SETUP.channels, digits=3)
            if repair:
                name = "subject{subject}/{folder}/R_{repetition}_C_{class}.csv"
                self.note(f"{name.format(**file.fields, **file.words)}: {repair}.")
            yield self.trial(
                file,
                emg,
                subject=self.subject_of(file),
                session=list(_REPETITIONS).index(file.words["folder"]) + 1,
                gesture=_GESTURES.get(file.fields["class"]),
                repetition=file.fields["repetition"] + 1,
                conditions={"shift": file.words["folder"]},
            )
