import math

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import emgjax
from emgjax.evaluation import results


def test_scores_by_hand():
    true, predicted = np.array([1, 1, 1, 2]), np.array([1, 1, 2, 2])
    scores = results.scores(
        results.Predictions(
            None, None, true, predicted, np.array([0.9, 0.9, 0.9, 0.5]), np.eye(2)[predicted - 1]
        ),
        (1, 2),
    )
    expected = {"accuracy": 3 / 4, "precision": 3 / 4, "f1": (4 / 5 + 2 / 3) / 2}
    expected |= {
        "n_test": 4,
        "auc": 5 / 6,
        "ece": (0.7 + 0.5) / 4,
        "recall": 5 / 6,
        "balanced_accuracy": 5 / 6,
    }
    assert scores == pytest.approx(expected)


def test_auc_matches_scikit_learn_and_skips_a_class_without_tests():
    random = np.random.default_rng(0)
    true, chances = random.integers(3, size=50), random.random((50, 4)).round(1)
    scores = results.scores(
        results.Predictions(None, None, true, true, chances.max(1), chances), range(4)
    )
    assert scores["auc"] == pytest.approx(roc_auc_score(np.eye(3)[true], chances[:, :3]))


def test_names_stay_text_in_a_spreadsheet():
    text = results.to_csv([{"a": "=1+1", "b": "x,y", "difference": -0.5, "p": float("nan")}])
    assert text == 'a,b,difference,p\n\'=1+1,"x,y",-0.5,\n'


def test_a_column_that_only_later_rows_have_is_kept():
    assert results.to_csv([{"a": 1}, {"b": 3, "a": 2}]) == "a,b\n1,\n2,3\n"


def row(subject, session, score):
    identity = {"subject": subject, "session": session, "seed": 0, "variant": "007", "shots": 0}
    return identity | {"n_test": 9} | dict.fromkeys(results.METRICS, score)


def test_results_are_read_back_exactly_and_an_undefined_score_stays_undefined(tmp_path):
    rows = [row(1, 1, 0.1 + 0.2), row(1, 2, 0.5) | {"auc": math.nan}, row(2, 1, 1.0)]
    (path := tmp_path / "results.csv").write_text(results.to_csv(rows), "utf-8-sig")
    np.testing.assert_equal(results.read_csv(path), rows)
    (summary,) = results.summarise(rows)
    assert summary.by_subject == {1: pytest.approx(0.4), 2: 1.0}
    assert (summary.means["accuracy"], summary.spread) == pytest.approx((0.6, 0.6 / 2**0.5))
    assert math.isnan(summary.means["auc"])
    assert math.isnan(results.summarise(rows, "auc")[0].by_subject[1])


@pytest.mark.parametrize("text", [None, "", "variant\nlda\n", results.to_csv([row("x", 1, 0.5)])])
def test_missing_or_damaged_results_are_named(text, tmp_path):
    if text is not None:
        (tmp_path / "results.csv").write_text(text)
    with pytest.raises(emgjax.InputError, match="is missing" if text is None else "is damaged"):
        results.read_csv(tmp_path / "results.csv")
