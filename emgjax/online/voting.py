"""The majority of the latest windows."""

import collections

import numpy as np

NONE = -1


class Votes:
    """A majority vote over the latest windows, in which a tie goes to the most recent.

    A window below `min_confidence` votes for no gesture.
    A faulty window, whose probabilities are all 0, gives no gesture and voids the earlier votes.
    """

    def __init__(self, votes: int, min_confidence: float) -> None:
        self._min_confidence = min_confidence
        self._ballots: collections.deque[int] = collections.deque(maxlen=votes)
        self._rows: collections.deque[np.ndarray] = collections.deque(maxlen=votes)

    def cast(self, probabilities: np.ndarray) -> int:
        if not probabilities.any():
            self._ballots.clear()
            self._rows.clear()
            return NONE
        best = int(probabilities.argmax())
        self._ballots.appendleft(best if probabilities[best] >= self._min_confidence else NONE)
        self._rows.appendleft(probabilities)
        return collections.Counter(self._ballots).most_common(1)[0][0]

    def confidence(self, winner: int) -> float:
        chances = [row.max() if winner == NONE else row[winner] for row in self._rows]
        return float(sum(chances) / max(len(chances), 1))
