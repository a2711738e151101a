"""Session statistics: each class's mean embedding in each session, and how embeddings vary."""

import collections
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax.data.host_windows import LabelledTrial, spaced_indices
from emgjax.model.adaptation.geometry import Permutations, align

WEARER = -1  # in `people`: the person whom the model is for
_MAX_DIMENSIONS, _MAX_SESSIONS = 512, 96
_WINDOWS, _SAMPLED = 32, 2048  # windows per training trial, and in all for the basis
_RECENT = 8  # the wearer's latest sessions, which set the covariance and the usual permutation

# Unscaled windows of [window, time, channel] and an order of the electrodes -> [window, feature].
Embed = Callable[[np.ndarray, np.ndarray], np.ndarray]


class SessionStatistics(NamedTuple):
    """Session statistics, in the coordinates `(embedding - centre) @ basis`. Fields are stored."""

    centre: np.ndarray
    basis: np.ndarray
    within: np.ndarray  # the covariance of windows around their trial's mean
    between: np.ndarray  # the scatter of trials around their gesture's mean in a session
    freedom: np.ndarray  # the degrees of freedom of `between`
    sessions: np.ndarray  # [session, class, dimension]: the means, with the electrodes aligned
    people: np.ndarray  # whose each session is
    lay: np.ndarray  # [session, electrode]: the channel permutation that aligned each session
    known: np.ndarray  # [class]: whether any trial was ever labelled so
    orders: np.ndarray  # with `moves`, the candidate channel permutations
    moves: np.ndarray

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "SessionStatistics":
        arrays = (np.asarray(stored[name]) for name in cls._fields)
        return cls(*(x.astype(float) if x.dtype.kind == "f" else x for x in arrays))

    def arrays(self) -> dict[str, np.ndarray]:
        pairs = self._asdict().items()
        return {name: x.astype(np.float32) if x.dtype.kind == "f" else x for name, x in pairs}

    @property
    def permutations(self) -> Permutations:
        return Permutations(self.orders, self.moves)

    @property
    def own_sessions(self) -> np.ndarray:
        """The class means of the wearer's own sessions. There are none for a new person."""
        return self.sessions[self.people == WEARER]

    def coordinates(self, embed: Embed, windows: np.ndarray, permutation: int) -> np.ndarray:
        """Embeds windows under a channel permutation, as [window, dimension]."""
        return (embed(windows, self.orders[permutation]) - self.centre) @ self.basis

    @property
    def usual_permutation(self) -> int:
        """The most frequent channel permutation in the wearer's latest sessions."""
        latest = self.lay[self.people == WEARER][-_RECENT:]
        return int(np.bincount(list(map(self.permutations.nearest, latest)), minlength=1).argmax())

    def with_session(
        self, means: np.ndarray, within: np.ndarray, permutation: int, coverage: float
    ) -> "SessionStatistics":
        """Adds a session of the wearer's, dropping the oldest if full. `within` is averaged in."""
        share = coverage / min(len(self.own_sessions) + 1.5, _RECENT)
        return self._replace(
            within=self.within + share * (within - self.within),
            sessions=np.concatenate([self.sessions, means[None]])[-_MAX_SESSIONS:],
            people=np.append(self.people, np.int32(WEARER))[-_MAX_SESSIONS:],
            lay=np.vstack([self.lay, self.orders[permutation]])[-_MAX_SESSIONS:],
        )

    def with_trials(self, means: np.ndarray, labels: np.ndarray) -> "SessionStatistics":
        """Adds the scatter of one session's trial `means` around their classes' to `between`."""
        one_hot = np.eye(len(self.known))[labels]
        residuals = means - (one_hot.T @ means / np.maximum(one_hot.sum(0), 1)[:, None])[labels]
        return self._replace(
            between=self.between + residuals.T @ residuals,
            freedom=np.asarray(self.freedom + len(labels) - one_hot.any(0).sum()),
            known=self.known | one_hot.any(0),
        )


