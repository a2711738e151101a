"""A TPU's rounding, emulated, and mixed precision."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core

import emgjax
import helpers
from benchmarks import emulation
from emgjax._base import precision
from emgjax.data.examples import Layout
from emgjax.engine.compiled import Compiled
from emgjax.methods import METHODS
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations
from emgjax.nn.diffusion.conditions import distances
from emgjax.signal.features import extract
from helpers import assert_same, random_batch

LAYOUT = Layout(40, 8, 3, 200.0, (tuple(range(8)),), imu_channels=3)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("kind", "last_bit"), [("bfloat16", 2**-7), ("tf32", 2**-10)])
def test_the_emulation_rounds_products_convolutions_and_their_gradients(kind, last_bit):
    x, one = jnp.array([1 + last_bit, 1 + last_bit / 4]).reshape(1, 1, 2), jnp.ones((1, 1, 1))

    def everything():
        gradient = jax.grad(lambda w: jnp.sum(one @ w * x))(x)
        return np.array([one @ x, jax.lax.conv(x, one, (1,), "VALID"), gradient])[:, 0, 0]

    with emulation.rounding(kind):
        np.testing.assert_array_equal(everything(), [[1 + last_bit, 1]] * 3)
        assert_same(precision.full()(everything)(), np.tile(x[0], (3, 1)))
    assert_same(everything(), np.tile(x[0], (3, 1)))


def test_features_distances_and_augmentations_stay_exact_within_a_step():
    batch, chosen = (
        random_batch([40] * 4, 40, 8),
        augmentations.section(augmentations.AUGMENTATIONS),
    )

    def step(batch):
        features = extract(["table6", "tdpsd", "log_covariance"], batch.x, batch.mask)
        return distances(features, features), augmentations.apply(
            jax.random.key(0), batch, LAYOUT, chosen
        )

    with emulation.rounding() as rounded, precision.mixed():
        text = jax.jit(step).lower(batch).as_text()
    assert "dot_general" in text and "bf16" not in text and not rounded


def case(method, quick=False, **settings):
    marks = [] if quick else [pytest.mark.exhaustive]
    return pytest.param(method, settings, id=method, marks=marks)


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        case("lda", quick=True, **{"lda.model.features": "tdpsd"}),
        case("recommended"),
        case("supervised"),
        case("rtcan", **{"classifier.model.width": 4}),
        case("sasg_da", arms="sass", **helpers.UNCALIBRATED),
        case("diffhgr", arms="diffhgr", **helpers.UNCALIBRATED),
        case("emg_adapt", arms="prototypes,reptile"),
        case("virtual_imu", arms="virtual_imu_paired", **helpers.UNCALIBRATED),
    ],
)
def test_only_the_steps_of_learning_round(tmp_path, monkeypatch, method, settings):
    """From training to a report, a prediction, a stream and a sample, as an accelerator runs."""
    config = helpers.config(method, {"subjects": 1, "protocol.shots": "0,1"}, settings)
    emg, run, in_steps = helpers.write_new_day(tmp_path), tmp_path / "run", []
    compile_once = Compiled.compile

    def setting_steps_apart(self, *arguments):
        before, executable = len(rounded), compile_once(self, *arguments)
        # Sampling is a stage with steps too, but has no loss.
        if self._jitted.__name__ == "_step" and arguments[0].totals:
            in_steps.extend(rounded[before:])
            del rounded[before:]
        return executable

    monkeypatch.setattr(Compiled, "compile", setting_steps_apart)
    with emulation.rounding() as rounded, emulation.tuning():
        assert emgjax.train(config, run)
        helpers.assert_usable(run, tmp_path, emg)
        if METHODS[method].sampler:
            emgjax.sample(run, 6, tmp_path / "windows.npz")
        if method == "virtual_imu":
            emgjax.virtual_imu(run, tmp_path / "emg.npy", tmp_path / "imu.csv")
    assert not rounded and bool(in_steps) == (method != "lda")


@pytest.mark.slow
def test_lda_with_tdpsd_on_db5_decides_the_same(tmp_path, recordings):
    """With its head unguarded, it fell from 77% to 47%."""
    changes = {"subjects": 1, "lda.model.features": "tdpsd"}
    config, source = emgjax.load_config("lda:db5_windows", changes), recordings("ninapro_db5")
    (exact,) = emgjax.train(config, tmp_path / "exact", source=source)
    with emulation.rounding():
        (rounded,) = emgjax.train(config, tmp_path / "rounded", source=source)
    assert exact["accuracy"] > 0.6 and abs(rounded["accuracy"] - exact["accuracy"]) < 0.002


def made_in(program):
    """How many values its products give, by their type."""
    values = collections.Counter()
    for equation in program.eqns:
        if equation.primitive.name in ("dot_general", "conv_general_dilated"):
            values[str(equation.outvars[0].aval.dtype)] += equation.outvars[0].aval.size
        values += sum(map(made_in, core.jaxprs_in_params(equation.params)), collections.Counter())
    return values


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", sorted(set(backbones.BACKBONES) - {"linear", "log_power", "ring"}))
def test_mixed_precision_has_activations_in_bfloat16_and_the_rest_in_float32(name):
    network, batch = (
        backbones.classifier(backbones.section(name), LAYOUT),
        random_batch([40] * 8, 40, 8),
    )
    weights = jax.eval_shape(network.init, jax.random.key(0))

    def gradient(weights):
        def loss(params):
            seeds = jnp.arange(8, dtype=jnp.uint32)
            logits, stats = network.forward({**weights, "params": params}, *batch[:2], seeds)
            return logits.sum(), (logits, stats)

        return jax.grad(loss, has_aux=True)(weights["params"])

    with precision.mixed():
        program = jax.make_jaxpr(gradient)(weights)
    assert {one.dtype for one in program.out_avals} == {np.dtype("float32")}
    products = made_in(program.jaxpr)
    assert products["bfloat16"] > 0.95 * products.total()


@pytest.mark.exhaustive
def test_a_network_learns_as_well_in_mixed_precision(tmp_path):
    settings = helpers.UNCALIBRATED | {"subjects": 1, "classifier.model": "cnn"}
    rows, weights = {}, {}
    for on in (False, True):
        config = helpers.config("supervised", settings, {"engine.bfloat16": on})
        (rows[on],) = emgjax.train(config, tmp_path / str(on))
        weights[on] = helpers.results_of(tmp_path / str(on))["supervised/subject1-seed0"]["params"]
    assert rows[True]["accuracy"] == pytest.approx(rows[False]["accuracy"], abs=0.03)
    assert rows[True]["accuracy"] > 0.7 and weights[True]["head.kernel"].dtype == np.float32
    assert not np.allclose(*(one["head.kernel"] for one in weights.values()), atol=1e-5)
