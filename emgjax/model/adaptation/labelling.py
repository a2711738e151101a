"""Chooses the channel permutation, and pseudo-labels for segments.

`segments` are mean embeddings, as [segment, dimension]. `weights` are those of `SegmentPool`, or
one over the count of a labelled trial's class. `coverage` is the share of the classes that occur.
"""

import numpy as np
from scipy import special
from scipy.spatial import distance

from emgjax.model.adaptation.prior import Prior

_BANDS = 3  # groups of the prior's axes. Those of a group share one variance of change.
_INVERSE_TEMPERATURES, _DAMPING = np.geomspace(8, 30, 20), 0.3
_CONCENTRATION, _BALANCING = 18, 0.7


def permutation_scores(
    prior: Prior, sketches: np.ndarray, weights: np.ndarray, allowed: np.ndarray, coverage: float
) -> np.ndarray:
    """Scores each channel permutation by how near it brings the segments to `allowed` classes.

    The score is the weighted mean of `log(sum_k d_k^-10) / 10`, a soft minimum over the squared
    distances `d_k` to the prior means. `sketches` are [segment, permutation, dimension].
    """
    logs = (_log_distances(prior, x, weights, allowed, coverage) for x in sketches.swapaxes(0, 1))
    scores = np.array([special.logsumexp(-10 * log, 1, allowed) for log in logs])
    return scores @ (weights / weights.sum() / 10)


def is_clearly_beaten(scores: np.ndarray, permutation: int, gestures: float) -> bool:
    """Whether to give up a permutation. The means absorb a turn by half an electrode better."""
    gain = scores.max() - scores[permutation]
    return gain * np.sqrt(gestures) > 0.3 and gain > 0.4 * (scores.max() - np.median(scores))


def soft_labels(
    prior: Prior,
    segments: np.ndarray,
    trials: np.ndarray,
    weights: np.ndarray,
    known: np.ndarray,
    hints: np.ndarray,
) -> np.ndarray:
    """Each segment's responsibilities, as [segment, class], by deterministic annealing.

    A damped step moves them to `softmax(beta log(v / d) / 2 + hints)`, as `beta` rises. `d` is the
    squared Mahalanobis distance to the class's posterior mean given all *other* segments, so none
    confirms itself, and `v` is the predictive variance. A segment counts as `trials` trials.
    """
    means = prior.means[known] @ prior.axes
    y, means = segments @ prior.axes - means.mean(0), means - means.mean(0)
    usual, today = (
        np.average((x - np.average(x, 0, w)) ** 2 @ (1 / (1 + prior.change)), 0, w)
        for x, w in ((means, None), (y, weights))
    )
    y *= (usual / (today + 1e-9)) ** 0.25  # halfway to the usual spread of the classes
    kernel, eye = prior.kernel[np.ix_(known, known)], np.eye(len(means))
    bands = np.array_split(np.arange(y.shape[1]), min(_BANDS, y.shape[1]))
    errors = [(y[:, None, band] - means[None, :, band]).astype("f4") for band in bands]
    precisions = [np.linalg.inv(prior.change[band].mean() * kernel) for band in bands]
    shares = np.zeros((len(y), len(means)))
    for beta in _INVERSE_TEMPERATURES:
        counts = shares * trials[:, None]
        others, mahalanobis, log_variance = counts.sum(0) - counts, 1e-9, 0.0
        for error, precision in zip(errors, precisions, strict=True):
            own = counts.astype("f4")[:, :, None] * error
            covariance = np.linalg.inv(precision + others[:, :, None] * eye).astype("f4")
            variance = np.einsum("hkk->hk", covariance) + 1 / trials[:, None]
            residual = error - covariance @ (own.sum(0) - own)
            mahalanobis += np.einsum("hkd,hkd->hk", residual, residual) / variance
            log_variance += np.log(variance) / len(bands)
        # The variance favours a class without segments, or the first one found would take all.
        scores = (log_variance - np.log(mahalanobis)) / 2
        shares += (1 - _DAMPING) * (special.softmax(beta * scores + hints[:, known], 1) - shares)
    return shares @ np.eye(len(known))[known]


def by_prior(
    prior: Prior, segments: np.ndarray, weights: np.ndarray, coverage: float
) -> np.ndarray:
    """Class probabilities in proportion to `d^-30`, for squared distances to the prior means."""
    allowed = np.ones((len(segments), len(prior.means)))
    return special.softmax(-30 * _log_distances(prior, segments, weights, allowed, coverage), 1)


def cosines(
    prior: Prior, sessions: np.ndarray, segments: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Cosines of [session, segment, class], with segments and class means centred per session."""
    y, means = prior.scaled(segments), prior.scaled(sessions)
    y, means = y - np.average(y, 0, weights), means - means.mean(1, keepdims=True)
    y, means = (x / (np.linalg.norm(x, axis=-1, keepdims=True) + 1e-12) for x in (y, means))
    return y @ means.swapaxes(1, 2)


def by_sessions(cosines: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Class probabilities in proportion to `sum_s exp(18 cosine_s)`, over the stored sessions.

    A new person is much like a few others, and little like the mean of all. Damped Sinkhorn steps
    then balance the classes.
    """
    logs, bias = special.logsumexp(_CONCENTRATION * cosines, 0), np.zeros(cosines.shape[2])
    for _ in range(10):
        totals = weights @ special.softmax(logs + bias, 1)
        bias = _BALANCING * (bias - np.log(totals / totals.mean() + 1e-3))
    return special.softmax(logs + bias, 1)


def _log_distances(
    prior: Prior, segments: np.ndarray, weights: np.ndarray, allowed: np.ndarray, coverage: float
) -> np.ndarray:
    """Log squared distances to the prior means, after removing `coverage` of the common shift."""
    y, means = prior.scaled(segments), prior.scaled(prior.means)
    expected = allowed @ means / allowed.sum(1, keepdims=True)
    y = y - coverage * np.average(y - expected, 0, weights)
    return np.log(distance.cdist(y, means, "sqeuclidean") + 1e-9)
