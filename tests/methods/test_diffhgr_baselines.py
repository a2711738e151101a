import dataclasses

import numpy as np
import pandas as pd
import pytest

import emgjax
import helpers
from emgjax.configs.overrides import changed
from emgjax.engine import storage
from emgjax.engine.checkpoints import FolderStore
from emgjax.methods.classification import classification
from emgjax.methods.diffhgr import baselines
from emgjax.methods.diffhgr.dann import domain_adaptation
from helpers import assert_same, results_of

pytestmark = [pytest.mark.xdist_group("baselines"), pytest.mark.slow, pytest.mark.exhaustive]

SETTINGS = {"subjects": 1, "protocol.shots": (0, 2), "task.window_ms": 100.0}


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    path = tmp_path_factory.mktemp("baselines")
    emgjax.train(helpers.config("diffhgr", SETTINGS, {"arms": baselines.NAMES}), path)
    return path


def updates(workdir, *stages):
    finals = (final for stage in stages for final in workdir.glob(f"checkpoints/{stage}/*/final"))
    return sum(storage.load(final)["history"]["step"][-1] for final in finals)


@pytest.mark.parametrize("name", baselines.VARIANTS)
def test_a_baseline_learns_with_diffhgr_s_updates_and_calibrates_its_own_layers(workdir, name):
    scores = pd.read_csv(workdir / "results.csv").set_index(["variant", "shots"]).accuracy
    assert scores[name, 2] > 0.5  # chance is a third
    assert updates(workdir, "without_adversary" if name == "dann" else name) == 40
    assert updates(workdir, f"{name}_adaptation", f"{name}_calibration") == 40
    params = {path.split("/")[0]: one.get("params") for path, one in results_of(workdir).items()}
    old, new = params.get(f"{name}_adaptation") or params[name], params[f"{name}_calibration"]
    moved = {path.split(".")[0] for path in old if not np.array_equal(old[path], new[path])}
    expected = {"cnnam": {"convs", "dense", "head"}, "vit_mdhgr": {"projection"}}
    assert moved == expected.get(name, {"head"})


def test_the_dcgan_is_measured_and_samples_without_real_windows(workdir, tmp_path):
    assert pd.read_csv(workdir / "quality.csv").variant.tolist() == ["dcgan"]
    emg = np.load(emgjax.sample(workdir, 30, tmp_path / "a.npz", variant="dcgan"))["emg"]
    assert emg.shape == (30, 20, 8) and len(np.unique(emg[:, 0, 0])) == 30


def test_dann_hides_the_new_person_without_reading_their_labels(tmp_path):
    people = {"protocol.across": "subjects", "task.sessions": 1, "subjects": 1, "protocol.shots": 2}
    cohort = helpers.make_cohort(tmp_path, **people, **{"preprocess.scaling": "standard"})
    settings = baselines._training("dann", helpers.config("diffhgr"))
    source = cohort.fit("source", classification, settings)
    pooled = cohort.calibration(with_training_trials=True)
    (run,) = pooled.runs
    new = pooled.loader.count(run.target.calibration, pooled.step_ms)

    def relabelled(settings, layout):
        stage = domain_adaptation(settings, layout)

        def step(state, inputs, *more):
            train = inputs.train
            label = train.label * (np.arange(len(train.label)) < train.count - new)
            train = dataclasses.replace(train, label=label)
            return stage.step(state, dataclasses.replace(inputs, train=train), *more)

        return dataclasses.replace(stage, step=step)

    def adapted(folder, build, weight):
        own = changed(settings, adversary_weight=weight, epochs=4, steps_per_epoch=100)
        own.batch_size = 64  # at 16, the adversary is too noisy to end far from chance
        apart = dataclasses.replace(pooled, store=FolderStore(tmp_path / folder))
        fitted = apart.fit("adaptation", build, own, start=source)
        return storage.load(fitted.checkpoints(run).final)

    ours, control = adapted("a", domain_adaptation, 1.0), adapted("b", domain_adaptation, 0.0)
    assert_same(adapted("c", relabelled, 1.0)["result"], ours["result"], atol=1e-5)
    # An adversary that can only guess has the loss log 2, which is 0.69.
    assert control["history"]["domain_loss"][-1] < 0.55 < 0.64 < ours["history"]["domain_loss"][-1]
