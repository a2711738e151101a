"""The long-term data set of Kanoga, Kanemura and Asoh (2020): one CSV file per trial."""

from collections.abc import Iterator, Sequence

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import decimal_rows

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
            yield self.trial(file, decimal_rows(file, _SHAPE))
