import jax.numpy as jnp
import numpy as np
import pytest
from ml_collections import ConfigDict
from scipy import special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import emgjax
import helpers
from emgjax.data.examples import Examples
from emgjax.methods.recommended import discriminant as closed


def examples_of(session, trial, label, padding=2):
    session, trial, label = (
        jnp.pad(jnp.array(one), (0, padding)) for one in (session, trial, label)
    )
    return Examples(None, label, None, label, len(label) - padding, 1, 3, trial, session)


def test_the_discriminant_matches_scikit_learn():
    random, labels = np.random.default_rng(0), np.repeat([0, 1, 2], 20)
    values = random.normal(size=(62, 4)) + np.pad(labels, (0, 2))[:, None]
    train = examples_of(0 * labels, labels, labels)
    kernel, bias = closed.discriminant(closed.moments(jnp.array(values), train, train.real), 0.0)
    theirs = LinearDiscriminantAnalysis(solver="lsqr").fit(values[:60], labels)
    ours = special.softmax(values @ np.array(kernel) + np.array(bias), axis=1)
    np.testing.assert_allclose(ours, theirs.predict_proba(values), atol=1e-3)


def test_old_recordings_correct_one_trial_s_quirks_but_not_a_common_shift():
    random = np.random.default_rng(0)
    old = random.normal(size=(20, 3)) @ random.normal(size=(3, 30))
    true, quirks = old + 5, 0.5 * random.normal(size=old.shape)
    both = (closed.Moments(jnp.ones(20), jnp.array(m), jnp.eye(30)) for m in (true + quirks, old))
    informed = closed.shrunk_to_prior(*both, 1.0, ConfigDict({"ridge": 0.5, "old_trials": 1.0}))
    assert np.linalg.norm(informed.means - true) < 0.7 * np.linalg.norm(quirks)


@pytest.mark.parametrize(
    ("session", "trial", "expected"),
    [
        ([0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 2, 2], [0, 0, 0, 0, 1, 1]),
        ([0] * 6, [0, 1, 1, 2, 3, 4], [0, 1, 1, 0, 0, 1]),
        ([0] * 6, [0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 0, 1]),
    ],
    ids=["last session", "middle trial", "second half"],
)
def test_what_the_temperature_is_fitted_on(session, trial, expected):
    held_out = closed.held_out(examples_of(session, trial, [0, 0, 0, 0, 1, 1]))
    assert held_out.tolist() == [*map(bool, expected), False, False]


def test_the_temperature_undoes_overconfidence():
    random = np.random.default_rng(0)
    logits = 2 * random.normal(size=(4000, 3))
    labels = (logits + random.gumbel(size=logits.shape)).argmax(1)
    factor = closed.inverse_temperature(
        jnp.array(5 * logits), jnp.array(labels), jnp.ones(4000, bool)
    )
    assert factor == pytest.approx(0.2, rel=0.1)


def test_it_calibrates_on_a_turned_ring_and_then_streams_and_exports(tmp_path):
    changes = {"task.options.shift_degrees": 150, "subjects": 1, "protocol.shots": (0, 1)}
    rows = emgjax.train(helpers.config("recommended", changes), tmp_path / "run")
    scores = {(row["variant"], row["shots"]): row["accuracy"] for row in rows}
    assert list(scores)[:3] == [("recommended", 0), ("recommended", 1), ("calibration_only", 1)]
    assert scores["recommended", 1] > max(scores["recommended", 0] + 0.1, 0.85)
    assert helpers.assert_calibrates(tmp_path / "run", tmp_path)[-1].gesture == "gesture 3"
