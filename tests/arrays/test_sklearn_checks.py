"""scikit-learn's checks feed tables. Here each value becomes the amplitude of a short window."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.utils.estimator_checks import check_estimator, parametrize_with_checks

import emgjax

pytestmark = pytest.mark.xdist_group("sklearn")

WAVE = np.sin(np.arange(16, dtype=np.float32))


def as_windows(X):
    """What is no table of numbers goes on unchanged, for the estimator to refuse."""
    if sparse.issparse(X) or (table := np.asarray(X)).ndim != 2 or table.dtype.kind == "c":
        return X
    table = table if table.dtype.kind == "f" else table.astype(float)
    return (8 + table)[..., None] * WAVE


class OnTables:
    def fit(self, X, y=None):
        return super().fit(as_windows(X), y)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = True, False
        return tags


class Classifier(OnTables, emgjax.Classifier):
    def predict_proba(self, X):
        return super().predict_proba(as_windows(X))


class Regressor(OnTables, emgjax.Regressor):
    def predict(self, X):
        return super().predict(as_windows(X))


class Features(OnTables, emgjax.Features):
    def transform(self, X):
        return super().transform(as_windows(X))


@pytest.mark.exhaustive
@parametrize_with_checks(
    [Classifier("lda", rate_hz=200), Regressor("ridge", rate_hz=200), Features("mav,wl")]
)
def test_the_checks_on_tables(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "estimator", [emgjax.Classifier(rate_hz=200), emgjax.Regressor(rate_hz=200), emgjax.Features()]
)
def test_the_checks_on_three_axes(estimator):
    with pytest.warns(match="Can't test estimator"):
        assert {one["status"] for one in check_estimator(estimator)} == {"passed"}
