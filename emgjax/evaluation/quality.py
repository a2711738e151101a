"""How faithful, varied and original generated windows are. Features come from an encoder."""

import math
from typing import Any

import numpy as np
from scipy import special
from sklearn.metrics import pairwise_distances_chunked
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors

_KNN = 5
_LOF_NEIGHBOURS = 20


def fid(a: np.ndarray, b: np.ndarray) -> float:
    """|m_a - m_b|^2 + tr(S_a + S_b - 2 (S_a S_b)^1/2), also for singular covariances."""
    # With S = R'R, the last trace is the sum of the singular values of R_a R_b'.
    roots: list[Any] = [
        np.linalg.qr((x - x.mean(0, np.float64)) / math.sqrt(max(len(x) - 1, 1)), mode="r")
        for x in (a, b)
    ]
    overlap = np.linalg.svd(roots[0] @ roots[1].T, compute_uv=False).sum()
    shift = np.sum((a.mean(0, np.float64) - b.mean(0, np.float64)) ** 2)
    return max(float(shift + np.sum(roots[0] ** 2) + np.sum(roots[1] ** 2) - 2 * overlap), 0.0)


def class_fid(a: np.ndarray, a_labels: np.ndarray, b: np.ndarray, b_labels: np.ndarray) -> float:
    """The mean FID over the classes that both sets have."""
    classes = np.intersect1d(a_labels, b_labels)
    return float(np.mean([fid(a[a_labels == label], b[b_labels == label]) for label in classes]))


def inception_score(logits: np.ndarray) -> float:
    """exp of the mean KL(p(y|x) || p(y)): from 1 up to the number of classes."""
    p = special.softmax(logits.astype(np.float64), axis=1)
    return float(np.exp(special.rel_entr(p, p.mean(0)).sum(1).mean()))


def sparsity(generated: np.ndarray, real: np.ndarray) -> dict[str, float]:
    """Means that grow as generated features lie where real ones are few.

    Rarity is the radius of the smallest real k-NN ball that holds a feature. Features in no ball
    have none, and `off_manifold` is their share.
    """
    neighbours = NearestNeighbors(n_neighbors=min(_KNN, len(real) - 1)).fit(real)
    radii = neighbours.kneighbors()[0][:, -1]
    outliers = LocalOutlierFactor(min(_LOF_NEIGHBOURS, len(real) - 1), novelty=True).fit(real)
    smallest = pairwise_distances_chunked(
        generated, real, reduce_func=lambda d, _: np.where(d <= radii, radii, np.inf).min(1)
    )
    rarity = np.concatenate(list(smallest))
    inside = np.isfinite(rarity)
    return {
        "avg_knn": float(neighbours.kneighbors(generated)[0].mean()),
        "lof": float(-outliers.score_samples(generated).mean()),
        "rarity": float(rarity[inside].mean()) if inside.any() else math.nan,
        "off_manifold": float(1 - inside.mean()),
    }


def copying(generated: np.ndarray, real: np.ndarray, trials: np.ndarray) -> dict[str, float]:
    """How near each generated window is to its nearest training window, as waveforms.

    Distances are between windows scaled to unit length, so that a quiet window is no copy merely
    for being quiet. The yardstick is the median distance from a real window to the nearest of
    another trial. `nearest` is the generated windows' median in that unit, and `copies` the share
    of them below half of it.
    """
    generated, real = (x.reshape(len(x), -1) for x in (generated, real))
    generated, real = (
        x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-30) for x in (generated, real)
    )
    probes = np.linspace(0, len(real) - 1, min(len(real), 500)).astype(int)
    similarity = np.where(trials[probes, None] == trials, -1, real[probes] @ real.T)
    distance, between = (
        np.sqrt(np.maximum(2 - 2 * cosines.max(1), 1e-12))
        for cosines in (generated @ real.T, similarity)
    )
    ratio = distance / np.median(between)
    return {"nearest": float(np.median(ratio)), "copies": float(np.mean(ratio < 0.5))}
