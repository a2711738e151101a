"""The long-term data set of Kanoga, Kanemura and Asoh (2020): one CSV file per trial."""

from collections.abc import Iterator, Sequence

import numpy as np

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile

_REPOSITORY = "Suguru55/Wearable_Sensor_Long-term_sEMG_Dataset"
_SHAPE = (300, 8)
_WRIST = ("flexion", "extension", "radial", "ulnar")
_TURNS = ("pronation", "supination")
_NAMES = (
    "rest",
    *_WRIST,
    *_TURNS,
    "close",
    *(f"{turn} + {wrist}" for turn in _TURNS for wrist in _WRIST),
    *(f"close + {motion}" for motion in _WRIST + _TURNS),
)


class Kanoga(TrialBuilder):
    """Kanoga long-term: 5 subjects on 30 days, 22 gestures, a ring of 8 at 200 Hz."""

    PATTERN = (
        r"sub(?P<subject>\d+)/(?:[^/]+/)*"
        r"D(?P<session>\d+)M(?P<gesture>\d+)T(?P<repetition>\d+)\.csv"
    )
    EXAMPLE = "sub1/day1/D1M1T1.csv"
    SUBJECTS = 5
    ADDRESS = f"https://raw.githubusercontent.com/{_REPOSITORY}/HEAD/"
    BY_HAND = f"data/sub{{subject}}/ of https://github.com/{_REPOSITORY}"
    REMOTE_PATH = "data/sub{subject}/day{0}/D{0}M{1}T{2}.csv"
    REMOTE_VALUES = (range(1, 31), range(1, len(_NAMES) + 1), range(1, 5))
    SETUP = Setup(200.0, 8, "a.u.", dict(enumerate(_NAMES, 1)), rings=(tuple(range(8)),))

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            try:
                lines = file.read().decode("utf-8-sig").split()
                emg = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, 0))
            except ValueError as error:
                cause = f"it is cut short or not a table of numbers ({str(error).split(';')[0]})"
                raise file.refusal(cause) from error
            if emg.shape != _SHAPE:
                cause = "it has {} rows of {} values, but a trial has {} of {}"
                raise file.refusal(cause.format(*emg.shape, *_SHAPE))
            if not np.isfinite(emg).all():
                raise file.refusal("it holds values that are NaN or infinite")
            yield self.trial(file, emg)
