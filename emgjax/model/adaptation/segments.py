"""Cuts an unlabelled signal into segments of one gesture each, and keeps a sample of them."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from emgjax.data.host_windows import spaced_indices
from emgjax.model.adaptation.prior import Prior
from emgjax.model.adaptation.session_statistics import Embed, SessionStatistics, group_means

_SHORTEST_MS, _LONGEST_MS, _TRANSITION_MS = 880, 6000, 80  # a segment, and each end of it
_PENALTY_MS = 160  # a cut must explain one gesture's distance from the mean, for this long
_COMPONENTS = 24  # principal components, in which change points are sought
_WINDOWS, _SKETCHED = 32, 6  # windows kept of a segment, and averaged for its sketch
_MAX_SIMILAR = 4  # a segment that is similar to this many is not added
_KEPT_EACH, _FEWEST_KEPT = 4, 40  # the pool's size per class, and its least size


class Segment(NamedTuple):
    windows: np.ndarray  # a sample, unscaled
    sketch: np.ndarray  # [permutation, dimension]: the mean embedding of a few windows
    duration_ms: float


def sketches(windows: list[np.ndarray], statistics: SessionStatistics, embed: Embed) -> np.ndarray:
    """Each group of windows' approximate mean embedding, as [group, permutation, dimension]."""
    few = [one[spaced_indices(len(one), _SKETCHED)] for one in windows]
    joined = np.concatenate(few)
    means = np.array([group_means(embed(joined, order), few) for order in statistics.orders])
    return ((means - statistics.centre) @ statistics.basis).swapaxes(0, 1).astype(np.float32)


class SegmentPool:
    """A bounded sample of a signal's segments, in which frequent gestures displace no rare one."""

    def __init__(
        self, statistics: SessionStatistics, prior: Prior, embed: Embed, step_ms: float
    ) -> None:
        self._statistics, self._embed, self._step_ms = statistics, embed, step_ms
        self._capacity = max(_KEPT_EACH * len(prior.means), _FEWEST_KEPT)
        covariance = statistics.within + 1.5 * prior.floor
        self._whitening = linalg.cholesky(linalg.inv(covariance), lower=True)
        centred = statistics.sessions - statistics.sessions.mean(1, keepdims=True)
        self._whitening /= np.sqrt(np.sum((centred @ self._whitening) ** 2, 2).mean() + 1e-12)
        # The squared distance up to which two segments count as one gesture.
        apart = 2 * (prior.trial + statistics.within / 4) @ self._whitening
        self._bandwidth = 0.2 + np.sum(apart * self._whitening) / 2
        self._open: list[np.ndarray] = []  # the windows of the segment that is not over yet
        self.segments: list[Segment] = []
        self.accepted = 0  # segments ever added, including those that were dropped since

    def add(self, windows: np.ndarray) -> None:
        """Adds the signal's next windows. The last segment stays open, since it may go on."""
        if not len(windows):
            return
        windows = np.concatenate([*self._open, windows])
        shortest = max(round(_SHORTEST_MS / self._step_ms), 2)
        edges = [0, len(windows)]
        if len(windows) >= 2 * shortest:
            x = np.nan_to_num(self._statistics.coordinates(self._embed, windows, 0))
            longest = max(round(_LONGEST_MS / self._step_ms), 2 * shortest)
            penalty = _PENALTY_MS / self._step_ms
            edges = _change_points(self._directions(x), penalty, shortest, longest)
        *over, last = np.split(windows, edges[1:-1])
        self._open = [last.copy()]
        self._add(over)

    def end(self) -> None:
        """Closes the open segment, at a gap or at the end of the signal."""
        self._add([one for one in self._open if (len(one) + 0.5) * self._step_ms >= _SHORTEST_MS])
        self._open = []

    def _add(self, stretches: list[np.ndarray]) -> None:
        if not stretches:
            return
        trim = round(_TRANSITION_MS / self._step_ms)
        chosen = [x[trim + spaced_indices(len(x) - 2 * trim, _WINDOWS)] for x in stretches]
        durations = (len(x) * self._step_ms for x in stretches)
        new = map(Segment, chosen, sketches(chosen, self._statistics, self._embed), durations)
        kept = len(self.segments)
        pooled = self.segments + [segment for segment in new if np.isfinite(segment.sketch).all()]
        if len(pooled) == kept:
            return
        # More of the same would outvote the few segments of a gesture that lies near.
        similarity, taken = self._similarity(pooled), list(range(kept))
        for number in range(kept, len(pooled)):
            if similarity[number, taken].sum() < _MAX_SIMILAR:
                taken.append(number)
        self.accepted += len(taken) - kept
        self.segments = self._thinned([pooled[number] for number in taken])

    def weights(self) -> np.ndarray:
        """Each segment's weight, `1 / sum_j similarity_ij`. The sum counts distinct gestures."""
        if not self.segments:
            return np.zeros(0)
        return 1 / self._similarity(self.segments).sum(1)

    def _similarity(self, segments: list[Segment]) -> np.ndarray:
        return np.exp(-((self._distances(segments) / self._bandwidth) ** 2))

    def _distances(self, segments: list[Segment]) -> np.ndarray:
        """Pairwise squared distances, in units of a typical class's distance from the mean."""
        points = np.array([segment.sketch[0] for segment in segments]) @ self._whitening
        return distance.cdist(points, points, "sqeuclidean")

    def _directions(self, x: np.ndarray) -> np.ndarray:
        """Whitens `x` and scales it to about unit length, so a change of force ends no segment."""
        z = (x - x.mean(0)) @ self._whitening
        z = z @ np.linalg.eigh(z.T @ z)[1][:, -_COMPONENTS:]
        return z / np.sqrt(np.sum(z**2, 1, keepdims=True) + 0.2)

    def _thinned(self, segments: list[Segment]) -> list[Segment]:
        """Drops the oldest segment of the tightest cluster, until the pool is within capacity."""
        distances, kept = self._distances(segments), np.arange(len(segments))
        while len(kept) > self._capacity:
            own = distances[np.ix_(kept, kept)]
            centre = np.sort(own)[:, _KEPT_EACH].argmin()
            kept = np.delete(kept, own[centre].argsort()[: _KEPT_EACH + 1].min())
        return [segments[number] for number in kept]


def _change_points(x: np.ndarray, penalty: float, shortest: int, longest: int) -> list[int]:
    """The edges of the parts of `x`, by optimal partitioning (Jackson et al., 2005).

    They minimise the squared error around each part's mean, plus `penalty` for each part.
    """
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
