"""The 3DC armband's data set (Côté-Allard et al., 2019): one text file per trial."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emgjax.data.records.builder import Shard, TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.download import Remote, Server
from emgjax.io.fetching.source import RawFile, grouped
from emgjax.io.readers.integer_tables import integer_rows

_REPOSITORY = "LibEMG/3DCDataset"
_BLOCKS = ("train", "test")  # five minutes apart, with the band left on
_CYCLES, _CHANNELS = 4, 10
_NAMES = (
    *("rest", "radial deviation", "wrist flexion", "ulnar deviation", "wrist extension"),
    *("supination", "pronation", "power grip", "open hand", "chuck grip", "pinch grip"),
)
_PATH = "Participant{}/{}/EMG/3dc_EMG_gesture_{}_{}.txt"


class Threedc(TrialBuilder):
    """3DC: 22 subjects, 11 gestures in 8 repetitions, a ring of 10 at 1 kHz."""

    PATTERN = (
        r"Participant(?P<subject>\d+)/(?P<block>train|test)/EMG/"
        r"3dc_EMG_gesture_(?P<cycle>\d+)_(?P<gesture>\d+)\.txt"
    )
    EXAMPLE = _PATH.format(1, "train", 0, 0)
    SUBJECTS = 22
    ADDRESS = f"https://raw.githubusercontent.com/{_REPOSITORY}/HEAD/"
    BY_HAND = f"Participant{{subject}}/ of https://github.com/{_REPOSITORY}"

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        trials = itertools.product(_BLOCKS, range(_CYCLES), range(len(_NAMES)))
        return [Remote(_PATH.format(subject, *trial)) for trial in trials]

    def setup(self) -> Setup:
        ring = tuple(range(_CHANNELS))
        return Setup(1000.0, _CHANNELS, "counts", dict(enumerate(_NAMES)), rings=(ring,))

    def shards(self) -> Sequence[Shard]:
        return [functools.partial(self._trials, files) for files in grouped(self.files, "subject")]

    def _trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            subject, cycle, gesture = (file.fields[key] for key in ("subject", "cycle", "gesture"))
            if cycle >= _CYCLES or gesture >= len(_NAMES):
                cause = f"the cycles are 0 to {_CYCLES - 1}, the gestures 0 to {len(_NAMES) - 1}"
                raise file.refusal(cause, "Rename or remove it.")
            block = file.words["block"]
            emg, repair = integer_rows(file, _CHANNELS, digits=5)
            if repair:
                self.note(f"{_PATH.format(subject, block, cycle, gesture)}: {repair}.")
            yield Trial(subject, 1, gesture, _CYCLES * _BLOCKS.index(block) + cycle + 1, emg)