def fit(
    trials: Sequence[LabelledTrial], embed: Embed, classes: int, candidates: Permutations, own: bool
) -> SessionStatistics:
    """Fits session statistics to training trials, which are the wearer's `own` or other people's.

    The sessions' channels are first aligned with one another. A class that a session lacks takes
    its mean over the other sessions.
    """
    by_session = collections.defaultdict(list)
    for trial in trials:
        by_session[trial.subject, trial.session].append(trial)
    sessions = list(by_session.values())
    chosen = alignment(sessions, classes, candidates)
    orders = candidates.orders[chosen]
    permuted = [(t, order) for one, order in zip(sessions, orders, strict=True) for t in one]
    centre, basis = _basis(permuted, embed)
    size, people = basis.shape[1], np.unique([t[0].subject for t in sessions], return_inverse=True)
    memory = SessionStatistics(
        *(centre, basis, np.zeros((size, size)), np.zeros((size, size)), np.zeros(())),
        np.full((len(sessions), classes, size), np.nan),
        np.where(own, WEARER, people[1]).astype(np.int32),
        orders,
        np.zeros(classes, bool),
        *candidates,
    )
    count = 0
    for means, session, permutation in zip(memory.sessions, sessions, chosen, strict=True):
        windows = [trial.windows(windows_each(len(trials), _WINDOWS)) for trial in session]
        x = memory.coordinates(embed, np.concatenate(windows), permutation)
        centres, labels = group_means(x, windows), np.array([t.label for t in session])
        residuals = x - centres.repeat([len(one) for one in windows], 0)
        count += len(x) - len(session)
        memory = memory._replace(within=memory.within + residuals.T @ residuals)
        memory = memory.with_trials(centres, labels)
        for label in set(labels):
            means[label] = centres[labels == label].mean(0)
    absent = np.isnan(memory.sessions)
    usual = np.nansum(memory.sessions, 0) / np.maximum(np.sum(~absent, 0), 1)
    kept = spaced_indices(len(sessions), _MAX_SESSIONS)
    return memory._replace(
        within=memory.within / max(count, 1),
        sessions=np.where(absent, usual, memory.sessions)[kept],
        people=memory.people[kept],
        lay=memory.lay[kept],
    )


def alignment(
    sessions: Sequence[Sequence[LabelledTrial]], classes: int, candidates: Permutations
) -> np.ndarray:
    """For each session, the index of the channel permutation that aligns it with the others."""
    if len(sessions) < 2 or len(candidates.orders) < 2:
        return np.zeros(len(sessions), int)
    electrodes = candidates.orders.shape[1]
    return align(np.array([_log_powers(one, classes, electrodes) for one in sessions]), candidates)


def windows_each(trials: int, fewest: int) -> int:
    """How many windows to take from each trial, so that few trials still give enough in all."""
    return max(fewest, 2 * _SAMPLED // trials)


def group_means(rows: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """The mean of each group's rows, where `rows` has one for each row of the joined `groups`."""
    ends = np.cumsum([len(group) for group in groups])
    return np.array([part.mean(0) for part in np.split(rows, ends[:-1])])


def _log_powers(trials: Sequence[LabelledTrial], classes: int, electrodes: int) -> np.ndarray:
    """Mean log power as [class, electrode], with NaN for a class without trials."""
    powers = np.array([np.mean(t.windows(8)[:, :, :electrodes] ** 2, (0, 1)) for t in trials])
    logs, labels = np.log(powers + 1e-4 * powers.mean() + 1e-30), [t.label for t in trials]
    one_hot = np.eye(classes)[labels]
    return one_hot.T @ logs / np.where(one_hot.any(0), one_hot.sum(0), np.nan)[:, None]


def _basis(
    permuted: Sequence[tuple[LabelledTrial, np.ndarray]], embed: Embed
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the basis that standardise an embedding, and reduce a large one by PCA."""
    some = [permuted[n] for n in spaced_indices(len(permuted), _SAMPLED // 8)]
    x = np.concatenate([embed(t.windows(_SAMPLED // len(some)), order) for t, order in some])
    centre, spread = x.mean(0, float), x.std(0, float)
    # A unit that never varied in training must not drown the others on a day when it does.
    alive = spread > 1e-5 * np.abs(centre)
    scale = 1 / np.where(alive, spread, max(spread.max(), 1e-6))
    if len(centre) <= _MAX_DIMENSIONS:
        return centre, np.diag(scale)
    from sklearn.utils.extmath import randomized_svd

    components = randomized_svd((x - centre) * scale, _MAX_DIMENSIONS, n_iter=1, random_state=0)[2]
    return centre, scale[:, None] * components.T
