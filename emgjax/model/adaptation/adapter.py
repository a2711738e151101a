"""Fits a new last layer to one session, from labelled trials or from unlabelled segments."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from emgjax.data.host_windows import LabelledTrial
from emgjax.model.adaptation import acceptance, labelling
from emgjax.model.adaptation.prior import Prior, discriminant
from emgjax.model.adaptation.segments import SegmentPool, sketches
from emgjax.model.adaptation.session_statistics import (
    Embed,
    SessionStatistics,
    group_means,
    windows_each,
)

_WINDOWS = 96  # of a labelled trial
_DAYS = 16  # heads in a model for another day
_MIN_GESTURES = 2.5  # distinct ones, to adapt without labels
_MIN_SESSIONS = 3  # stored ones, for the similarity to them to guide the pseudo-labels
_OLD_COVARIANCE = 0.4  # its share after one labelled trial of each gesture
_SHRINKAGE = 0.2  # of today's covariance
# Inverse temperatures on the logits, since errors have heavier tails than a Gaussian's.
_ONE_TRIAL, _MORE_TRIALS, _UNLABELLED, _ANOTHER_DAY = 0.22, 0.32, 0.27, 0.43
_NEVER = -1e30  # the logit of a class that must not be predicted


class Head(NamedTuple):
    """A linear layer on the network's embedding."""

    kernel: np.ndarray
    bias: np.ndarray
    share: float = 1.0  # in a blend with the old head, which is better on the absent classes


class Adapted(NamedTuple):
    """The result of adapting. Without a `head`, the model stays, and `objection` says why."""

    memory: SessionStatistics  # with this session
    permutation: int  # the index of the channel permutation
    head: Head | None
    gestures: float  # about how many distinct ones occurred
    estimated_accuracy: float  # of the labels
    objection: str = ""


class _Embedded(NamedTuple):
    """A session's trials or segments, in the coordinates of the session statistics."""

    windows: np.ndarray
    means: np.ndarray  # of each trial or segment
    within: np.ndarray  # the covariance of windows around those


