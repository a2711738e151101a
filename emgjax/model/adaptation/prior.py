"""How gestures change from one session to the next, as a Gaussian process over the gestures.

A window is its gesture's usual mean, plus that gesture's change today, plus the trial's own quirk,
plus noise. Gestures that are alike change alike, so a trial of one says something of the others.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from emgjax.model.adaptation.memory import Memory

_RECENCY = 0.9  # the weight of a wearer's session against the next one
_USUAL_CHANGES, _USUAL_SESSIONS = 50, 10  # how much evidence the defaults below count for
_WIDTHS = 2.0 ** np.arange(8)  # of the prior, among which a day's evidence chooses
_UNKNOWN = 1e3  # the variance of the change of a gesture that was never seen


class Prior(NamedTuple):
    """Along `axes`, a trial's quirk has a variance of 1, and a change one of `change`."""

    means: np.ndarray  # [class, dimension]
    axes: np.ndarray
    inverse: np.ndarray  # of `axes`
    change: np.ndarray
    kernel: np.ndarray  # [class, class]: how the gestures' changes go together
    trial: np.ndarray  # the covariance of trials' means
    floor: np.ndarray  # a multiple of the identity, with the mean variance of a gesture

    @classmethod
    def of(cls, memory: Memory) -> "Prior":
        """The wearer's next session if the memory has one of theirs, or else a new person's."""
        within, sessions = memory.within, memory.sessions
        trial = (memory.between + 0.3 * within) / (memory.freedom + 1)
        floor = np.eye(len(within)) * (np.trace(within + trial) / len(within) + 1e-6)
        if len(own := memory.wearers):
            means = np.average(own, 0, _RECENCY ** np.arange(len(own))[::-1])
            groups = [sessions[memory.people == who] for who in np.unique(memory.people)]
        else:
            means, groups = sessions.mean(0), [sessions]
        changes = np.concatenate([group - group.mean(0) for group in groups])
        count, classes = len(changes) - len(groups), len(means)

        apart = (changes - changes.mean(1, keepdims=True)).reshape(-1, len(within))
        usual = _USUAL_CHANGES * (2 * trial + within / 2 + floor / 10)
        of_change = (apart.T @ apart + usual) / (count * (classes - 1) + _USUAL_CHANGES)
        of_quirk = 2 * trial + within / 10 + (0.02 + 20 / (memory.freedom + 60)) * floor
        change, axes = linalg.eigh(of_change, of_quirk)

        scaled = axes / np.sqrt(1 + change)
        layout = (means - means.mean(0)) @ scaled
        likeness = layout @ layout.T / (np.sum(layout**2) / classes + 1e-12)
        usual = _USUAL_SESSIONS * (0.7 + likeness + 0.8 * np.eye(classes))  # all, the alike, each
        seen = (changes @ scaled).transpose(1, 0, 2).reshape(classes, -1)
        kernel = (seen @ seen.T / np.sum(change / (1 + change)) + usual) / (count + _USUAL_SESSIONS)
        kernel += np.diag(_UNKNOWN * ~memory.known)
        return cls(means, axes, linalg.inv(axes), change, kernel, trial, floor)

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """In units of what a trial on a new day is expected to be off by."""
        return x @ (self.axes / np.sqrt(1 + self.change))

    def posterior(self, trials: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Today's means, and the variance along the axes that is left of a gesture's on average.

        `members` is [trial, class], and says for how many trials of each class each one counts.
        A day that is further off than expected gets a wider prior: that of the greatest evidence.
        """
        members = 2 * members  # the axes allow for twice a trial's variance, as naming needs
        counts = members.sum(0)
        root = np.sqrt(counts)
        sums = (members.T @ trials - counts[:, None] * self.means) @ self.axes
        values, vectors = np.linalg.eigh(root[:, None] * self.kernel * root)
        observed = vectors.T @ (sums / np.maximum(root, 1e-9)[:, None])
        widths = self.change * _WIDTHS[:, None, None]
        variances = 1 + widths * np.maximum(values, 0)[:, None]
        best = np.sum(observed**2 / variances + np.log(variances), (1, 2)).argmin()
        change, back = widths[best], self.kernel * root @ vectors
        gain = change / variances[best]
        left = change * np.diag(self.kernel)[:, None] - back**2 @ (gain * change)
        return self.means + back @ (gain * observed) @ self.inverse, np.median(left, 0)

    def spread(self, unsure: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The covariance of a new trial's windows around the estimated means."""
        return within + self.trial / 2 + self.floor / 5 + (self.inverse.T * unsure) @ self.inverse


def discriminant(means: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kernel and bias, with equal priors."""
    kernel = linalg.cho_solve(linalg.cho_factor(spread), means.T)
    return kernel, -np.sum(means.T * kernel, 0) / 2
