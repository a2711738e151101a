import copy
import enum
import os
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import emgjax
import helpers
from emgjax.engine.jobs import Job
from emgjax.experiment.arrays import windows
from emgjax.signal.preprocessing import Preprocessing

pytestmark = pytest.mark.xdist_group("arrays")

NAMES = np.array(["=fist", "open", "pinch"])


def data(seed=0, count=120, turn=0):
    """Each gesture is loud on one of three channels."""
    random = np.random.default_rng(seed)
    labels, x = random.permutation(count) % 3, random.normal(size=(count, 3, 40))
    x[np.arange(count), (labels + turn) % 3] *= 4
    return x, NAMES[labels]


@pytest.fixture(scope="module")
def fitted():
    return emgjax.Classifier(rate_hz=200).fit(*data())


def test_it_learns_and_survives_a_pickle(fitted):
    x, y = data(1)
    assert fitted.score(x, y) == 1 and list(fitted.classes_) == list(NAMES)
    again = pickle.loads(pickle.dumps(fitted)).predict_proba(x)
    np.testing.assert_array_equal(again, fitted.predict_proba(x))
    np.testing.assert_allclose(fitted.predict_proba(x[:1]), again[:1], atol=1e-5)


@pytest.mark.exhaustive
def test_another_fit_of_the_shape_compiles_nothing(fitted):
    x, y = data(2)
    before, compiled = fitted.predict_proba(x), []

    def listen(event, seconds, **details):
        compiled.extend([details] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        y[:20] = NAMES[0]
        other = emgjax.Classifier(rate_hz=200, random_state=1).fit(x, y, groups=np.arange(120) // 7)
        assert not np.allclose(other.predict_proba(x), before) and not compiled
        jax.jit(lambda one: one + 1)(0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    same = emgjax.Classifier(rate_hz=200).fit(*data())
    np.testing.assert_array_equal(same.predict_proba(x), before)


def test_calibration_follows_a_turned_band(fitted):
    turned = data(3, turn=1)
    calibrated = copy.deepcopy(fitted).calibrate(*data(4, 60, turn=1))
    assert fitted.score(*turned) < 0.1 and calibrated.score(*turned) > 0.95
    x, y = data(4, 60)
    some = x[y != "pinch"], y[y != "pinch"]
    assert copy.deepcopy(fitted).calibrate(*some).score(*data(5)) > 0.95
    with pytest.raises(ValueError, match="no window of 'pinch'"):
        emgjax.Classifier("lda", rate_hz=200).fit(x, y).calibrate(*some)
    with pytest.raises(emgjax.InputError, match="'point', which `fit` did not see"):
        calibrated.calibrate(x, np.where(y == "pinch", "point", y))


def assert_saves(model, tmp_path):
    """The workdir decides on a signal as the estimator does on its windows."""
    workdir, emg = model.save(tmp_path / "saved"), np.hstack(data(5)[0][:6]).T
    helpers.assert_usable(workdir, tmp_path, emg)
    decisions = emgjax.predict(workdir, tmp_path / "emg.npy", probabilities=True)
    cut = np.lib.stride_tricks.sliding_window_view(emg, 40, axis=0)[::8]
    each = [[decision.probabilities[name] for name in NAMES] for decision in decisions]
    np.testing.assert_allclose(each, model.predict_proba(cut), atol=1e-3)
    return workdir


@pytest.mark.exhaustive
def test_a_saved_model_streams_exports_and_calibrates(fitted, tmp_path):
    workdir = assert_saves(fitted, tmp_path)
    with pytest.raises(ValueError, match="is taken"):
        fitted.save(workdir)
    with pytest.raises(emgjax.InputError, match="fitted on arrays"):
        emgjax.evaluate(workdir)
    with pytest.raises(emgjax.InputError, match="fitted on arrays"):
        emgjax.train("lda:simulated", workdir)
    (tmp_path / "today").mkdir()
    x, y = data(6, turn=1)
    for name in NAMES:
        np.save(tmp_path / f"today/{name}_1.npy", np.hstack(x[y == name][:8]).T)
    new = emgjax.calibrate(workdir, tmp_path / "today", tmp_path / "new", rate_hz=200)
    assert {one.gesture for one in emgjax.predict(new, tmp_path / "today/open_1.npy")} == {"open"}


@pytest.mark.exhaustive
def test_a_paper_s_method_fits_without_its_controls(tmp_path, capsys):
    """Its calibration starts from what another stage has learned."""
    model = emgjax.Classifier("emg_adapt", rate_hz=200, budget="smoke", verbose=True).fit(*data())
    stages = {line.split()[0] for line in capsys.readouterr().err.splitlines()}
    assert stages == {"emg_adapt", "reptile"} and model.score(*data(1)) > 0.9
    assert model.calibrate(*data(1, turn=1)).score(*data(2, turn=1)) > 0.9
    assert_saves(model, tmp_path)


@pytest.mark.exhaustive
def test_patience_stops_on_windows_that_are_held_out(monkeypatch):
    settings = {"protocol.hold_out": True, "classifier.patience": 2, "classifier.epochs": 100}
    epochs, record = [], Job.record
    monkeypatch.setattr(
        Job, "record", lambda job, point: epochs.append(point) or record(job, point)
    )
    noise = data()[0], data(1)[1]  # so that all it can learn is by heart
    emgjax.Classifier("supervised", rate_hz=200, budget="smoke", settings=settings).fit(*noise)
    assert len(epochs) == np.argmin([point["validation_loss"] for point in epochs]) + 3 < 20


def test_lda_is_scikit_learn_s_on_our_features():
    (x, y), test = data(), data(1)[0] / 2 + data(2)[0] / 2
    ours = emgjax.Classifier("lda", rate_hz=200).fit(x, y).predict(test)
    theirs = make_pipeline(emgjax.Features(), LinearDiscriminantAnalysis()).fit(x, y).predict(test)
    np.testing.assert_array_equal(ours, theirs)


Grip = enum.Enum("Grip", "FIST OPEN PINCH")


@pytest.mark.parametrize(
    "labels",
    [(-5, 10, 7), (2.0, 0.0, 1.0), tuple(Grip), ("rest", 1, None), ((1, 2), (1, 3), (2, 2))],
)
def test_labels_of_any_type_come_back(labels):
    x, names = data()
    y = [labels[list(NAMES).index(name)] for name in names]
    model = emgjax.Classifier("lda", rate_hz=200).fit(x, y)
    assert model.predict(x).tolist() == y and model.score(x, y) == 1


@pytest.mark.parametrize(
    ("arguments", "shape", "message"),
    [
        ({"rate_hz": None}, (6, 3, 40), "sampling rate"),
        ({}, (6, 120), r"\[window, channel, time\]"),
        ({"method": "lad"}, (6, 3, 40), "Did you mean 'lda'"),
        ({"method": "virtual_imu"}, (6, 3, 40), "real IMU"),
        ({"settings": {"epochs": 3}}, (6, 3, 40), "training.epochs"),
        ({"settings": {"seeds": 3}}, (6, 3, 40), "random_state"),
    ],
)
def test_mistakes_say_what_to_do(arguments, shape, message):
    with pytest.raises(ValueError, match=message):
        emgjax.Classifier(**{"rate_hz": 200} | arguments).fit(np.ones(shape), [0, 1] * 3)


def test_windows_of_another_length_are_refused(fitted):
    with pytest.raises(ValueError, match="39 samples, but `fit` had 40"):
        fitted.predict(np.ones((2, 3, 39)))


def test_a_filter_that_is_asked_for_sees_each_window_alone():
    chain = Preprocessing((3, 1), True, highpass_hz=20.0, second_view_ms=50.0, resample_hz=100.0)
    x = data(count=4)[0].swapaxes(1, 2)
    expected = [chain.apply(one, 200.0) for one in x]
    np.testing.assert_allclose(windows.preprocessed(chain, x, 200.0), expected, atol=1e-6)


def test_what_is_held_out_is_whole_groups_or_the_last_windows():
    labels, groups = np.repeat([0, 1], 10), np.array([0] * 4 + [1] * 3 + [2] * 3 + [0] * 10)
    assert np.flatnonzero(windows.held_out(labels, groups)).tolist() == [7, 8, 9, 18, 19]
    examples = windows.examples_of(np.ones((20, 4, 1)), labels[::-1], groups[::-1], 2, 64)
    assert examples.trial[:20].tolist() == [0] * 4 + [1] * 3 + [2] * 3 + [3] * 10


@pytest.mark.exhaustive
@pytest.mark.slow
def test_it_leaves_no_file_and_says_nothing(tmp_path):
    script = (
        "import emgjax, numpy as np; x = np.random.default_rng(0).normal(size=(20, 2, 8));"
        "emgjax.Classifier('lda', rate_hz=200).fit(x, [0, 1] * 10).predict(x)"
    )
    places = ("HOME", "TMPDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "EMGJAX_DATA_DIR")
    environment = {**os.environ, **dict.fromkeys(places, str(tmp_path))}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=tmp_path, capture_output=True
    )
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (0, b"", []), done.stderr
    assert b"steps" not in done.stderr


@pytest.mark.slow
@pytest.mark.exhaustive
def test_it_reaches_81_on_the_windows_of_db5(recordings, optimised):
    scores = [
        emgjax.Classifier(rate_hz=fold.rate_hz).fit(*fold.train).score(*fold.targets[0].test[:2])
        for fold in emgjax.load_folds("db5_windows", source=recordings("ninapro_db5"))
    ]
    assert np.mean(scores) >= 0.81
