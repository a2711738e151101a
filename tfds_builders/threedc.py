"""The 3DC armband's data set (Côté-Allard et al., 2019): one text file per trial."""

from collections.abc import Iterator, Sequence

from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import integer_rows

_REPOSITORY = "LibEMG/3DCDataset"
_BLOCKS = ("train", "test")  # five minutes apart, with the band left on
_CYCLES, _CHANNELS = 4, 10
_RING = tuple(range(_CHANNELS))
_NAMES = (
    *("rest", "radial deviation", "wrist flexion", "ulnar deviation", "wrist extension"),
    *("supination", "pronation", "power grip", "open hand", "chuck grip", "pinch grip"),
)


class Threedc(TrialBuilder):
    """3DC: 22 subjects, 11 gestures in 8 repetitions, a ring of 10 at 1 kHz."""

    PATTERN = (
        r"Participant(?P<subject>\d+)/(?P<block>train|test)/EMG/"
        r"3dc_EMG_gesture_(?P<cycle>\d+)_(?P<gesture>\d+)\.txt"
    )
    EXAMPLE = "Participant1/train/EMG/3dc_EMG_gesture_0_0.txt"
    SUBJECTS = 22
    ADDRESS = f"https://raw.githubusercontent.com/{_REPOSITORY}/HEAD/"
    BY_HAND = f"Participant{{subject}}/ of https://github.com/{_REPOSITORY}"
    REMOTE_PATH = "Participant{subject}/{}/EMG/3dc_EMG_gesture_{}_{}.txt"
    REMOTE_VALUES = (_BLOCKS, range(_CYCLES), range(len(_NAMES)))
    SETUP = Setup(1000.0, _CHANNELS, "counts", dict(enumerate(_NAMES)), rings=(_RING,))

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            block, cycle = file.words["block"], file.fields["cycle"]
            if cycle >= _CYCLES:
                raise file.refusal(f"the cycles are 0 to {_CYCLES - 1}", "Rename or remove it.")
            emg, repair = integer_rows(file, _CHANNELS, digits=5)
            if repair:
                path = self.REMOTE_PATH.format(block, cycle, file.fields["gesture"], **file.fields)
                self.note(f"{path}: {repair}.")
            repetition = _CYCLES * _BLOCKS.index(block) + cycle + 1
            yield self.trial(file, emg, session=1, repetition=repetition)
