"""How gestures change from one session to the next, as a Gaussian process over the gestures.

A window's embedding is `means[class] + change[class] + trial effect + noise`. Along each axis `j`,
the classes' changes are `N(0, Prior.change[j] Prior.kernel)`. Similar gestures change alike, so a
trial of one also updates the others.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from emgjax.model.adaptation.session_statistics import SessionStatistics

_RECENCY = 0.9  # the weight of a wearer's session relative to the one after it
_DEFAULT_CHANGES, _DEFAULT_SESSIONS = 50, 10  # pseudo-counts of the default covariances
_WIDTHS = 2.0 ** np.arange(8)  # factors on the prior variance, chosen by marginal likelihood
_UNKNOWN = 1e3  # the variance of the change of a gesture that was never seen


class Prior(NamedTuple):
    """The prior of a new session's class means."""

    means: np.ndarray  # [class, dimension]
    axes: np.ndarray  # [dimension, axis]: along these, a trial effect has a variance of 1
    inverse: np.ndarray  # of `axes`
    change: np.ndarray  # [axis]: the variance of a change between sessions
    kernel: np.ndarray  # [class, class]: the covariance of the classes' changes
    trial: np.ndarray  # the covariance of trials' means
    floor: np.ndarray  # a multiple of the identity, with the mean variance of a gesture

    @classmethod
    def of(cls, statistics: SessionStatistics) -> "Prior":
        """The prior for the wearer's next session if they have had one, or else for a new person.

        Each covariance is that of the stored sessions, shrunk towards a default. The axes are the
        generalised eigenvectors of the covariances of changes and of trial effects.
        """
        within, sessions = statistics.within, statistics.sessions
        trial = (statistics.between + 0.3 * within) / (statistics.freedom + 1)
        floor = np.eye(len(within)) * (np.trace(within + trial) / len(within) + 1e-6)
        if len(own := statistics.own_sessions):
            means = np.average(own, 0, _RECENCY ** np.arange(len(own))[::-1])
            groups = [sessions[statistics.people == who] for who in np.unique(statistics.people)]
        else:
            means, groups = sessions.mean(0), [sessions]
        changes = np.concatenate([group - group.mean(0) for group in groups])
        count, classes = len(changes) - len(groups), len(means)

        centred = (changes - changes.mean(1, keepdims=True)).reshape(-1, len(within))
        default = _DEFAULT_CHANGES * (2 * trial + within / 2 + floor / 10)
        of_change = (centred.T @ centred + default) / (count * (classes - 1) + _DEFAULT_CHANGES)
        of_trial = 2 * trial + within / 10 + (0.02 + 20 / (statistics.freedom + 60)) * floor
        change, axes = linalg.eigh(of_change, of_trial)

        scaled = axes / np.sqrt(1 + change)
        positions = (means - means.mean(0)) @ scaled
        similarity = positions @ positions.T / (np.sum(positions**2) / classes + 1e-12)
        # By default, a change is part common to all classes, part to similar ones, and part own.
        default = _DEFAULT_SESSIONS * (0.7 + similarity + 0.8 * np.eye(classes))
        seen = (changes @ scaled).transpose(1, 0, 2).reshape(classes, -1)
        scatter = seen @ seen.T / np.sum(change / (1 + change))
        kernel = (scatter + default) / (count + _DEFAULT_SESSIONS)
        kernel += np.diag(_UNKNOWN * ~statistics.known)
        return cls(means, axes, linalg.inv(axes), change, kernel, trial, floor)

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """Projects `x` on the axes, in standard deviations of a trial in a new session."""
        return x @ (self.axes / np.sqrt(1 + self.change))

    def posterior(self, trials: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior class means, and the median class's posterior variance along each axis.

        Along an axis, the means move by `K (K + N^-1)^-1 e`, where `K = width change kernel`, `N`
        has the classes' counts on its diagonal and `e` their mean errors. `width` maximises the
        marginal likelihood, so a session that is far off is believed. `counts` is [trial, class].
        """
        counts = 2 * counts  # the axes allow for twice a trial's variance, as labelling needs
        totals = counts.sum(0)
        root = np.sqrt(totals)
        sums = (counts.T @ trials - totals[:, None] * self.means) @ self.axes
        values, vectors = np.linalg.eigh(root[:, None] * self.kernel * root)
        observed = vectors.T @ (sums / np.maximum(root, 1e-9)[:, None])
        widths = self.change * _WIDTHS[:, None, None]
        variances = 1 + widths * np.maximum(values, 0)[:, None]
        best = np.sum(observed**2 / variances + np.log(variances), (1, 2)).argmin()
        change, back = widths[best], self.kernel * root @ vectors
        gain = change / variances[best]
        remaining = change * np.diag(self.kernel)[:, None] - back**2 @ (gain * change)
        return self.means + back @ (gain * observed) @ self.inverse, np.median(remaining, 0)

    def covariance(self, uncertainty: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The covariance of a new trial's windows around the estimated means."""
        of_means = (self.inverse.T * uncertainty) @ self.inverse
        return within + self.trial / 2 + self.floor / 5 + of_means


def discriminant(means: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LDA with equal class priors: the kernel `w_k = C^-1 m_k` and the bias `-m_k w_k / 2`."""
    kernel = linalg.cho_solve(linalg.cho_factor(covariance), means.T)
    return kernel, -np.sum(means.T * kernel, 0) / 2
