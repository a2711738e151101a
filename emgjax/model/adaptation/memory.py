"""What a model knows of its gestures: where they lay in each session, and how they vary."""

import collections
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax.data.performed import Performed, spread_below
from emgjax.model.adaptation.geometry import Placements, aligned

WEARER = -1  # in `people`
_MOST_DIMENSIONS, _MOST_SESSIONS = 512, 96
_WINDOWS, _SAMPLED = 32, 2048  # of a training trial, and of all for the basis
_SLOWEST = 8  # sessions, over which the wearer's spread is averaged at most

# Unscaled windows of [window, time, channel] and an order of the electrodes -> [window, feature].
Embed = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Memory(NamedTuple):
    """All but the first two are in the coordinates `(embedding - centre) @ basis`."""

    centre: np.ndarray
    basis: np.ndarray
    within: np.ndarray  # the covariance of windows around their trial's mean
    between: np.ndarray  # the scatter of trials around their gesture's mean in a session
    freedom: np.ndarray  # of that
    sessions: np.ndarray  # [session, class, dimension]: the means, with the electrodes aligned
    people: np.ndarray  # whose each session is
    lay: np.ndarray  # [session, electrode]: the order that aligned it
    known: np.ndarray  # [class]: whether any trial was ever labelled so
    orders: np.ndarray
    moves: np.ndarray

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Memory":
        arrays = (np.asarray(stored[name]) for name in cls._fields)
        return cls(*(x.astype(float) if x.dtype.kind == "f" else x for x in arrays))

    def arrays(self) -> dict[str, np.ndarray]:
        pairs = self._asdict().items()
        return {name: x.astype(np.float32) if x.dtype.kind == "f" else x for name, x in pairs}

    @property
    def placements(self) -> Placements:
        return Placements(self.orders, self.moves)

    @property
    def wearers(self) -> np.ndarray:
        """The sessions of the person that the model is for. There are none for a new person."""
        return self.sessions[self.people == WEARER]

    def coordinates(self, embed: Embed, windows: np.ndarray, placement: int) -> np.ndarray:
        return (embed(windows, self.orders[placement]) - self.centre) @ self.basis

    @property
    def usual_placement(self) -> int:
        """The most frequent of the wearer's latest sessions."""
        latest = self.lay[self.people == WEARER][-_SLOWEST:]
        return int(np.bincount(list(map(self.placements.nearest, latest)), minlength=1).argmax())

    def with_session(
        self, means: np.ndarray, within: np.ndarray, placement: int, coverage: float
    ) -> "Memory":
        """One more of the wearer's. Once it is full, that displaces the oldest."""
        share = coverage / min(len(self.wearers) + 1.5, _SLOWEST)
        return self._replace(
            within=self.within + share * (within - self.within),
            sessions=np.concatenate([self.sessions, means[None]])[-_MOST_SESSIONS:],
            people=np.append(self.people, np.int32(WEARER))[-_MOST_SESSIONS:],
            lay=np.vstack([self.lay, self.orders[placement]])[-_MOST_SESSIONS:],
        )

    def with_trials(self, means: np.ndarray, labels: np.ndarray) -> "Memory":
        """Learns how trials vary from one session's labelled ones."""
        members = np.eye(len(self.known))[labels]
        residuals = means - (members.T @ means / np.maximum(members.sum(0), 1)[:, None])[labels]
        return self._replace(
            between=self.between + residuals.T @ residuals,
            freedom=np.asarray(self.freedom + len(labels) - members.any(0).sum()),
            known=self.known | members.any(0),
        )


def learned(
    trials: Sequence[Performed], embed: Embed, classes: int, ways: Placements, own: bool
) -> Memory:
    """From the training trials, which are the wearer's `own` or other people's."""
    by_session = collections.defaultdict(list)
    for trial in trials:
        by_session[trial.subject, trial.session].append(trial)
    sessions = list(by_session.values())
    chosen = np.zeros(len(sessions), int)
    if len(sessions) > 1 and len(ways.orders) > 1:
        electrodes = ways.orders.shape[1]
        chosen = aligned(np.array([_patterns(one, classes, electrodes) for one in sessions]), ways)
    placed = [(t, ways.orders[n]) for one, n in zip(sessions, chosen, strict=True) for t in one]
    centre, basis = _basis(placed, embed)
    size, people = basis.shape[1], np.unique([t[0].subject for t in sessions], return_inverse=True)
    memory = Memory(
        *(centre, basis, np.zeros((size, size)), np.zeros((size, size)), np.zeros(())),
        np.full((len(sessions), classes, size), np.nan),
        np.where(own, WEARER, people[1]).astype(np.int32),
        ways.orders[chosen],
        np.zeros(classes, bool),
        *ways,
    )
    count = 0
    for means, session, placement in zip(memory.sessions, sessions, chosen, strict=True):
        windows = [trial.windows(windows_each(len(trials), _WINDOWS)) for trial in session]
        each = split(memory.coordinates(embed, np.concatenate(windows), placement), windows)
        centres, labels = np.array([x.mean(0) for x in each]), np.array([t.label for t in session])
        residuals = np.concatenate([x - mean for x, mean in zip(each, centres, strict=True)])
        count += len(residuals) - len(each)
        memory = memory._replace(within=memory.within + residuals.T @ residuals)
        memory = memory.with_trials(centres, labels)
        for label in set(labels):
            means[label] = centres[labels == label].mean(0)
    absent = np.isnan(memory.sessions)
    usual = np.nansum(memory.sessions, 0) / np.maximum(np.sum(~absent, 0), 1)
    kept = spread_below(len(sessions), _MOST_SESSIONS)
    return memory._replace(
        within=memory.within / max(count, 1),
        sessions=np.where(absent, usual, memory.sessions)[kept],
        people=memory.people[kept],
        lay=memory.lay[kept],
    )


def windows_each(trials: int, fewest: int) -> int:
    """A few long trials give as many windows as many short ones."""
    return max(fewest, 2 * _SAMPLED // trials)


def split(rows: np.ndarray, like: Sequence[np.ndarray]) -> list[np.ndarray]:
    return np.split(rows, np.cumsum([len(one) for one in like])[:-1])


def _patterns(trials: Sequence[Performed], classes: int, electrodes: int) -> np.ndarray:
    powers = np.array([np.mean(t.windows(8)[:, :, :electrodes] ** 2, (0, 1)) for t in trials])
    logs, labels = np.log(powers + 1e-4 * powers.mean() + 1e-30), [t.label for t in trials]
    members = np.eye(classes)[labels]
    return members.T @ logs / np.where(members.any(0), members.sum(0), np.nan)[:, None]


def _basis(
    placed: Sequence[tuple[Performed, np.ndarray]], embed: Embed
) -> tuple[np.ndarray, np.ndarray]:
    """It standardises, and keeps the strongest components of a large embedding."""
    some = [placed[n] for n in spread_below(len(placed), _SAMPLED // 8)]
    x = np.concatenate([embed(t.windows(_SAMPLED // len(some)), order) for t, order in some])
    centre, spread = x.mean(0, float), x.std(0, float)
    # A unit that never varied in training must not drown the others on a day when it does.
    alive = spread > 1e-5 * np.abs(centre)
    scale = 1 / np.where(alive, spread, max(spread.max(), 1e-6))
    if len(centre) <= _MOST_DIMENSIONS:
        return centre, np.diag(scale)
    from sklearn.utils.extmath import randomized_svd

    components = randomized_svd((x - centre) * scale, _MOST_DIMENSIONS, n_iter=1, random_state=0)[2]
    return centre, scale[:, None] * components.T
