"""Tests whether pseudo-labels are well supported, and whether the head from them is a gain.

Three independent classifiers give each segment class probabilities. None of them sees the new head,
so it cannot confirm itself. The thresholds were chosen on validation trials.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_MIN_PURITY = 0.91  # the share of a segment's windows to which the new head gives one class
_MIN_GAIN = 0.03  # in the share of windows that are classified as their pseudo-label
_SUPPORT_ALL_CLASSES, _SUPPORT_ONE_CLASS = 0.52, 0.8  # needed for a known wearer
_SUPPORT_NEW_PERSON, _SUPPORT_FEW_ELECTRODES = 0.55, 0.67  # needed for a new person
_RESEMBLANCE_WEARER, _RESEMBLANCE_NEW_PERSON = 1.4, 1.15
_MAX_CLUSTERS = 2.5  # distinct kinds of segment per class, for a known wearer
_FEW_ELECTRODES = 8  # under which gestures overlap more


class Evidence(NamedTuple):
    """Three estimates of class probabilities, and a similarity. Each is [segment, class]."""

    prior: np.ndarray  # from the distance to each class's prior mean
    sessions: np.ndarray  # from the similarity to the stored sessions
    old_model: np.ndarray  # under the new channel permutation
    cosine: np.ndarray  # to the class's mean in the most similar session

    @property
    def mean(self) -> np.ndarray:
        return (self.prior + self.sessions + self.old_model) / 3

    @property
    def unbalanced(self) -> np.ndarray:
        """The mean of the two estimates that do not expect every class to occur."""
        return (self.prior + self.old_model) / 2

    def classes_found(self, labels: np.ndarray) -> int:
        """The number of classes that label some segment with a probability of 0.5 or more."""
        return len(set(labels[self.unbalanced[np.arange(len(labels)), labels] >= 0.5]))


class Votes(NamedTuple):
    """The share of each segment's windows that a model gives to each class: [segment, class]."""

    old: np.ndarray
    new: np.ndarray  # the new head, blended with the old one
    head_alone: np.ndarray


def objection(
    evidence: Evidence,
    votes: Votes,
    labels: np.ndarray,
    weights: np.ndarray,
    is_known_wearer: bool,
    electrodes: int,
) -> str:
    """Returns the reason to keep the old model, or "" if the new head passes all four tests.

    They test purity, resemblance to known gestures, support and gain, each as a weighted mean over
    the segments. Support is the probability that `evidence` gives to the pseudo-labels.
    """
    shares, labelled = weights / weights.sum(), (np.arange(len(labels)), labels)
    change, support = votes.new - votes.old, shares @ evidence.mean[labelled]
    if shares @ votes.head_alone.max(1) < _MIN_PURITY:
        return "the signal does not fall into distinct gestures"
    # Any activity is nearer to one gesture than to the others, the more so the fewer there are.
    classes, found = change.shape[1], evidence.classes_found(labels)
    resemblance = support + shares @ evidence.cosine[labelled] + 0.6 * found / classes
    needed = _RESEMBLANCE_WEARER + 2 / classes if is_known_wearer else _RESEMBLANCE_NEW_PERSON
    if resemblance < needed or (is_known_wearer and weights.sum() > _MAX_CLUSTERS * classes):
        return "too little of what was heard is like its gestures"
    if is_known_wearer:
        perplexity = np.exp(special.entr(shares @ evidence.unbalanced).sum())
        needed = np.interp(perplexity / classes, (0, 1), (_SUPPORT_ONE_CLASS, _SUPPORT_ALL_CLASSES))
    else:
        support += shares @ np.sum(change * (evidence.mean + evidence.sessions) / 2, 1)
        needed = _SUPPORT_FEW_ELECTRODES if electrodes < _FEW_ELECTRODES else _SUPPORT_NEW_PERSON
    if support < needed:
        return "it is not clear enough which gesture is which"
    if shares @ change[labelled] < _MIN_GAIN:
        return "it fits what was heard as well as a new one"
    return ""
