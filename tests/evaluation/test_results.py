import numpy as np
import pytest

from emgjax.evaluation import results


def test_scores_by_hand():
    true, predicted = np.array([1, 1, 1, 2]), np.array([1, 1, 2, 2])
    scores = results.scores(results.Predictions(None, None, true, predicted, None))
    expected = {"accuracy": 3 / 4, "precision": 3 / 4, "f1": (4 / 5 + 2 / 3) / 2}
    expected |= {"n_test": 4, "recall": 5 / 6, "balanced_accuracy": 5 / 6}
    assert scores == pytest.approx(expected)


def test_names_stay_text_in_a_spreadsheet():
    text = results.to_csv([{"a": "=1+1", "b": "x,y", "difference": -0.5, "p": float("nan")}])
    assert text == 'a,b,difference,p\n\'=1+1,"x,y",-0.5,\n'
