"""CSL-HDEMG (Amma et al., 2015): one MAT file per session and gesture."""

from collections.abc import Iterator, Sequence

import numpy as np

from emgjax.data.records.builder import TrialBuilder, as_grid
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import load_mat, matrix

_SECOND = 2048  # samples
_GESTURES = {0: "rest", **{number: f"G{number}" for number in range(1, 27)}}
_ROWS = 192
# The signals are differences along strips of eight, so each eighth spans two strips.
_KEPT = np.arange(_ROWS) % 8 != 7
_GRID = np.arange(_KEPT.sum()).reshape(24, 7)


class CslHdemg(TrialBuilder):
    """CSL-HDEMG: 5 subjects in 5 sessions, 27 gestures, a grid of 24 x 7 at 2048 Hz."""

    PATTERN = r"subject(?P<subject>\d+)/session(?P<session>\d+)/gest(?P<gesture>\d+)\.mat"
    EXAMPLE = "subject1/session1/gest0.mat"
    SUBJECTS = 5
    BY_HAND = (
        "The five parts that CSL-HDEMG's authors give after registration, joined into one zip."
    )
    SETUP = Setup(float(_SECOND), _GRID.size, "a.u.", _GESTURES, grids=(as_grid(_GRID),))
    SHARD_BY = ("subject", "session")

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            cells = load_mat(file, required=("gestures",))["gestures"]
            if cells.dtype != object:
                raise file.refusal("`gestures` is not a cell array of trials")
            subject, session, gesture = (file.fields[n] for n in ("subject", "session", "gesture"))
            if cells.size != (usual := 10 if gesture else 30):
                self.note(
                    f"Subject {subject}, session {session} has {cells.size} trials of gesture "
                    f"{gesture} in place of {usual}."
                )
            for repetition, cell in enumerate(cells.ravel(), 1):
                signals = matrix(file, f"gestures{{{repetition}}}", cell, rows=_ROWS)
                onset = (signals.shape[1] - _SECOND) // 2
                if onset < 0:
                    raise file.refusal(f"trial {repetition} is shorter than a second")
                emg = signals[_KEPT, : onset + _SECOND].T
                yield self.trial(file, emg, repetition=repetition, onset=onset)
