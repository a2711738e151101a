"""Whether names that were given without labels are borne out, and beat the old model.

Three judges each give every hold a probability for each gesture. None of them sees the new head,
so it cannot confirm itself. The thresholds were chosen on validation trials.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_DISTINCT = 0.91  # of a hold's windows, which the new head must give one name
_LEAST_GAIN = 0.03  # in windows that have their hold's name
_ALL_HEARD, _ONE_HEARD = 0.52, 0.8  # the support that a known wearer's names need
_NEW_PERSON, _NEW_PERSON_ON_FEW = 0.55, 0.67
_GESTURES_OF_A_WEARER, _GESTURES_OF_A_NEW_PERSON = 1.4, 1.15  # the resemblance that is needed
_MOST_KINDS = 2.5  # of holds, for each gesture of a known wearer
_FEW_ELECTRODES = 8  # under which gestures overlap more


class Judges(NamedTuple):
    """Each is [hold, class]."""

    prior: np.ndarray  # by the distance to each gesture's expected mean
    sessions: np.ndarray  # by the likeness to the remembered sessions
    old_model: np.ndarray  # with the electrodes placed as they were found
    likeness: np.ndarray  # no probability: the cosine to the class in the most similar session

    @property
    def together(self) -> np.ndarray:
        return (self.prior + self.sessions + self.old_model) / 3

    @property
    def unbalanced(self) -> np.ndarray:
        """Of the two that do not expect every gesture to be there."""
        return (self.prior + self.old_model) / 2

    def heard(self, names: np.ndarray) -> int:
        """The gestures of which a hold is clearly one."""
        return len(set(names[self.unbalanced[np.arange(len(names)), names] >= 0.5]))


class Votes(NamedTuple):
    """The share of each hold's windows that go to each class."""

    old: np.ndarray
    new: np.ndarray
    head_alone: np.ndarray  # without the old head's share


def objection(
    judges: Judges,
    votes: Votes,
    names: np.ndarray,
    rarity: np.ndarray,
    is_known_wearer: bool,
    electrodes: int,
) -> str:
    """Why the old model should stay, or nothing."""
    weights, named = rarity / rarity.sum(), (np.arange(len(names)), names)
    change, support = votes.new - votes.old, weights @ judges.together[named]
    if weights @ votes.head_alone.max(1) < _DISTINCT:
        return "the signal does not fall into distinct gestures"
    # Any activity is nearer to one gesture than to the others, the more so the fewer there are.
    classes = change.shape[1]
    resemblance = support + weights @ judges.likeness[named] + 0.6 * judges.heard(names) / classes
    needed = _GESTURES_OF_A_WEARER + 2 / classes if is_known_wearer else _GESTURES_OF_A_NEW_PERSON
    if resemblance < needed or (is_known_wearer and rarity.sum() > _MOST_KINDS * classes):
        return "too little of what was heard is like its gestures"
    if is_known_wearer:
        spread = np.exp(special.entr(weights @ judges.unbalanced).sum()) / classes
        needed = _ONE_HEARD + spread * (_ALL_HEARD - _ONE_HEARD)
    else:
        support += weights @ np.sum(change * (judges.together + judges.sessions) / 2, 1)
        needed = _NEW_PERSON_ON_FEW if electrodes < _FEW_ELECTRODES else _NEW_PERSON
    if support < needed:
        return "it is not clear enough which gesture is which"
    if weights @ change[named] < _LEAST_GAIN:
        return "it fits what was heard as well as a new one"
    return ""
