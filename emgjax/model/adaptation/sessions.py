"""One session, with labels or without, and the last layer that follows from it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from emgjax.data.performed import Performed
from emgjax.model.adaptation import evidence, naming
from emgjax.model.adaptation.holds import Use, sketches
from emgjax.model.adaptation.memory import Embed, Memory, split, windows_each
from emgjax.model.adaptation.prior import Prior, discriminant

_WINDOWS = 96  # of a labelled trial
_DAYS = 16
_FEWEST_GESTURES = 2.5
_FEWEST_SESSIONS = 3  # whose likeness helps to name holds
_OLD_SPREAD = 0.4  # the memory's share in the covariance after one labelled trial of each gesture
_SHRINKAGE = 0.2  # of today's own
# Errors have heavier tails than a Gaussian's. These factors on the logits make up for that.
_ONE_TRIAL, _MORE_TRIALS, _UNLABELLED, _ANOTHER_DAY = 0.22, 0.32, 0.27, 0.43
_NEVER = -1e30


class Head(NamedTuple):
    """For the embedding itself."""

    kernel: np.ndarray
    bias: np.ndarray
    share: float = 1.0  # beside the old head, which knows more of gestures that were not heard


class Adapted(NamedTuple):
    """Without a head, all is as before, and `objection` says why."""

    memory: Memory  # with this session
    placement: int
    head: Head | None
    gestures: float  # about how many different ones were heard
    sureness: float
    objection: str = ""


class _Heard(NamedTuple):
    windows: np.ndarray
    means: np.ndarray  # of each trial or hold
    within: np.ndarray  # the covariance of windows around those


@dataclasses.dataclass(frozen=True)
class Adapter:
    memory: Memory
    embed: Embed
    logits: Embed  # of the model as it is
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
        means = np.concatenate(np.resize(days, (_DAYS, *prior.means.shape)))
        each = discriminant(means, prior.spread(unsure, memory.within))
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
        memory, means, spread, coverage = self._learned(memory, placement, heard, members)
        # Two trials of each gesture show today's variation better than the memory does.
        own = heard.within + (memory.between - self.memory.between) / len(trials)
        own += _SHRINKAGE * np.trace(own) / len(own) * np.eye(len(own))
        spread += coverage**2 * (1 - _OLD_SPREAD * np.median(rarity) ** 2) * (own - spread)
        factor = _ONE_TRIAL if np.median(rarity) == 1 else _MORE_TRIALS
        head = _times(factor, self._head(*discriminant(means, spread), memory.known))
        head = head._replace(share=0.3 + 0.7 * coverage)
        return Adapted(memory, placement, head, rarity.sum(), 1.0)

    def unlabelled(self, use: Use) -> Adapted:
        holds, known, rarity = use.holds, self.memory.known, use.rarity()
        few = "too few different gestures were held for a second or more"
        as_before = Adapted(self.memory, self.placement, None, rarity.sum(), 0.0, few)
        if rarity.sum() < min(_FEWEST_GESTURES, 0.7 * known.sum()):
            return as_before
        allowed, windows = np.tile(known, (len(holds), 1)), [hold.windows for hold in holds]
        placement = self._placement(np.array([hold.sketch for hold in holds]), rarity, allowed)
        heard = self._heard(windows, placement, rarity)
        old = {
            one: self.logits(np.concatenate(windows), self.memory.orders[one])
            for one in {self.placement, placement}
        }

        def of_holds(rows: np.ndarray) -> np.ndarray:
            return np.array([part.mean(0) for part in split(rows, windows)])

        cosines = naming.cosines(self.prior, self.memory.sessions, heard.means, rarity)
        judges = evidence.Judges(
            naming.by_prior(self.prior, heard.means, rarity, self._coverage(rarity)),
            naming.by_sessions(cosines, rarity),
            of_holds(special.softmax(old[placement], 1)),
            likeness=cosines.max(0),
        )
        durations_ms = np.array([hold.duration_ms for hold in holds])
        names, members = self._named(heard.means, durations_ms, rarity, judges)
        sureness = float(np.average(judges.prior[np.arange(len(holds)), names], 0, rarity))
        memory, means, spread, coverage = self._learned(self.memory, placement, heard, members)
        kernel, bias = discriminant(means, spread)
        logits = np.where(known, heard.windows @ kernel + bias, _NEVER)
        # The fewer gestures were heard, the less they keep one another's names in check.
        share = coverage**2 * (1 - self._at_stake * self._knows_the_wearer)
        factor = _factor_within(logits, sureness)
        each = old[self.placement], share * factor * logits + (1 - share) * old[placement], logits
        votes = evidence.Votes(*(of_holds(np.eye(len(known))[x.argmax(1)]) for x in each))
        wearer, electrodes = self._knows_the_wearer, self.memory.orders.shape[1]
        if objection := evidence.objection(judges, votes, names, rarity, wearer, electrodes):
            found = judges.heard(names), sureness, objection
            return Adapted(self.memory, self.placement, None, *found)
        head = _times(factor, self._head(kernel, bias, known))._replace(share=share)
        return Adapted(memory, placement, head, judges.heard(names), sureness)

    @property
    def _knows_the_wearer(self) -> bool:
        return bool(len(self.memory.wearers))

    @property
    def _at_stake(self) -> float:
        """The share of the gestures that one swap of names spoils. The old model counts for it."""
        return min(2 / self.memory.known.sum(), 0.5)

    def _named(
        self,
        holds: np.ndarray,
        durations_ms: np.ndarray,
        rarity: np.ndarray,
        judges: evidence.Judges,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each hold's class, and for how many trials of each class it counts."""
        known, hints = self.memory.known, self._at_stake * np.log(judges.old_model + 0.02)
        if len(self.memory.sessions) >= _FEWEST_SESSIONS:
            hints = hints + np.log(judges.sessions + 1e-30)
        trials = 4 / 3 * durations_ms / (durations_ms + 400)  # 1.2 s count for one
        shares = naming.named(self.prior, holds, trials, rarity, known, hints)
        names, least = shares.argmax(1), (1.2 if self._knows_the_wearer else 0.6) / known.sum()
        is_credible = judges.together[np.arange(len(holds)), names] >= least
        return names, shares * (trials * is_credible)[:, None]

    def _coverage(self, rarity: np.ndarray) -> float:
        return min(rarity.sum() / self.memory.known.sum(), 1)

    def _placement(self, sketched: np.ndarray, rarity: np.ndarray, allowed: np.ndarray) -> int:
        """A new person's electrodes may lie anyhow. A wearer's stay, unless they clearly moved."""
        coverage = self._coverage(rarity)
        scores = naming.placement_scores(self.prior, sketched, rarity, allowed, coverage)
        if not self._knows_the_wearer:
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
    ) -> tuple[Memory, np.ndarray, np.ndarray, float]:
        """With today's means, the covariance around them, and the share of the gestures heard."""
        means, unsure = self.prior.posterior(heard.means, members)
        coverage = np.minimum(2 * members.sum(0), 1).sum() / memory.known.sum()
        within = memory.within + 0.6 * coverage * (heard.within - memory.within)
        memory = memory.with_session(means, heard.within, placement, coverage)
        return memory, means, self.prior.spread(unsure, within), coverage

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
