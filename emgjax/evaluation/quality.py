"""How faithful, varied and original generated windows are. Features come from an encoder."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import NearestNeighbors

_KNN = 5
_LOF_NEIGHBOURS = 20
_CHUNK = 128
_LEAST_AMPLITUDE = 0.8
_MOST_LOST = 0.2  # of the probe's lead over chance
_CHANCE_GAP = 0.05  # a probe that can hardly tell the real gestures apart proves nothing


def fid(a: np.ndarray, b: np.ndarray) -> float:
    """Fréchet distance, |m_a - m_b|^2 + tr(S_a + S_b - 2 (S_a S_b)^1/2) (DiffHGR, Eq. 16)."""
    # With S = R'R, the last trace sums the singular values of R_a R_b', even if S is singular.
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
    """exp of the mean KL(p(y|x) || p(y)), from 1 to the number of classes (DiffHGR, Eq. 15)."""
    p = special.softmax(logits.astype(np.float64), axis=1)
    return float(np.exp(special.rel_entr(p, p.mean(0)).sum(1).mean()))


def sparsity(generated: np.ndarray, real: np.ndarray) -> dict[str, float]:
    """Mean k-NN distance, local outlier factor and rarity, which grow where real features are few.

    `off_manifold` is the share of generated features that have no rarity. All the measures share
    one search for neighbours, which scikit-learn's `LocalOutlierFactor` would repeat.
    """
    neighbours = NearestNeighbors(n_neighbors=min(_LOF_NEIGHBOURS, len(real) - 1)).fit(real)
    real_distances, real_nearest = neighbours.kneighbors()
    distances, nearest = neighbours.kneighbors(generated)

    def density(distances: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Breunig et al.'s local reachability density."""
        return 1 / (np.maximum(distances, real_distances[nearest, -1]).mean(1) + 1e-10)

    lof = density(real_distances, real_nearest)[nearest].mean(1) / density(distances, nearest)
    rarity = _rarity(generated, real, radii=real_distances[:, :_KNN][:, -1])
    inside = np.isfinite(rarity)
    return {
        "avg_knn": float(distances[:, :_KNN].mean()),
        "lof": float(lof.mean()),
        "rarity": float(rarity[inside].mean()) if inside.any() else math.nan,
        "off_manifold": float(1 - inside.mean()),
    }


def _rarity(generated: np.ndarray, real: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Radius of the smallest ball around a real feature that holds each generated one, or inf."""
    order, centre = np.argsort(radii), real.mean(0)
    real, radii = real[order] - centre, radii[order].astype(real.dtype)
    margins, smallest = np.sum(real**2, 1) - radii**2, []
    for chunk in np.array_split(generated - centre, math.ceil(len(generated) / _CHUNK)):
        inside = chunk @ real.T >= (np.sum(chunk**2, 1)[:, None] + margins) / 2
        smallest.append(np.where(inside.any(1), radii[inside.argmax(1)], np.inf))
    return np.concatenate(smallest)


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


def faithfulness(
    generated: np.ndarray, labels: np.ndarray, real: np.ndarray, real_labels: np.ndarray
) -> dict[str, float]:
    """Whether generated windows keep their scale and their gesture, judged without any network.

    `amplitude` is their RMS over that of the real windows of the same class, as a geometric mean
    over classes and channels. The probe is LDA on each channel's log spread and mean. It learns
    from every other real window, and is scored on the remaining ones and on the generated ones.
    """
    floor = 1e-3 * np.sqrt(np.mean(real**2)) + 1e-30

    def log_rms(x: np.ndarray) -> float:
        return np.log(np.sqrt(np.mean(x**2, axis=1)) + floor).mean()

    def features(x: np.ndarray) -> np.ndarray:
        return np.hstack([np.log(x.std(1) + floor), x.mean(1)])

    gains = [
        log_rms(generated[labels == label]) - log_rms(real[real_labels == label])
        for label in np.intersect1d(labels, real_labels)
    ]
    values, learned = features(real), real_labels[::2]
    scores = [math.nan] * 2
    if len(learned) > 2 * len(set(learned)) > 2:
        probe = LinearDiscriminantAnalysis("lsqr", "auto").fit(values[::2], learned)
        scores = [
            probe.score(values[1::2], real_labels[1::2]),
            probe.score(features(generated), labels),
        ]
    return {"amplitude": math.exp(np.mean(gains)), "probe_real": scores[0], "probe": scores[1]}


def faults(measured: Mapping[str, float], classes: int) -> list[str]:
    """Phrases for what is wrong with a generated set, from the result of `faithfulness`."""
    amplitude, real, probe = (measured[key] for key in ("amplitude", "probe_real", "probe"))
    cases = {
        f"have {amplitude:.2f} times the real amplitude": not (
            _LEAST_AMPLITUDE <= amplitude <= 1 / _LEAST_AMPLITUDE
        ),
        f"lose their gesture: a probe recognises {probe:.0%} of them, {real:.0%} of real ones": (
            real - probe > max(_MOST_LOST * (real - 1 / classes), _CHANCE_GAP)
        ),
    }
    return [text for text, applies in cases.items() if applies]
