import csv
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial import distance
from sklearn.neighbors import NearestCentroid
from sklearn.preprocessing import StandardScaler

import emgjax
import helpers
from emgjax import fewshot
from emgjax.configs.overrides import changed
from emgjax.data import episodes
from emgjax.data.episodes import Labelled
from emgjax.data.examples import Examples, Layout
from emgjax.engine.stage import Inputs, Schedule
from emgjax.methods.emg_adapt import meta, prototypes
from emgjax.nn import backbones
from emgjax.signal.scaling import standardiser
from helpers import assert_same, random_weights

pytestmark = pytest.mark.xdist_group("emg_adapt")

LAYOUT = Layout(4, 3, 4, 200.0)
Z = np.random.default_rng(0).normal(size=(9, 3)).astype("f4")
LABELS = np.arange(9) % 3
BATCH = Labelled(jnp.array(Z), jnp.array(LABELS), jnp.arange(9) < 8)


def inputs_of(vectorised):
    start = jnp.arange(40)
    signal = 1 + jax.random.uniform(jax.random.key(0), (44, 3))
    columns = (start, jnp.full(40, 4), start // 10, jnp.array(40), 4, 4, start // 5, 0 * start)
    seed = jnp.array([1, 2], jnp.uint32)
    return Inputs(Examples(signal, *columns), None, {}, Schedule(2, 5), {}, seed, vectorised)


@pytest.mark.parametrize("name", fewshot.DISTANCES)
def test_the_hybrid_loss_against_scipy(name):
    z, labels = Z[:8], LABELS[:8]
    own = np.array([z[labels == label].mean(0) for label in labels])
    covariance = (z - own).T @ (z - own) / 8
    precision = np.linalg.inv(covariance + 0.1 * np.diag(covariance).mean() * np.eye(3))
    measure = {
        "euclidean": distance.euclidean,
        "cosine": distance.cosine,
        "mahalanobis": lambda a, b: distance.mahalanobis(a, b, precision),
        "kl": lambda a, b: stats.entropy(special.softmax(a), special.softmax(b)),
    }[name]
    entropy = -special.log_softmax(2 * z, axis=1)[range(8), labels].mean()
    expected = 0.25 * entropy + 0.75 * np.mean(list(map(measure, z, own)))
    values, labels, real = BATCH
    centres = fewshot.prototypes(values, labels, classes=3, mask=real)
    alone = fewshot.prototype_loss(values, labels, centres, distance=name, mask=real)
    assert alone == pytest.approx(np.mean(list(map(measure, z, own))), rel=1e-4)
    loss = fewshot.hybrid_loss(
        values, 2 * values, labels, entropy_weight=0.25, distance=name, mask=real
    )
    assert loss == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", fewshot.DISTANCES)
def test_one_shot_an_absent_class_and_constant_embeddings_have_finite_gradients(name):
    lonely = BATCH._replace(real=jnp.arange(9) < 2)
    settings = {"entropy_weight": 0.25, "distance": name}
    gradient = jax.jit(jax.grad(lambda z, batch: prototypes.loss_of(settings, z, z, batch)))
    assert np.isfinite(gradient(BATCH.values, lonely)).all()
    assert np.isfinite(gradient(jnp.ones_like(Z), BATCH)).all()


@pytest.mark.exhaustive
def test_prototypes_are_means_over_the_training_set_and_follow_the_weights():
    settings = helpers.config("emg_adapt", {"classifier.batch_size": 3}).classifier
    stage, inputs = prototypes.prototype_learning(settings, LAYOUT), inputs_of(False)
    first = jax.jit(stage.init)(inputs, inputs.key)
    moved, metrics = jax.jit(stage.step)(first, inputs, jnp.array(0), inputs.key)
    state = jax.jit(stage.review)(moved, inputs)[0]
    batch, network = inputs.train.take(jnp.arange(40)), backbones.classifier(settings.model, LAYOUT)
    expected = jax.jit(network.embed)(state.weights, batch.x, batch.mask).reshape(4, 10, -1).mean(1)
    assert_same(state.extra[1], expected, atol=1e-4)
    assert not np.allclose(first.extra[1], expected, atol=1e-4)
    far = first._replace(extra=(first.extra[0], first.extra[1] + 50))
    assert (
        jax.jit(stage.step)(far, inputs, jnp.array(0), inputs.key)[1]["loss"] > metrics["loss"] + 5
    )


def test_cross_entropy_alone_computes_no_prototypes_and_keeps_the_checkpoint_s_shapes():
    settings, inputs = helpers.config("emg_adapt").classifier, inputs_of(False)
    hybrid = prototypes.prototype_learning(settings, LAYOUT)
    plain = prototypes.prototype_learning(changed(settings, entropy_weight=1.0), LAYOUT)
    state = jax.jit(plain.init)(inputs, inputs.key)
    assert not state.extra[1].any()
    assert state.extra[1].shape == jax.eval_shape(hybrid.init, inputs, inputs.key).extra[1].shape


def test_nearest_centroid_matches_scikit_learn():
    kernel, bias = prototypes.nearest_centroid(BATCH, 4)
    points, scaler = np.random.default_rng(1).normal(size=(99, 3)), StandardScaler().fit(Z[:8])
    theirs = NearestCentroid().fit(scaler.transform(Z[:8]), LABELS[:8])
    ours = (points @ np.array(kernel) + np.array(bias)).argmax(1)
    np.testing.assert_array_equal(ours, theirs.predict(scaler.transform(points)))


@pytest.mark.exhaustive
def test_one_reptile_step_by_hand_looped_and_vmapped():
    """With one inner step, Adam moves each weight by its rate, against the gradient's sign."""
    changes = {"meta.inner_steps": 1, "meta.batch_size": 2, "meta.ways": 3, "meta.shots": 2}
    config = helpers.config("emg_adapt", changes, {"classifier.model.dropout": 0.0})
    stage, network = (
        meta.meta_training("reptile", 2, config, LAYOUT),
        meta.InnerLoop(config, LAYOUT, "").network,
    )
    key, start = jax.random.key(3), random_weights(network)
    state = jax.jit(stage.init)(inputs_of(False), key)._replace(weights=start)
    looped, vmapped = (
        jax.jit(stage.step)(state, inputs_of(way), jnp.array(4), key)[0].weights["params"]
        for way in (False, True)
    )

    @jax.jit
    def gradient(key):
        support, _ = episodes.draw(key, state.extra[0], 4, 3, 2, 1, episodes.OVERLAPPING)
        scale = standardiser(support.values, support.real)

        def loss(params):
            weights = {"params": params, "stats": start["stats"] | scale}
            seeds = jnp.zeros(6, jnp.uint32)
            return prototypes.training_loss(network, config.classifier, weights, support, seeds)[0]

        return jax.grad(loss)(start["params"])

    grads = [gradient(one) for one in jax.random.split(key, 2)]
    for path in ("head.kernel", "dense.1.kernel", "convs.1.kernel"):
        move = -0.01 * np.mean([g[path] / (np.abs(g[path]) + 1e-8) for g in grads], axis=0)
        expected = start["params"][path] + 0.5 * (1 - 4 / 10) * move
        assert_same((looped[path], vmapped[path]), (expected, expected), atol=1e-4)


@pytest.mark.exhaustive
def test_maml_lowers_its_query_loss():
    config = helpers.config(
        "emg_adapt", {"meta.ways": 2, "maml.inner_steps": 1, "maml.learning_rate": 0.02}
    )
    stage, inputs = meta.meta_training("maml", 5, config, LAYOUT), inputs_of(False)
    state, step, losses = jax.jit(stage.init)(inputs, inputs.key), jax.jit(stage.step), []
    for _ in range(15):  # on one and the same task
        state, metrics = step(state, inputs, jnp.array(0), inputs.key)
        losses.append(metrics["loss"])
    assert losses[-1] < 0.8 * losses[0]


@pytest.mark.exhaustive
def test_masked_shots_change_nothing_and_constant_signals_stay_finite():
    adapter = meta.InnerLoop(
        helpers.config("emg_adapt"), dataclasses.replace(LAYOUT, classes=3), "maml"
    )
    start, key = random_weights(adapter.network), jax.random.key(0)
    adapt = jax.jit(
        lambda support: adapter.embed(adapter.adapt(start, support, key)[0], BATCH.values)
    )
    padded = BATCH._replace(real=jnp.arange(9) < 6)
    assert_same(adapt(padded), adapt(jax.tree.map(lambda column: column[:6], padded)), atol=1e-3)
    assert np.isfinite(adapt(BATCH._replace(values=jnp.ones((9, 3))))[1]).all()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_new_person_with_a_sweep_of_shots_and_lambda(tmp_path):
    task = {"protocol.across": "subjects", "protocol.shots": (0, 1), "task.sessions": 1}
    sweep = {"meta.shots": (1, 3), "classifier.entropy_weight": (0.95,)}
    arms = {"arms": "prototypes,reptile", "subjects": 1, "sweep": sweep}
    work = {"meta.inner_steps": 25, "calibration.steps_per_epoch": 60}
    rows = emgjax.train(helpers.config("emg_adapt", task, arms, work), tmp_path)
    scores = {(row["variant"].partition("[")[0], row["shots"]): row["accuracy"] for row in rows}
    calibrated = ("emg_adapt", "proto_tl", "calibration_only", "nearest_centroid")
    assert set(scores) == {
        ("emg_adapt", 0),
        ("cross_entropy", 0),
        *((name, 1) for name in calibrated),
    }
    assert min(scores[name, 1] for name in calibrated) > 0.8
    assert len(list(tmp_path.glob("checkpoints/reptile/*/final"))) == 2
    with (tmp_path / "episodes.csv").open() as file:
        table = list(csv.DictReader(file))
    assert len(table) == 2 * 3 and {row["sampling"] for row in table} == {"calibration_trials"}
    assert all(float(row["accuracy"]) > 0.5 for row in table)
    assert "Prototypes over meta-training" in (tmp_path / "report.html").read_text()
    (elsewhere := tmp_path.with_name("emg_adapt_use")).mkdir()
    assert helpers.assert_calibrates(tmp_path, elsewhere)[-1].gesture == "gesture 3"


@pytest.mark.exhaustive
def test_the_feature_ablation_with_rest_as_a_class(tmp_path):
    changes = {"arms": "features", "ablation.features": "mav", "task.rest": True, "subjects": 1}
    (row,) = emgjax.train(helpers.config("emg_adapt", helpers.UNCALIBRATED, changes), tmp_path)
    stored = np.load(next(tmp_path.glob("predictions/mav/*.npz")))
    assert row["variant"] == "mav" and set(stored["gesture"]) == {0, 1, 2, 3}
    assert row["accuracy"] > 0.5
