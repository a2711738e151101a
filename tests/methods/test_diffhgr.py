import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import emgjax
import helpers
from emgjax.data.examples import Examples, Layout
from emgjax.data.protocols import Protocol
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import storage
from emgjax.engine.stage import Inputs, Schedule
from emgjax.methods.diffhgr import VARIANTS, joint, networks, synthesis
from emgjax.nn import backbones
from helpers import assert_same, random_batch, random_weights, results_of

pytestmark = pytest.mark.xdist_group("diffhgr")

SETTINGS = {
    "subjects": (1,),
    "protocol.shots": (0, 2),
    "task.options.grid_rows": 2,
    "task.window_ms": 100.0,  # no multiple of the networks' stride
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("diffhgr")
    return path, emgjax.train(helpers.config("diffhgr", SETTINGS, {"arms": tuple(VARIANTS)}), path)


def inputs_of(count, channels=2, width=8):
    start = jnp.arange(count + 5)
    signal = jax.random.normal(jax.random.key(0), (count + 5 + width, channels))
    train = Examples(
        signal, start, jnp.full_like(start, width), start % 3, jnp.array(count), width, 3
    )
    return Inputs(train, train, {}, Schedule(9, 9), {}, jnp.array([5, 6], jnp.uint32), False)


@pytest.mark.parametrize(
    ("channels", "classes", "shrink", "total", "calibrated"),
    [(256, 34, 1, 1_458_515, 253_223), (64, 8, 4, 93_215, 16_397)],
)
def test_parameter_counts_of_table_5(channels, classes, shrink, total, calibrated):
    widths = {"joint.width": 128, "joint.hidden": 512}
    widths |= {"classifier.model.width": 256, "classifier.model.hidden": 128}
    config = emgjax.load_config(
        "diffhgr:hyser_crossday", {k: v // shrink for k, v in widths.items()}
    )
    layout = Layout(128, channels, classes, 2048.0)
    assert networks.training_cost(config, layout).parameters == total
    assert backbones.classifier(config.classifier.model, layout).parameter_count == calibrated


def test_the_rate_cycles_every_300_steps_with_a_shrinking_peak():
    settings = emgjax.load_config("diffhgr:simulated").joint
    steps = np.array([0, 75, 150, 300, 3450])
    expected = 9e-5 + 9.1e-4 * np.array([0, 0.5, 1, 0, 1]) * 0.9998**steps
    np.testing.assert_allclose(joint.cyclic_rate(settings, jnp.array(steps)), expected, rtol=1e-3)


def test_a_plateau_cuts_the_rate_and_the_third_cut_stops():
    config = helpers.config("diffhgr", {"joint.patience": 2})
    stage, inputs = joint.joint_training(config, Layout(8, 2, 3, 200.0)), inputs_of(6)
    state, review, stops = jax.jit(stage.init)(inputs, inputs.key), jax.jit(stage.review), []
    for _ in range(7):  # without steps, the loss never improves on its first value
        state, metrics = review(state, inputs)
        stops.append(bool(metrics["stop"]))
    assert stops == [False] * 6 + [True]
    assert state.plateau.scale == pytest.approx(1e-3)


@pytest.mark.parametrize("ratio", [0.0, 0.25, 1.0])
def test_batches_hold_all_real_windows_and_a_fixed_subset_of_synthetic_ones(ratio):
    inputs = inputs_of(40)
    draw = jax.jit(jax.vmap(lambda step: synthesis.mixed_rows(inputs, step, 10, ratio)))
    rows, synthetic = map(np.array, draw(jnp.arange(200)))
    assert synthetic.mean() == pytest.approx(ratio / (1 + ratio))
    assert len(set(rows[synthetic])) == 40 * ratio
    assert set(rows[~synthetic]) == set(range(40))


def test_a_batch_in_parts_has_the_whole_batch_s_sum():
    inputs = inputs_of(6, channels=512, width=256)
    sizes = set()

    def total(rows):
        sizes.add(len(rows))
        return inputs.train.take(rows).x.sum(0)

    assert_same(
        inputs.summed(total, jnp.arange(6)), inputs.train.take(jnp.arange(6)).x.sum(0), 1e-5
    )
    assert sizes == {2}


def test_a_wider_kernel_keeps_the_shapes():
    config = helpers.config("diffhgr", {"classifier.model.kernel": 3})
    layout, builders = Layout(21, 5, 3, 200.0), (networks.denoiser_of, networks.autoencoder_of)
    denoiser, coder = (of(config, layout) for of in builders)
    denoiser, coder = (network.bind(random_weights(network)) for network in (denoiser, coder))
    x = random_batch((21, 21), 21, 5).x
    gap, guess = jax.eval_shape(lambda: coder(x, *denoiser(x, jnp.zeros(2))))
    assert (gap.shape, guess.shape) == (x.shape, (2, 3))


@pytest.mark.exhaustive
def test_every_arm_learns_and_is_reported(trained):
    path, rows = trained
    scores = {(row["variant"], row["shots"]): row["accuracy"] for row in rows}
    assert set(scores) == {(arm, shots) for arm in VARIANTS for shots in (0, 2)} | {
        ("calibration_only", 2)
    }
    assert min(scores[arm, 2] for arm in VARIANTS) > 0.55  # chance is a third
    page = (path / "report.html").read_text()
    assert all(text in page for text in ("AUC", "FID", "on the electrode grid", "MACs"))
    assert all(
        model["seconds"] > 0 for model in json.loads((path / "models.json").read_text())["models"]
    )


def updates(workdir, stage):
    finals = list(workdir.glob(f"checkpoints/{stage}/*/final"))
    return storage.load(finals[0])["history"]["step"][-1] if finals else 0


@pytest.mark.exhaustive
def test_every_arm_gets_the_same_updates(trained):
    for name, (_, autoencoded) in VARIANTS.items():
        stages = ("joint" if autoencoded else f"{name}_pretraining", name)
        stages += (f"{name}_encoder", f"{name}_calibration")
        assert [updates(trained[0], stage) for stage in stages] == [20] * 4
    assert updates(trained[0], "calibration_only") == 40


@pytest.mark.slow
@pytest.mark.exhaustive
def test_an_arm_without_stage_a_stops_when_that_does(tmp_path):
    frozen = {"joint.learning_rate": 1e-30, "joint.peak_rate": 1e-30, "joint.epochs": 9}
    early = {"joint.patience": 1, "joint.cuts": 2, "arms": "real_only", "protocol.shots": 0}
    emgjax.train(helpers.config("diffhgr", SETTINGS, frozen, early), tmp_path)
    assert updates(tmp_path, "real_only_pretraining") == updates(tmp_path, "joint") == 30


def test_matched_noise_has_its_window_s_covariance_and_spectrum():
    random = np.random.default_rng(0)
    x = (5 + random.normal(size=(21, 3)).cumsum(0) @ random.normal(size=(3, 3))).astype("f4")
    seeds = networks.seeds_of(jax.random.key(0), jnp.arange(20_000))
    noise = np.array(networks.matched_noise(seeds, jnp.tile(x[None], (len(seeds), 1, 1))))
    np.testing.assert_allclose(np.cov(noise.reshape(-1, 3).T), np.cov(x.T, ddof=0), rtol=0.05)
    power, wanted = (np.abs(np.fft.rfft(one, axis=-2)) ** 2 for one in (noise, x - x.mean(0)))
    np.testing.assert_allclose(power.mean(0), wanted, rtol=0.05, atol=1e-3)


@pytest.mark.exhaustive
def test_synthetic_windows_keep_their_amplitude_and_gesture_and_are_new(trained):
    (row,) = pd.read_csv(trained[0] / "quality.csv").itertuples()
    assert row.amplitude == pytest.approx(1, abs=0.02) and row.copies < 0.1
    assert row.probe > row.probe_real - 0.05 > 0.8


@pytest.mark.parametrize("task", ["capgmyo_dba", "csl_hdemg"])
def test_the_paper_s_seven_trials_are_trained_on(task):
    trials = [TrialInfo(1, 1, 1, number, 1, 100, 0, number) for number in range(1, 11)]
    (fold,) = Protocol(**emgjax.load_config(f"diffhgr:{task}").protocol).folds(trials)
    assert len(fold.train) == 7


@pytest.mark.exhaustive
def test_each_step_changes_only_what_the_paper_says(trained):
    results = {
        name.split("/")[0]: one["params"]
        for name, one in results_of(trained[0]).items()
        if "params" in one
    }
    chain = [results[name] for name in ("diffhgr", "diffhgr_encoder", "diffhgr_calibration")]

    def changed(old, new):
        return {path.split(".")[0] for path in old if not np.array_equal(old[path], new[path])}

    assert changed(results["joint"], chain[0]) == set()
    assert changed(chain[0], chain[1]) == {"encoder"}
    assert changed(chain[1], chain[2]) == {"hidden", "head"}


@pytest.mark.exhaustive
def test_sampled_windows_do_not_depend_on_the_batch_size(trained, tmp_path):
    a, b = (
        np.load(emgjax.sample(trained[0], 90, tmp_path / f"{size}.npz", batch_size=size))
        for size in (7, 64)
    )
    np.testing.assert_allclose(a["emg"], b["emg"], atol=1e-4)
    assert a["emg"].shape == (90, 20, 8) and len(set(a["gesture"])) == 3
    assert len(np.unique(a["emg"][:, 0, 0])) == 90
    with pytest.raises(emgjax.InputError, match="no settings for sampling"):
        emgjax.sample(trained[0], 9, tmp_path / "steps.npz", steps=3)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_it_calibrates_streams_and_exports(trained, tmp_path, capsys):
    helpers.assert_calibrates(trained[0], tmp_path)
    stages = set(re.findall(r"^(\w+) \(1 run.* took", capsys.readouterr().err, re.M))
    assert stages == {"diffhgr_encoder", "diffhgr_calibration"}
    model = emgjax.load(tmp_path / "calibrated.emgjax")
    assert list(model.parts) == ["joint"] and model.network.memory


@pytest.mark.exhaustive
def test_stage_a_lowers_its_losses(trained):
    history = storage.load(next(trained[0].glob("checkpoints/joint/*/final")))["history"]
    assert all(history[name][-1] < history[name][0] for name in ("diffusion_loss", "gap_loss"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"synthesis.ratio": 2.0}, "cannot exceed 1"),
        ({"arms": "gan"}, "Unknown arm"),
        ({"classifier.model": "cnn"}, "its own network"),
        ({"task.window_ms": 0.0}, "needs windows"),
    ],
)
def test_mistakes_are_refused_before_training(tmp_path, change, message):
    with pytest.raises(emgjax.InputError, match=message):
        emgjax.train(helpers.config("diffhgr", change), tmp_path)
    assert not (tmp_path / "checkpoints").exists()


def test_a_ratio_of_zero_mixes_nothing_in():
    ratio = helpers.config("diffhgr", {"synthesis.ratio": 0.0}).synthesis.ratio
    rows, synthetic = synthesis.mixed_rows(inputs_of(16), jnp.array(0), 16, ratio)
    assert sorted(rows.tolist()) == list(range(16)) and not synthetic.any()
