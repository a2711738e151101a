import numpy as np
import pytest
from scipy import linalg
from scipy.spatial import distance
from sklearn.neighbors import LocalOutlierFactor

from emgjax.evaluation import quality

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(400, 5)), RANDOM.normal(size=(300, 5)) @ RANDOM.normal(size=(5, 5)) + 1


def test_fid_matches_its_formula():
    first, second = np.cov(A.T), np.cov(B.T)
    trace = np.trace(first + second - 2 * linalg.sqrtm(first @ second).real)
    assert quality.fid(A, B) == pytest.approx(np.sum((A.mean(0) - B.mean(0)) ** 2) + trace)


@pytest.mark.parametrize("rows", [400, 3], ids=["regular", "singular"])
def test_fid_of_a_scaled_and_shifted_copy_has_a_closed_form(rows):
    x = A[:rows] - A[:rows].mean(0)
    assert quality.fid(x, 3 * x + 2) == pytest.approx(
        5 * 2**2 + (3 - 1) ** 2 * np.trace(np.cov(x.T))
    )
    assert quality.fid(x, x) == pytest.approx(0, abs=1e-9)


def test_class_fid_sees_swapped_labels():
    labels = np.arange(400) % 2
    x = A + 10 * labels[:, None]
    assert quality.class_fid(x, labels, x, labels) < 1e-9
    assert quality.class_fid(x, labels, x, 1 - labels) == pytest.approx(500, rel=0.05)


def test_inception_score_runs_from_one_to_the_number_of_classes():
    assert quality.inception_score(100 * np.eye(4)) == pytest.approx(4)
    assert quality.inception_score(100 * np.eye(4)[[0, 0, 0]]) == pytest.approx(1)


def test_sparsity_grows_towards_the_tails():
    fresh = np.random.default_rng(1).normal(size=(200, 5))
    usual, wide = quality.sparsity(fresh, A), quality.sparsity(1.5 * fresh, A)
    assert all(wide[name] > usual[name] for name in usual)
    assert usual["lof"] == pytest.approx(1.1, abs=0.1)
    assert quality.sparsity(fresh + 100, A[:3])["off_manifold"] == 1


def test_sparsity_agrees_with_scikit_learn_and_with_its_definition():
    real, fresh = 50 + A, 50 + 1.3 * np.random.default_rng(1).normal(size=(300, 5))
    found, apart = quality.sparsity(fresh, real), distance.cdist(fresh, real)
    outliers = LocalOutlierFactor(20, novelty=True).fit(real)
    radii = np.sort(distance.cdist(real, real), axis=1)[:, 5]
    rarity = np.where(apart <= radii, radii, np.inf).min(1)
    expected = {
        "avg_knn": np.sort(apart, axis=1)[:, :5].mean(),
        "lof": -outliers.score_samples(fresh).mean(),
        "rarity": rarity[np.isfinite(rarity)].mean(),
        "off_manifold": np.isinf(rarity).mean(),
    }
    assert found == pytest.approx(expected) and found["off_manifold"] > 0


def test_copies_are_exposed_and_quiet_windows_are_not():
    random = np.random.default_rng(1)
    real, trials = random.normal(size=(200, 20, 4)), np.arange(200) // 20
    fresh = 0.01 * random.normal(size=(40, 20, 4))
    assert quality.copying(fresh, real, trials) == pytest.approx(
        {"nearest": 1, "copies": 0}, abs=0.03
    )
    assert (
        quality.copying(np.vstack([fresh[:30], real[:10] + fresh[:10]]), real, trials)["copies"]
        == 0.25
    )


@pytest.mark.parametrize(
    ("gain", "labels_kept", "found"),
    [(1.0, 1.0, []), (0.6, 1.0, ["amplitude"]), (1.5, 1.0, ["amplitude"]), (1.0, 0.6, ["gesture"])],
)
def test_a_set_that_loses_its_scale_or_its_gesture_is_found_out(gain, labels_kept, found):
    random, labels = np.random.default_rng(0), np.arange(600) // 200
    loud = 1 + 9 * np.eye(3)

    def windows(of):
        return random.normal(size=(600, 40, 3)) * loud[of][:, None]

    shown = np.where(random.uniform(size=600) < labels_kept, labels, (labels + 1) % 3)
    measured = quality.faithfulness(gain * windows(shown), labels, windows(labels), labels)
    assert measured["amplitude"] == pytest.approx(gain, rel=0.03)
    assert measured["probe"] == pytest.approx(labels_kept, abs=0.05)
    faults = quality.faults(measured, classes=3)
    assert len(faults) == len(found) and all(map(str.__contains__, faults, found))
