import numpy as np
import pytest
from sklearn import metrics

from emgjax.evaluation import regression


def estimates(true, predicted, amplitude=None):
    count = len(true)
    trial = np.repeat(["a", "b"], count // 2)
    amplitude = np.ones(count) if amplitude is None else amplitude
    return regression.Estimates(trial, np.zeros(count), true, predicted, amplitude)


def test_scores_agree_with_scikit_learn_and_skip_missing_and_constant_targets():
    random = np.random.default_rng(0)
    true = random.normal(size=(200, 3)) * [1, 5, 0]
    said, known = true + random.normal(size=true.shape), np.arange(200) >= 30
    true[~known, 1] = np.nan
    rows = regression.by_target(made := estimates(true, said), "xyz", 40, 100)
    a, b = true[known, 1], said[known, 1]
    expected = metrics.r2_score(a, b), metrics.mean_absolute_error(a, b)
    expected += metrics.root_mean_squared_error(a, b), np.corrcoef(a, b)[0, 1], 170
    assert [rows[1][k] for k in ("r2", "mae", "rmse", "correlation", "n_test")] == pytest.approx(
        expected
    )
    assert np.isnan(rows[2]["r2"]) and rows[2]["mae"] > 0
    assert regression.scores(made, rows)["r2"] == pytest.approx((rows[0]["r2"] + rows[1]["r2"]) / 2)


@pytest.mark.parametrize("lag_ms", [-60, 0, 130])
def test_the_lag_is_found_between_steps_and_smoothing_adds_to_it(lag_ms):
    time = 40 * np.arange(1000)[:, None]
    made = estimates(np.sin(time / 900), np.sin((time - lag_ms) / 900))
    (row,) = regression.by_target(made, "x", 40, 100)
    assert row["lag_ms"] == pytest.approx(lag_ms, abs=3)
    assert row["smoothed_lag_ms"] == pytest.approx(lag_ms + 40 / np.expm1(0.4), abs=5)


def test_jitter_is_measured_where_the_emg_is_quiet():
    is_quiet = np.arange(100) < 20
    said = (np.where(is_quiet, 1.5, 40) * (-1) ** np.arange(100))[:, None]
    made = estimates(np.arange(100.0)[:, None], said, np.where(is_quiet, 1, 2 + np.arange(100)))
    (row,) = regression.by_target(made, "x", 40, 100)
    assert row["jitter"] == pytest.approx(3) and row["smoothed_jitter"] < 1
