"""How the electrodes lie, and without labels, which gesture each hold is."""

import numpy as np
from scipy import special
from scipy.spatial import distance

from emgjax.model.adaptation.prior import Prior

_BANDS = 3  # of axes, which share the variance of their change
_SHARPNESSES, _DAMPING = np.geomspace(8, 30, 20), 0.3
_CONCENTRATION, _EVENING = 18, 0.7


def placement_scores(
    prior: Prior, sketches: np.ndarray, rarity: np.ndarray, allowed: np.ndarray, coverage: float
) -> np.ndarray:
    """For each placement, how near the holds are to gestures that they are `allowed` to be."""
    return np.array(
        [
            special.logsumexp(-10 * _log_distances(prior, x, rarity, allowed, coverage), 1, allowed)
            for x in sketches.swapaxes(0, 1)
        ]
    ) @ (rarity / rarity.sum() / 10)


def is_clear(scores: np.ndarray, current: int, gestures: float) -> bool:
    """Whether to leave a placement. Half an electrode's turn is better left to the means."""
    gain = scores.max() - scores[current]
    return gain * np.sqrt(gestures) > 0.3 and gain > 0.4 * (scores.max() - np.median(scores))


def named(
    prior: Prior,
    holds: np.ndarray,
    trials: np.ndarray,
    rarity: np.ndarray,
    known: np.ndarray,
    hints: np.ndarray,
) -> np.ndarray:
    """Each hold's share in each class, by deterministic annealing.

    A hold is compared with the means that all the other holds imply, so it cannot confirm itself.
    `trials` says for how many each one counts, and `hints` are added to its log probabilities.
    """
    means = prior.means[known] @ prior.axes
    y, means = holds @ prior.axes - means.mean(0), means - means.mean(0)
    usual, today = (
        np.average((x - np.average(x, 0, weights)) ** 2 @ (1 / (1 + prior.change)), 0, weights)
        for x, weights in ((means, None), (y, rarity))
    )
    y *= (usual / (today + 1e-9)) ** 0.25  # halfway to the usual spread
    kernel, eye = prior.kernel[np.ix_(known, known)], np.eye(len(means))
    bands = np.array_split(np.arange(y.shape[1]), min(_BANDS, y.shape[1]))
    errors = [(y[:, None, band] - means[None, :, band]).astype("f4") for band in bands]
    precisions = [np.linalg.inv(prior.change[band].mean() * kernel) for band in bands]
    shares = np.zeros((len(y), len(means)))
    for sharpness in _SHARPNESSES:
        members = shares * trials[:, None]
        others, far, doubt = members.sum(0) - members, 1e-9, 0.0
        for error, precision in zip(errors, precisions, strict=True):
            own = members.astype("f4")[:, :, None] * error
            covariance = np.linalg.inv(precision + others[:, :, None] * eye).astype("f4")
            variance = np.einsum("hkk->hk", covariance) + 1 / trials[:, None]
            left = error - covariance @ (own.sum(0) - own)
            far += np.einsum("hkd,hkd->hk", left, left) / variance
            doubt += np.log(variance) / len(bands)
        # This favours a gesture that no hold has claimed, or the first to be found would take all.
        scores = (doubt - np.log(far)) / 2
        shares += (1 - _DAMPING) * (
            special.softmax(sharpness * scores + hints[:, known], 1) - shares
        )
    return shares @ np.eye(len(known))[known]


def by_prior(prior: Prior, holds: np.ndarray, rarity: np.ndarray, coverage: float) -> np.ndarray:
    """Each hold's probability of each class, from the expected means alone."""
    everything = np.ones((len(holds), len(prior.means)))
    return special.softmax(-30 * _log_distances(prior, holds, rarity, everything, coverage), 1)


def cosines(
    prior: Prior, sessions: np.ndarray, holds: np.ndarray, rarity: np.ndarray
) -> np.ndarray:
    """[session, hold, class]: between the directions from today's mean and from a session's."""
    y, theirs = prior.scaled(holds), prior.scaled(sessions)
    y, theirs = y - np.average(y, 0, rarity), theirs - theirs.mean(1, keepdims=True)
    y, theirs = (x / (np.linalg.norm(x, axis=-1, keepdims=True) + 1e-12) for x in (y, theirs))
    return y @ theirs.swapaxes(1, 2)


def by_sessions(cosines: np.ndarray, rarity: np.ndarray) -> np.ndarray:
    """Each hold's probability of each class, from its likeness to the remembered sessions.

    A new person is much like a few others, and little like the mean of all. Damped Sinkhorn steps
    then even out how often the classes are named.
    """
    logs, bias = special.logsumexp(_CONCENTRATION * cosines, 0), np.zeros(cosines.shape[2])
    for _ in range(10):
        named = rarity @ special.softmax(logs + bias, 1)
        bias = _EVENING * (bias - np.log(named / named.mean() + 1e-3))
    return special.softmax(logs + bias, 1)


def _log_distances(
    prior: Prior, holds: np.ndarray, rarity: np.ndarray, allowed: np.ndarray, coverage: float
) -> np.ndarray:
    """The more of the gestures were heard, the more of a common shift is taken off first."""
    y, means = prior.scaled(holds), prior.scaled(prior.means)
    expected = allowed @ means / allowed.sum(1, keepdims=True)
    y = y - coverage * np.average(y - expected, 0, rarity)
    return np.log(distance.cdist(y, means, "sqeuclidean") + 1e-9)
