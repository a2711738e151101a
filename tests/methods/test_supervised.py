import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.utils.class_weight import compute_class_weight

import emgjax
import helpers
from emgjax.configs import sections
from emgjax.engine import storage
from emgjax.methods.classification import balanced_weights
from emgjax.methods.optimizers import optimizer_of
from helpers import UNCALIBRATED, assert_same, results_of


def test_class_weights_match_scikit_learn():
    expected = compute_class_weight("balanced", classes=np.arange(2), y=[0, 1, 1, 1])
    np.testing.assert_allclose(balanced_weights(jnp.array([1.0, 3.0, 0.0]))[:2], expected)


def test_l2_pulls_on_kernels_but_not_on_biases_or_the_head():
    optimizer = optimizer_of(sections.classifier(l2=0.1, weight_decay=0.0, warmup=0.0), steps=10)
    params = dict.fromkeys(["conv.kernel", "conv.bias", "head.kernel"], jnp.ones(()))
    grads = dict.fromkeys(params, jnp.zeros(()))
    updates, _ = optimizer.update(grads, optimizer.init(params), params)
    assert_same(updates, {**grads, "conv.kernel": -3e-3}, atol=1e-6)


@pytest.mark.exhaustive
def test_calibration_helps_and_stands_beside_its_control(tmp_path):
    changes = {"task.options.shift_degrees": 150, "calibration.steps_per_epoch": 99, "subjects": 1}
    rows = emgjax.train(helpers.config("supervised", changes), tmp_path)
    scores = {(row["variant"], row["shots"]): row["accuracy"] for row in rows}
    assert list(scores) == [
        *(("supervised", shots) for shots in (0, 1, 2)),
        *(("calibration_only", shots) for shots in (1, 2)),
    ]
    assert scores["supervised", 2] > max(scores["supervised", 0] + 0.1, 0.8)


@pytest.mark.exhaustive
def test_vit_mdhgr_calibrates_its_projection_alone(tmp_path):
    model = {"name": "vit_mdhgr", "width": 4, "layers": 1, "heads": 1}
    changes = {f"classifier.model.{key}": value for key, value in model.items()}
    changes |= {"subjects": 1, "protocol.shots": 1, "task.window_ms": 25}
    emgjax.train(helpers.config("supervised", changes), tmp_path)
    results = {name.split("/")[0]: one["params"] for name, one in results_of(tmp_path).items()}
    before, after = results["supervised"], results["supervised_calibration"]
    moved = {path for path in before if (before[path] != after[path]).any()}
    assert moved == {"projection.kernel", "projection.bias"}


@pytest.mark.exhaustive
def test_early_stopping_keeps_the_best_validation_epoch(tmp_path):
    def train(name, **classifier):
        changes = {"schedule": "constant", "warmup": 0, "learning_rate": 0.05, **classifier}
        changes = {f"classifier.{key}": value for key, value in changes.items()}
        protocol = {"protocol.hold_out": True, "subjects": 1, **UNCALIBRATED}
        emgjax.train(helpers.config("supervised", changes, protocol), tmp_path / name)
        return storage.load(tmp_path / name / "checkpoints/supervised/subject1-seed0/final")

    stopped = train("stopped", epochs=200, patience=2)
    losses = stopped["history"]["validation_loss"]
    assert len(losses) == losses.argmin() + 3 < 200
    assert_same(stopped["result"], train("short", epochs=int(losses.argmin()) + 1)["result"], 1e-4)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_rtcan_on_whole_trials_is_the_same_cropped_or_vectorised(tmp_path):
    changes = {"task.window_ms": 0, "classifier.batch_size": 32, "classifier.model.width": 4}
    for strategy in ("loop", "vmap"):
        cohort = {"engine.strategy": strategy, "subjects": (1, 2), **UNCALIBRATED}
        emgjax.train(helpers.config("rtcan", changes, cohort), tmp_path / strategy)
    assert_same(results_of(tmp_path / "loop"), results_of(tmp_path / "vmap"), atol=1e-4)
