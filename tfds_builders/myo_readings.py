"""The Myo readings of aljazfrancic and contributors: one uninterrupted minute per gesture."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from emgjax._base.console import spans
from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import integer_rows

_REPOSITORY = "https://github.com/aljazfrancic/myo-readings-dataset"
_NAMES = (
    *("rest", "flexion", "extension", "radial deviation", "ulnar deviation"),
    *("pronation", "supination", "fist"),
)
_CHANNELS, _HOLDS = 8, 6
_RING = tuple(range(_CHANNELS))
_LATE = 200  # samples. The label is the cue, and the arm takes up to a second to follow it.
_GLITCH = 5  # samples. A garbled line that happens to parse must not cut a hold in two.


class MyoReadings(TrialBuilder):
    """Myo readings: 38 people, most in 3 sessions, 8 gestures, a ring of 8 at 200 Hz."""

    PATTERN = r"(?<!_left_hand/)(?P<subject>\d{5})-(?P<session>\d+)/(?P<gesture>[0-7])\.txt"
    EXAMPLE = "_readings_right_hand/12345-1/0.txt"
    ADDRESS = f"{_REPOSITORY}/archive/"
    BY_HAND = f"_readings_right_hand/ of {_REPOSITORY}"
    ONE_DOWNLOAD = True
    REMOTE_PATH = "HEAD.zip"
    SETUP = Setup(200.0, _CHANNELS, "counts", dict(enumerate(_NAMES)), rings=(_RING,))

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            subject, session, gesture = (file.fields[k] for k in ("subject", "session", "gesture"))
            name = f"{subject:05}-{session}/{gesture}.txt"
            rows, repair = integer_rows(file, _CHANNELS + 1, digits=3)
            if repair:
                self.note(f"{name}: {repair}.")
            first = 0
            for number, (start, stop) in enumerate(self._holds(name, gesture, rows[:, -1]), 1):
                if stop - start <= _LATE:
                    self.note(f"{name}: hold {number} ends within a second, and is left out.")
                    continue
                emg = rows[first:stop, :_CHANNELS]
                yield Trial(subject, session, gesture, number, emg, start + _LATE - first)
                first = stop

    def _holds(self, name: str, gesture: int, labels: np.ndarray) -> list[list[int]]:
        """Returns each hold's start and stop. Rest has no cues, and is cut where they would be."""
        labels = scipy.ndimage.median_filter(labels, 2 * _GLITCH + 1, mode="nearest")
        cued = set(np.unique(labels).tolist()) - {0}
        if not gesture and not cued:
            edges = np.linspace(0, len(labels), 2 * _HOLDS + 1, dtype=int)
            return edges[1:].reshape(-1, 2).tolist()
        said = f"{name}: its labels say gesture {spans(cued) or 0}, against its name."
        if not gesture or len(cued) != 1:
            self.note(f"{said} It is left out.")
            return []
        if cued != {gesture}:
            self.note(f"{said} Its holds are taken for gesture {gesture}.")
        return np.flatnonzero(np.diff(labels != 0, prepend=0, append=0)).reshape(-1, 2).tolist()
