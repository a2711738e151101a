"""The flexible array of Moin et al. (2018): one MAT file per round of all gestures."""

from collections.abc import Iterator, Sequence

import numpy as np

from emgjax.data.records.builder import TrialBuilder, as_grid
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import load_mat, matrix

_SESSIONS = ("1Train", "1Test", "2Test", "3Train", "3Test")  # in the order of recording
_NAMES = ("rest", "fist", "raise", "lower", "open")
_CHANNELS = 64
# In samples, at 1 kHz. The first and the last second of a hold contain the change of gesture.
_HOLD, _LEAD_IN, _MOVEMENT = 5000, 1000, 3000
# Each half of the array is wired outwards from the middle, as the authors' arraymap.mat has it.
_WIRING = np.vstack([np.arange(32).reshape(8, 4)[::-1], np.arange(63, 31, -1).reshape(8, 4)])


class Flexemg(TrialBuilder):
    """flexemg: 3 subjects in 5 sessions, 5 gestures, a grid of 16 x 4 at 1 kHz."""

    PATTERN = (
        rf"(?P<subject>\d+)-Session(?P<session>{'|'.join(_SESSIONS)})/"
        r"\d+-(?P<repetition>\d+)\.mat"
    )
    EXAMPLE = "001-Session1Train/001-001.mat"
    SUBJECTS = 3
    ADDRESS = "https://raw.githubusercontent.com/a-moin/flexemg/HEAD/"
    BY_HAND = "data/{subject:03}-Session*/ of https://github.com/a-moin/flexemg"
    REMOTE_PATH = "data/{subject:03}-Session{}/{subject:03}-{:03}.mat"
    REMOTE_VALUES = (_SESSIONS, range(1, 11))
    SETUP = Setup(1000.0, _CHANNELS, "mV", dict(enumerate(_NAMES)), grids=(as_grid(_WIRING),))

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            session = [name.lower() for name in _SESSIONS].index(file.words["session"]) + 1
            variables = load_mat(file, required=("raw", "p"))
            raw = matrix(file, "raw", variables["raw"], columns=96)
            step_mv, sequence = _parameters(file, variables["p"])
            if len(raw) < _HOLD * len(_NAMES):
                raise file.refusal(f"its {len(raw)} samples are too few for five holds of {_HOLD}")
            for position, gesture in enumerate([0, *sequence]):
                emg = raw[position * _HOLD :][: _LEAD_IN + _MOVEMENT, :_CHANNELS] * step_mv
                yield self.trial(file, emg, session=session, gesture=gesture, onset=_LEAD_IN)


def _parameters(file: RawFile, p: np.ndarray) -> tuple[float, list[int]]:
    """Returns the converter's step in millivolts, and the order of the gestures."""
    try:
        step_mv = float(p["lsbmV"].item().item())
        sequence = [int(gesture) for gesture in p["sequence"].item().ravel()]
    except (IndexError, TypeError, ValueError) as error:
        raise file.refusal(f"`p` lacks the numbers `lsbmV` and `sequence` ({error})") from error
    if not 0 < step_mv < np.inf:
        raise file.refusal(f"`p.lsbmV` is {step_mv}, which is no step in millivolts")
    if sorted(sequence) != [1, 2, 3, 4]:
        raise file.refusal(f"`p.sequence` is {sequence}, not an order of the gestures 1 to 4")
    return step_mv, sequence
