"""The limb position recordings of LibEMG's MyoDisCo data set: one CSV file per trial."""

from collections.abc import Iterator, Sequence

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import integer_rows

_REPOSITORY = "LibEMG/MyoDisCo"
_NAMES = (
    *("rest", "flexion", "extension", "fist", "open hand"),
    *("double tap", "finger gun", "point", "snap", "thumbs up"),
)
_CLASSES = (
    *("double tap", "extension", "finger gun", "flexion", "fist"),
    *("open hand", "point", "snap", "thumbs up", "rest"),
)
_GESTURES = dict(enumerate(map(_NAMES.index, _CLASSES)))


class Myodisco(TrialBuilder):
    """MyoDisCo: 14 subjects in 4 arm positions, 10 brief gestures, a ring of 8 at 200 Hz."""

    PATTERN = (
        r"S(?P<subject>\d+)/positions/(?P<session>[1-4])/"
        r"R_(?P<repetition>\d+)_C_(?P<class>\d+)_EMG\.csv"
    )
    EXAMPLE = "S1/positions/1/R_0_C_0_EMG.csv"
    SUBJECTS = 14
    ADDRESS = f"https://raw.githubusercontent.com/{_REPOSITORY}/HEAD/"
    BY_HAND = f"S{{subject}}/positions/ of https://github.com/{_REPOSITORY}"
    REMOTE_PATH = "S{subject}/positions/{}/R_{}_C_{}_EMG.csv"
    REMOTE_VALUES = (range(1, 5), range(5), range(len(_CLASSES)))
    SETUP = Setup(200.0, 8, "counts", dict(enumerate(_NAMES)), rings=(tuple(range(8)),))

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            session, repetition, number = (
                file.fields[k] for k in ("session", "repetition", "class")
            )
            emg, repair = integer_rows(file, self.SETUP.channels, digits=3)
            if repair:
                path = self.REMOTE_PATH.format(session, repetition, number, **file.fields)
                self.note(f"{path}: {repair}.")
            numbers = {"gesture": _GESTURES.get(number), "repetition": repetition + 1}
            yield self.trial(file, emg, **numbers, conditions={"position": str(session)})
