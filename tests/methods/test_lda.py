import jax
import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import emgjax
from emgjax.methods.lda import linear_discriminant

RANDOM = np.random.default_rng(0)
LABELS = RANDOM.choice(3, 600, p=(0.5, 0.3, 0.2))
X = (RANDOM.normal(size=(600, 5)) + RANDOM.normal(size=(3, 5))[LABELS]) @ RANDOM.normal(size=(5, 5))


def probabilities(x, membership):
    kernel, bias = linear_discriminant(x.astype("f4"), membership.astype("f4"))
    return np.array(jax.nn.softmax(x @ kernel + bias[None]))


@pytest.mark.parametrize("units", [1.0, np.array([4e-5, 1, 1e3, 1, 1])])
def test_probabilities_match_scikit_learn(units):
    expected = LinearDiscriminantAnalysis().fit(X, LABELS).predict_proba(X)
    np.testing.assert_allclose(probabilities(X * units, np.eye(3)[LABELS]), expected, atol=3e-3)


def test_padding_absent_classes_and_useless_features_change_nothing():
    expected = probabilities(X, np.eye(3)[LABELS])
    x = np.column_stack([X, np.zeros(600), np.full(600, 0.1), X[:, 0]])
    membership = np.vstack([np.eye(4)[LABELS], np.zeros((50, 4))])
    actual = probabilities(np.vstack([x, 100 + x[:50]]), membership)[:600]
    np.testing.assert_allclose(actual, np.column_stack([expected, np.zeros(600)]), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "folder", "libemg"),
    [
        ("db1_windows", "ninapro_db1", [73.8]),
        ("db5_windows", "ninapro_db5", [71.6]),
        pytest.param("kanoga_crossday", "kanoga", [52.4, 68.9, 76.1], marks=pytest.mark.exhaustive),
    ],
)
def test_real_recordings_score_as_in_libemg(recordings, tmp_path, task, folder, libemg):
    rows = emgjax.train(f"lda:{task}", tmp_path, source=recordings(folder))
    for shots, expected in enumerate(libemg):
        scores = [r["accuracy"] for r in rows if (r["variant"], r["shots"]) == ("lda", shots)]
        assert 100 * np.mean(scores) == pytest.approx(expected, abs=0.3)
