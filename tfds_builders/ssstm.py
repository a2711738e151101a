"""The SS-STM data set of Kanoga, Hoshino and Asoh (2021): one CSV file per trial."""

from collections.abc import Iterator, Sequence

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.kanoga import Kanoga
from emgjax.tfds_builders.myo_readings import MyoReadings
from emgjax.tfds_builders.published import decimal_rows

_REPOSITORY = "Suguru55/SS-STM_for_MyoDatasets"
_SHAPE = (1000, 8)
_ONSET = 400  # samples. The arm rests for about the first 1.8 s of a file, and then holds.
_FULL_SCALE = 128  # counts, which the files hold as 1
# M1, rest, is gesture 0. The single motions are those of the Myo readings, in the same order.
_NAMES = dict(enumerate(Kanoga.SETUP.gestures.values())) | MyoReadings.SETUP.gestures


class Ssstm(TrialBuilder):
    """SS-STM: 25 subjects, 22 gestures in 5 repetitions, a ring of 8 at 200 Hz."""

    PATTERN = r"sub(?P<subject>\d+)/M(?P<motion>\d+)T(?P<repetition>\d+)\.csv"
    EXAMPLE = "sub1/M1T1.csv"
    SUBJECTS = 25
    ADDRESS = f"https://raw.githubusercontent.com/{_REPOSITORY}/HEAD/"
    BY_HAND = f"data/sub{{subject}}/ of https://github.com/{_REPOSITORY}"
    REMOTE_PATH = "data/sub{subject}/M{}T{}.csv"
    REMOTE_VALUES = (range(1, len(_NAMES) + 1), range(1, 6))
    SETUP = Setup(200.0, 8, "counts", _NAMES, rings=(tuple(range(8)),))

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            if (motion := file.fields["motion"]) - 1 not in _NAMES:
                raise file.refusal(f"the motions are 1 to {len(_NAMES)}", "Rename or remove it.")
            emg = decimal_rows(file, _SHAPE)
            if abs(emg).max() > 1:
                raise file.refusal("it holds values outside -1 to 1")
            counts = (emg * _FULL_SCALE).round()
            yield self.trial(file, counts, session=1, gesture=motion - 1, onset=_ONSET)
