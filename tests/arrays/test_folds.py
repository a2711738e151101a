import json

import numpy as np
import pytest

import emgjax
from helpers import SMALL, config


def test_the_folds_are_the_windows_that_train_scores(tmp_path):
    emgjax.train(config("lda", {"subjects": 2}), tmp_path)
    (fold,) = emgjax.load_folds("simulated", settings=SMALL | {"subjects": 2})
    split = json.loads((tmp_path / "split.json").read_text())["folds"][fold.name]
    assert list(dict.fromkeys(fold.train.groups)) == split["train"] and not len(fold.validation.X)
    model = emgjax.Classifier("lda", rate_hz=fold.rate_hz).fit(*fold.train)
    assert [target.shots for target in fold.targets] == [0, 1, 2]
    for target, ids in zip(fold.targets, split["targets"], strict=True):
        assert list(dict.fromkeys(target.calibration.groups)) == ids["calibration"]
        if target.shots:
            model.calibrate(*target.calibration)
        name = f"subject2-session{target.session}-seed0-shots{target.shots}.npz"
        scored, (x, y, trials) = np.load(tmp_path / "predictions/lda" / name), target.test
        np.testing.assert_array_equal(trials, scored["trial"])
        np.testing.assert_array_equal(y, scored["gesture"])
        np.testing.assert_allclose(model.predict_proba(x), scored["probabilities"], atol=5e-3)


def test_whole_trials_come_as_a_list():
    fold = emgjax.load_folds("simulated", settings=SMALL | {"task.window_ms": 0})[0]
    x, y, trials = fold.train
    assert len(x) == len(y) == len(set(trials)) and x[0].shape[0] == 8 and x[0].shape[1] > 100


def test_a_method_s_setting_is_refused():
    with pytest.raises(emgjax.InputError, match=r"no setting 'lda\.shrinkage'"):
        emgjax.load_folds("simulated", settings={"lda.shrinkage": 0.1})