@dataclasses.dataclass(frozen=True)
class Adapter:
    """Adapts a model that is given by its session statistics and two functions of windows."""

    memory: SessionStatistics
    embed: Embed
    logits: Embed
    permutation: int  # the model's current one

    @functools.cached_property
    def prior(self) -> Prior:
        return Prior.of(self.memory)

    def segment_pool(self, step_ms: float) -> SegmentPool:
        """An empty pool for `unlabelled`, which takes windows that are `step_ms` apart."""
        return SegmentPool(self.memory, self.prior, self.embed, step_ms)

    def for_another_day(self) -> Head:
        """A head for each of the wearer's latest sessions, as `[feature, day * class]`.

        A new day may be like any of them. There are always `_DAYS` heads, and spare ones never win.
        """
        statistics, prior = self.memory, self.prior
        days = statistics.own_sessions[-_DAYS:] if self._knows_the_wearer else prior.means[None]
        uncertainty = prior.change * np.median(np.diag(prior.kernel))
        means = np.concatenate(np.resize(days, (_DAYS, *prior.means.shape)))
        kernel, bias = discriminant(means, prior.covariance(uncertainty, statistics.within))
        used = np.outer(np.arange(_DAYS) < len(days), statistics.known).ravel()
        return self._head(kernel, bias, used, _ANOTHER_DAY)

    def labelled(self, trials: Sequence[LabelledTrial]) -> Adapted:
        """Adapts to one session's labelled trials, which need not cover every class."""
        windows = [trial.windows(windows_each(len(trials), _WINDOWS)) for trial in trials]
        labels = np.array([trial.label for trial in trials])
        one_hot = np.eye(len(self.memory.known))[labels]
        weights = 1 / one_hot.sum(0)[labels]
        sketched = sketches(windows, self.memory, self.embed)
        permutation = self._choose_permutation(sketched, weights, one_hot)
        today = self._embedded(windows, permutation, np.ones(len(trials)))
        statistics = self.memory.with_trials(today.means, labels)
        statistics, means, covariance, coverage = self._fit(statistics, permutation, today, one_hot)
        # Two trials of each gesture show today's covariance better than the stored sessions do.
        own = today.within + (statistics.between - self.memory.between) / len(trials)
        own += _SHRINKAGE * np.trace(own) / len(own) * np.eye(len(own))
        trust = coverage**2 * (1 - _OLD_COVARIANCE * np.median(weights) ** 2)
        kernel, bias = discriminant(means, covariance + trust * (own - covariance))
        beta = _ONE_TRIAL if np.median(weights) == 1 else _MORE_TRIALS
        head = self._head(kernel, bias, statistics.known, beta, share=0.3 + 0.7 * coverage)
        return Adapted(statistics, permutation, head, weights.sum(), 1.0)

    def unlabelled(self, pool: SegmentPool) -> Adapted:
        """Adapts to pseudo-labelled segments, unless `acceptance` objects to the result."""
        segments, known, weights = pool.segments, self.memory.known, pool.weights()
        if weights.sum() < min(_MIN_GESTURES, 0.7 * known.sum()):
            objection = "too few different gestures were held for a second or more"
            return Adapted(self.memory, self.permutation, None, weights.sum(), 0.0, objection)
        windows, sketched, durations_ms = zip(*segments, strict=True)
        allowed = np.tile(known, (len(segments), 1))
        permutation = self._choose_permutation(np.array(sketched), weights, allowed)
        today = self._embedded(windows, permutation, weights)
        old = {
            one: self.logits(np.concatenate(windows), self.memory.orders[one])
            for one in {self.permutation, permutation}
        }

        cosines = labelling.cosines(self.prior, self.memory.sessions, today.means, weights)
        evidence = acceptance.Evidence(
            labelling.by_prior(self.prior, today.means, weights, self._coverage(weights)),
            labelling.by_sessions(cosines, weights),
            group_means(special.softmax(old[permutation], 1), windows),
            cosines.max(0),
        )
        labels, counts = self._pseudo_labels(today.means, np.array(durations_ms), weights, evidence)
        accuracy = float(np.average(evidence.prior[np.arange(len(labels)), labels], 0, weights))

        statistics, means, covariance, coverage = self._fit(self.memory, permutation, today, counts)
        kernel, bias = discriminant(means, covariance)
        logits = np.where(known, today.windows @ kernel + bias, _NEVER)
        beta = _inverse_temperature(logits, accuracy)
        # The fewer gestures occurred, the less they keep one another's labels in check.
        share = coverage**2 * (1 - self._swap_cost * self._knows_the_wearer)

        blended = share * beta * logits + (1 - share) * old[permutation]
        decided = (
            np.eye(len(known))[x.argmax(1)] for x in (old[self.permutation], blended, logits)
        )
        votes = acceptance.Votes(*(group_means(one_hot, windows) for one_hot in decided))
        wearer, electrodes = self._knows_the_wearer, self.memory.orders.shape[1]
        gestures = evidence.classes_found(labels)
        if objection := acceptance.objection(evidence, votes, labels, weights, wearer, electrodes):
            return Adapted(self.memory, self.permutation, None, gestures, accuracy, objection)
        head = self._head(kernel, bias, known, beta, share)
        return Adapted(statistics, permutation, head, gestures, accuracy)

    @property
    def _knows_the_wearer(self) -> bool:
        return bool(len(self.memory.own_sessions))

    @property
    def _swap_cost(self) -> float:
        """The share of the classes that one swap of labels spoils. It weights the old model."""
        return min(2 / self.memory.known.sum(), 0.5)

    def _pseudo_labels(
        self,
        segments: np.ndarray,
        durations_ms: np.ndarray,
        weights: np.ndarray,
        evidence: acceptance.Evidence,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's class, and how many trials of each class it counts for.

        A segment counts for none if the evidence for its class is about chance or less.
        """
        known, hints = self.memory.known, self._swap_cost * np.log(evidence.old_model + 0.02)
        if len(self.memory.sessions) >= _MIN_SESSIONS:
            hints = hints + np.log(evidence.sessions + 1e-30)
        trials = 4 / 3 * durations_ms / (durations_ms + 400)  # 1.2 s count for one
        shares = labelling.soft_labels(self.prior, segments, trials, weights, known, hints)
        labels, least = shares.argmax(1), (1.2 if self._knows_the_wearer else 0.6) / known.sum()
        is_credible = evidence.mean[np.arange(len(segments)), labels] >= least
        return labels, shares * (trials * is_credible)[:, None]

    def _coverage(self, weights: np.ndarray) -> float:
        return min(weights.sum() / self.memory.known.sum(), 1)

    def _choose_permutation(
        self, sketched: np.ndarray, weights: np.ndarray, allowed: np.ndarray
    ) -> int:
        """The best permutation. A known wearer keeps the usual or last one unless it is beaten."""
        coverage = self._coverage(weights)
        scores = labelling.permutation_scores(self.prior, sketched, weights, allowed, coverage)
        if self._knows_the_wearer:
            for earlier in (self.memory.usual_permutation, self.permutation):
                if not labelling.is_clearly_beaten(scores, earlier, weights.sum()):
                    return earlier
        return int(scores.argmax())

    def _embedded(
        self, windows: Sequence[np.ndarray], permutation: int, weights: np.ndarray
    ) -> _Embedded:
        """Embeds groups of windows. The stored covariance adds one degree of freedom to theirs."""
        x = self.memory.coordinates(self.embed, np.concatenate(windows), permutation)
        sizes, means = [len(one) for one in windows], group_means(x, windows)
        residuals = (x - means.repeat(sizes, 0)) * np.sqrt(weights.repeat(sizes))[:, None]
        freedom = weights @ np.subtract(sizes, 1)
        return _Embedded(x, means, (residuals.T @ residuals + self.memory.within) / (freedom + 1))

    def _fit(
        self, statistics: SessionStatistics, permutation: int, today: _Embedded, counts: np.ndarray
    ) -> tuple[SessionStatistics, np.ndarray, np.ndarray, float]:
        """The statistics with this session, its class means, their covariance and its coverage."""
        means, uncertainty = self.prior.posterior(today.means, counts)
        coverage = np.minimum(2 * counts.sum(0), 1).sum() / statistics.known.sum()
        within = statistics.within + 0.6 * coverage * (today.within - statistics.within)
        statistics = statistics.with_session(means, today.within, permutation, coverage)
        return statistics, means, self.prior.covariance(uncertainty, within), coverage

    def _head(
        self,
        kernel: np.ndarray,
        bias: np.ndarray,
        used: np.ndarray,
        beta: float,
        share: float = 1.0,
    ) -> Head:
        """Maps a discriminant back to the embedding, at the inverse temperature `beta`."""
        kernel = self.memory.basis @ kernel
        bias = np.where(used, bias - self.memory.centre @ kernel, _NEVER)
        return Head(beta * kernel, beta * bias, share)


def _inverse_temperature(logits: np.ndarray, accuracy: float) -> float:
    """The factor on the logits. For doubtful labels, it caps confidence at `(1 + accuracy) / 2`."""
    most = accuracy + (1 - accuracy) / 2  # on the windows that the head was fitted to
    betas = _UNLABELLED * 0.85 ** np.arange(16)
    fitting = (beta for beta in betas if special.softmax(beta * logits, 1).max(1).mean() <= most)
    return next(fitting, betas[-1]) if accuracy < 0.85 else _UNLABELLED
