"""One session, with labels or without, and the last layer that follows from it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from emgjax.adaptation import naming
from emgjax.adaptation.holds import Use, sketches
from emgjax.adaptation.memory import Embed, Memory, split, windows_each
from emgjax.adaptation.prior import Prior
from emgjax.data.performed import Performed

_WINDOWS = 96  # of a labelled trial
_DAYS = 16
_FEWEST_GESTURES = 2.5
_LEAST_SURENESS = 0.15  # above chance
# Errors have heavier tails than a Gaussian's. These factors on the logits make up for that.
_ONE_TRIAL, _MORE_TRIALS, _UNLABELLED, _ANOTHER_DAY = 0.28, 0.33, 0.27, 0.43
_NEVER = -1e30


class Head(NamedTuple):
    """For the embedding itself."""

    kernel: np.ndarray
    bias: np.ndarray
    share: float = 1.0  # beside the old head, which knows more of gestures that were not heard


class Adapted(NamedTuple):
    """Without a head, the evidence was poor, and all is as before."""

    memory: Memory  # with this session
    placement: int
    head: Head | None
    gestures: float  # about how many different ones were heard
    sureness: float


class _Heard(NamedTuple):
    windows: np.ndarray
    means: np.ndarray  # of each trial or hold
    within: np.ndarray  # the covariance of windows around those


@dataclasses.dataclass(frozen=True)
class Adapter:
    memory: Memory
    embed: Embed
    placement: int  # as it was last found

    @functools.cached_property
    def prior(self) -> Prior:
        return Prior.of(self.memory)

    def use(self, step_ms: float) -> Use:
        return Use(self.memory, self.prior, self.embed, step_ms)

    def for_another_day(self) -> Head:
        """Such a day may be like any of the wearer's latest, so there is a head for each of them.

        They lie side by side. Spare ones never win.
        """
        memory, prior = self.memory, self.prior
        days = memory.wearers[-_DAYS:] if len(memory.wearers) else prior.means[None]
        unsure = prior.change * np.median(np.diag(prior.kernel))
        each = prior.discriminant(
            np.concatenate(np.resize(days, (_DAYS, *prior.means.shape))), unsure, memory.within
        )
        used = np.outer(np.arange(_DAYS) < len(days), memory.known).ravel()
        return _times(_ANOTHER_DAY, self._head(*each, used))

    def labelled(self, trials: Sequence[Performed]) -> Adapted:
        """They need not have every gesture."""
        windows = [trial.windows(windows_each(len(trials), _WINDOWS)) for trial in trials]
        labels = np.array([trial.label for trial in trials])
        members = np.eye(len(self.memory.known))[labels]
        rarity = 1 / members.sum(0)[labels]
        placement = self._placement(sketches(windows, self.memory, self.embed), rarity, members)
        heard = self._heard(windows, placement, np.ones(len(trials)))
        memory = self.memory.with_trials(heard.means, labels)
        memory, head, _ = self._learned(memory, placement, heard, members)
        factor = _ONE_TRIAL if np.median(rarity) == 1 else _MORE_TRIALS
        head = _times(factor, head)._replace(share=0.3 + 0.7 * head.share)
        return Adapted(memory, placement, head, rarity.sum(), 1.0)

    def unlabelled(self, use: Use) -> Adapted:
        holds, known, rarity = use.holds, self.memory.known, use.rarity()
        as_before = Adapted(self.memory, self.placement, None, rarity.sum(), 0.0)
        if rarity.sum() < min(_FEWEST_GESTURES, 0.7 * known.sum()):
            return as_before
        allowed = np.tile(known, (len(holds), 1))
        placement = self._placement(np.array([hold.sketch for hold in holds]), rarity, allowed)
        heard = self._heard([hold.windows for hold in holds], placement, rarity)
        durations_ms = np.array([hold.duration_ms for hold in holds])
        trials = 4 / 3 * durations_ms / (durations_ms + 400)  # 1.2 s count for one
        shares = naming.named(self.prior, heard.means, trials, rarity, known)
        sureness = naming.sureness(self.prior, heard.means, shares, rarity, self._coverage(rarity))
        if sureness < 1 / known.sum() + _LEAST_SURENESS:
            return as_before._replace(sureness=sureness)
        members = shares * trials[:, None]
        memory, head, logits = self._learned(self.memory, placement, heard, members)
        # The fewer gestures were heard, the less they keep one another's names in check.
        head = _times(_factor_within(logits, sureness), head)._replace(share=head.share**2)
        return Adapted(memory, placement, head, float(len(set(shares.argmax(1)))), sureness)

    def _coverage(self, rarity: np.ndarray) -> float:
        return min(rarity.sum() / self.memory.known.sum(), 1)

    def _placement(self, sketched: np.ndarray, rarity: np.ndarray, allowed: np.ndarray) -> int:
        """A new person's electrodes may lie anyhow. A wearer's stay, unless they clearly moved."""
        coverage = self._coverage(rarity)
        scores = naming.placement_scores(self.prior, sketched, rarity, allowed, coverage)
        if not len(self.memory.wearers):
            return int(scores.argmax())
        stays = (self.memory.usual_placement, self.placement)
        unmoved = (n for n in stays if not naming.is_clear(scores, n, rarity.sum()))
        return next(unmoved, int(scores.argmax()))

    def _heard(self, windows: list[np.ndarray], placement: int, weights: np.ndarray) -> _Heard:
        x = self.memory.coordinates(self.embed, np.concatenate(windows), placement)
        counts, means = (
            [len(one) for one in windows],
            np.array([p.mean(0) for p in split(x, windows)]),
        )
        residuals = (x - means.repeat(counts, 0)) * np.sqrt(weights.repeat(counts))[:, None]
        freedom = weights @ np.subtract(counts, 1)
        return _Heard(x, means, (residuals.T @ residuals + self.memory.within) / (freedom + 1))

    def _learned(
        self, memory: Memory, placement: int, heard: _Heard, members: np.ndarray
    ) -> tuple[Memory, Head, np.ndarray]:
        """With the logits of what was heard. The head's share is that of the gestures in it."""
        means, unsure = self.prior.posterior(heard.means, members)
        coverage = np.minimum(2 * members.sum(0), 1).sum() / memory.known.sum()
        within = memory.within + 0.6 * coverage * (heard.within - memory.within)
        kernel, bias = self.prior.discriminant(means, unsure, within)
        head = self._head(kernel, bias, memory.known)._replace(share=coverage)
        memory = memory.with_session(means, heard.within, placement, coverage)
        return memory, head, (heard.windows @ kernel + bias)[:, memory.known]

    def _head(self, kernel: np.ndarray, bias: np.ndarray, known: np.ndarray) -> Head:
        kernel = self.memory.basis @ kernel
        return Head(kernel, np.where(known, bias - self.memory.centre @ kernel, _NEVER))


def _times(factor: float, head: Head) -> Head:
    return Head(factor * head.kernel, factor * head.bias, head.share)


def _factor_within(logits: np.ndarray, sureness: float) -> float:
    """A model whose gestures may be misnamed must not be confident of them."""
    most = sureness + (1 - sureness) / 2  # on the windows that it was fitted to
    factors = _UNLABELLED * 0.85 ** np.arange(16)
    fitting = (f for f in factors if special.softmax(f * logits, 1).max(1).mean() <= most)
    return next(fitting, factors[-1]) if sureness < 0.85 else _UNLABELLED
