"""Cuts unlabelled use into holds, in each of which one gesture seems to last, and keeps some."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from emgjax.data.performed import spread_below
from emgjax.model.adaptation.memory import Embed, Memory, split
from emgjax.model.adaptation.prior import Prior

_SHORTEST_MS, _LONGEST_MS, _CHANGING_MS = 880, 6000, 80  # a hold, and each of its ends
_PENALTY_MS = 160  # a cut must explain as much as one gesture's distance from the mean, for so long
_COMPONENTS = 24
_WINDOWS, _SKETCHED = 32, 6  # of a hold
_ENOUGH = 4  # holds that are alike
_KEPT_EACH, _FEWEST_KEPT = 4, 40  # holds for each gesture, and in all


class Hold(NamedTuple):
    windows: np.ndarray  # some of them, unscaled
    sketch: np.ndarray  # [placement, dimension]: the mean of a few, under each placement
    duration_ms: float


def sketches(windows: list[np.ndarray], memory: Memory, embed: Embed) -> np.ndarray:
    """[group of windows, placement, dimension]"""
    few = [one[spread_below(len(one), _SKETCHED)] for one in windows]
    joined = np.concatenate(few)
    each = (split(embed(joined, order), few) for order in memory.orders)
    means = np.array([[part.mean(0) for part in parts] for parts in each])
    return ((means - memory.centre) @ memory.basis).swapaxes(0, 1).astype(np.float32)


class Use:
    """A bounded sample of what was heard. No gesture is forgotten for a more frequent one."""

    def __init__(self, memory: Memory, prior: Prior, embed: Embed, step_ms: float) -> None:
        self._memory, self._prior, self._embed, self._step_ms = memory, prior, embed, step_ms
        spread = memory.within + 1.5 * prior.floor
        self._whitening = linalg.cholesky(linalg.inv(spread), lower=True)
        layouts = (memory.sessions - memory.sessions.mean(1, keepdims=True)) @ self._whitening
        self._whitening /= np.sqrt(np.sum(layouts**2, 2).mean() + 1e-12)
        # The squared distance up to which two holds count as one gesture.
        apart = 2 * (prior.trial + memory.within / 4) @ self._whitening
        self._alike = 0.2 + np.sum(apart * self._whitening) / 2
        self._open: list[np.ndarray] = []  # the windows of the hold that is not over yet
        self.holds: list[Hold] = []
        self.taken = 0  # with those that are gone again

    def hear(self, windows: np.ndarray) -> None:
        """The next windows. The last hold may not be over, so it waits for those after them."""
        if not len(windows):
            return
        windows = np.concatenate([*self._open, windows])
        shortest = max(round(_SHORTEST_MS / self._step_ms), 2)
        edges = [0, len(windows)]
        if len(windows) >= 2 * shortest:
            x = np.nan_to_num(self._memory.coordinates(self._embed, windows, 0))
            longest = max(round(_LONGEST_MS / self._step_ms), 2 * shortest)
            edges = _edges(self._directions(x), _PENALTY_MS / self._step_ms, shortest, longest)
        *over, last = np.split(windows, edges[1:-1])
        self._open = [last.copy()]
        self._add(over)

    def end(self) -> None:
        """The signal breaks off here."""
        self._add([one for one in self._open if (len(one) + 0.5) * self._step_ms >= _SHORTEST_MS])
        self._open = []

    def _add(self, stretches: list[np.ndarray]) -> None:
        if not stretches:
            return
        trim = round(_CHANGING_MS / self._step_ms)
        chosen = [x[trim + spread_below(len(x) - 2 * trim, _WINDOWS)] for x in stretches]
        durations = (len(x) * self._step_ms for x in stretches)
        new = map(Hold, chosen, sketches(chosen, self._memory, self._embed), durations)
        every, kept = self.holds + [h for h in new if np.isfinite(h.sketch).all()], len(self.holds)
        if len(every) == kept:
            return
        # More of the same would outvote the few holds of a gesture that lies near.
        likeness, taken = self._likeness(every), list(range(kept))
        for number in range(kept, len(every)):
            if likeness[number, taken].sum() < _ENOUGH:
                taken.append(number)
        self.taken += len(taken) - kept
        self.holds = self._thinned([every[number] for number in taken])

    def rarity(self) -> np.ndarray:
        """One over the number of holds that are like each. The sum counts distinct gestures."""
        if not self.holds:
            return np.zeros(0)
        return 1 / self._likeness(self.holds).sum(1)

    def _likeness(self, holds: list[Hold]) -> np.ndarray:
        return np.exp(-((self._distances(holds) / self._alike) ** 2))

    def _distances(self, holds: list[Hold]) -> np.ndarray:
        """Squared, where a gesture is typically 1 from the mean of all."""
        points = np.array([hold.sketch[0] for hold in holds]) @ self._whitening
        return distance.cdist(points, points, "sqeuclidean")

    def _directions(self, x: np.ndarray) -> np.ndarray:
        """From the mean, at about one length, so that a change of strength ends no hold."""
        z = (x - x.mean(0)) @ self._whitening
        z = z @ np.linalg.eigh(z.T @ z)[1][:, -_COMPONENTS:]
        return z / np.sqrt(np.sum(z**2, 1, keepdims=True) + 0.2)

    def _thinned(self, holds: list[Hold]) -> list[Hold]:
        """The oldest of the tightest crowd goes, until few enough are left."""
        most, kept = max(_KEPT_EACH * len(self._prior.means), _FEWEST_KEPT), np.arange(len(holds))
        distances = self._distances(holds) if len(holds) > most else np.zeros(())
        while len(kept) > most:
            own = distances[np.ix_(kept, kept)]
            centre = np.sort(own)[:, _KEPT_EACH].argmin()
            kept = np.delete(kept, own[centre].argsort()[: _KEPT_EACH + 1].min())
        return [holds[number] for number in kept]


def _edges(x: np.ndarray, penalty: float, shortest: int, longest: int) -> list[int]:
    """Optimal partitioning (Jackson et al., 2005): least squares, with a penalty for each part."""
    sums = np.vstack([np.zeros_like(x[0]), x.cumsum(0)])
    best, previous = np.full(len(sums), -np.inf), np.zeros(len(sums), int)
    best[0] = 0
    for end in range(shortest, len(sums)):
        starts = np.arange(max(end - longest, 0), end - shortest + 1)
        gains = best[starts] + np.sum((sums[end] - sums[starts]) ** 2, 1) / (end - starts)
        best[end], previous[end] = gains.max() - penalty, starts[gains.argmax()]
    edges = [len(x)]
    while edges[-1]:
        edges.append(int(previous[edges[-1]]))
    return edges[::-1]
