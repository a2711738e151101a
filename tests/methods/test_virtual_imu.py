import csv
import json

import numpy as np
import pandas as pd
import pytest

import emgjax
import helpers
from emgjax.cli import main
from emgjax.engine.cohort import Cohort
from emgjax.engine.stage import Stage
from emgjax.experiment.plan import make_plan
from emgjax.experiment.train import prepared
from helpers import assert_same, ninapro_variables, results_of, write_mat

pytestmark = pytest.mark.xdist_group("virtual_imu")


def train(root, change_test_imu=False, **overrides):
    for subject in (1, 2):
        variables = ninapro_variables(channels=16, acc=3, repetitions=6, seed=subject)
        if change_test_imu:
            variables["acc"][np.isin(variables["rerepetition"][:, 0], (2, 5))] += 9
        write_mat(root / f"raw/S{subject}_E1_A1.mat", variables)
    overrides |= {"task.window_ms": 100, "subjects": 2, "arms": "virtual_imu,real_imu"}
    config = emgjax.load_config("virtual_imu:db5_windows:smoke", overrides)
    emgjax.train(config, root / "run", source=root / "raw")
    return root / "run"


def predictions(workdir, variant):
    return np.load(next(workdir.glob(f"predictions/{variant}/*.npz")))["probabilities"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_test_trials_real_imu_changes_no_weight_and_no_virtual_prediction(tmp_path):
    plain, changed = train(tmp_path / "a"), train(tmp_path / "b", change_test_imu=True)
    assert_same(results_of(changed), results_of(plain))
    assert_same(predictions(changed, "virtual_imu"), predictions(plain, "virtual_imu"))
    assert not np.allclose(predictions(changed, "real_imu"), predictions(plain, "real_imu"))
    with pytest.raises(emgjax.InputError, match="needs a real IMU"):
        emgjax.Stream(plain, variant="real_imu")


def test_each_subject_s_imu_is_standardised_on_its_own_training_trials(tmp_path):
    for subject in (1, 2, 3):
        variables = ninapro_variables(channels=16, acc=3, repetitions=6, seed=subject)
        variables["acc"] = subject * (variables["acc"] + 10)
        write_mat(tmp_path / f"S{subject}_E1_A1.mat", variables)
    for task, people in {"db5_windows": 3, "db5_crossuser": 2}.items():
        config = emgjax.load_config(f"virtual_imu:{task}:cpu", {"task.window_ms": 100})
        plan = make_plan(config, prepared(config, tmp_path, None))
        cohort = Cohort.of(plan.chosen, config, folds=plan.folds, loader=plan.loader, workdir=None)
        cohort = cohort.widest().with_imu()
        sizing = cohort.sizing("any", config.generator)
        feed = cohort.program(sizing, lambda *_: Stage(None), config.generator, {}, cohort.runs)[1]
        examples = feed.load(0).train
        for person in range(people):
            starts = examples.start[examples.session == person]
            imu = examples.signal[starts.min() : starts.max() + examples.width, -3:]
            assert_same((imu.mean(0), imu.std(0)), (np.zeros(3), np.ones(3)), atol=1e-3)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_spare_trials_teach_each_subject_s_generator_without_their_labels(tmp_path):
    few = {"protocol.train_repetitions": 1, "generator.own_epochs": 1, "subjects": 1}
    results = {}
    for name, (spare, swapped) in {"own": (0, 0), "spare": (1, 0), "swapped": (1, 1)}.items():
        variables = ninapro_variables(channels=16, acc=3, repetitions=6)
        late = (variables["rerepetition"] > 1) & (variables["restimulus"] > 0)
        variables["restimulus"][late] += 3 * swapped  # other labels, in the same order
        write_mat(tmp_path / f"{name}-raw/S1_E1_A1.mat", variables)
        changes = {"task.window_ms": 100, "generator.spare_trials": bool(spare)}
        config = emgjax.load_config("virtual_imu:db5_windows:smoke", few | changes)
        config.arms = ("virtual_imu_paired",)
        emgjax.train(config, tmp_path / name, source=tmp_path / f"{name}-raw")
        results[name] = {k.split("/")[0]: v for k, v in results_of(tmp_path / name).items()}
    assert_same(results["swapped"], results["spare"])
    own, shared, final, fewer = (
        results[name][f"virtual_imu_paired{stage}"]["params"]["generator.dense.kernel"]
        for name, stage in zip(
            ("spare", "spare", "spare", "own"),
            ("_own_generator", "_generator", "", ""),
            strict=True,
        )
    )
    assert np.array_equal(final, own) and not np.allclose(own, shared)
    assert not np.allclose(final, fewer)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Experiment 1: two subjects teach the generator, and the third is tested."""
    path, sizes = tmp_path_factory.mktemp("virtual_imu"), {"generator.steps_per_epoch": 150}
    protocol = {"protocol.across": "trials", "protocol.donor_share": 0.5, "task.sessions": 1}
    arms = {"arms": "virtual_imu_paired", "classifier.model.generator_width": 4}
    emgjax.train(helpers.config("virtual_imu", helpers.UNCALIBRATED, sizes, protocol, arms), path)
    return path


@pytest.mark.exhaustive
def test_the_paired_generator_recovers_an_imu_that_follows_from_the_emg(simulated):
    (row,) = csv.DictReader((simulated / "motion.csv").open())
    assert row["subject"] == "3" and float(row["correlation"]) > 0.7
    assert list(json.loads((simulated / "split.json").read_text())["folds"]) == [
        "subject3-session1"
    ]
    assert "Virtual over real IMU" in (simulated / "report.html").read_text()


@pytest.mark.exhaustive
def test_the_generator_stays_frozen_in_the_classifier(simulated):
    results = {name.split("/")[0]: one for name, one in results_of(simulated).items()}
    generator, final = results["virtual_imu_paired_generator"], results["virtual_imu_paired"]
    assert_same(
        {kind: {k: final[kind][k] for k in own} for kind, own in generator.items()}, generator
    )


@pytest.mark.exhaustive
@pytest.mark.slow
def test_the_model_needs_emg_alone(simulated, tmp_path):
    assert len(helpers.assert_calibrates(simulated, tmp_path)) == 16
    files = f"--input={tmp_path}/emg.npy", f"--output={tmp_path}/imu.csv"
    main(["sample", f"--workdir={simulated}", *files])
    table = np.genfromtxt(tmp_path / "imu.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time_s", "imu1", "imu2", "imu3") and np.ptp(table["imu1"]) > 0


def test_a_data_set_without_imu_is_refused_before_any_training(tmp_path):
    config = helpers.config("virtual_imu", {"task.options.imu_channels": 0})
    with pytest.raises(emgjax.InputError, match="simulated has none"):
        emgjax.train(config, tmp_path)
    assert not (tmp_path / "checkpoints").exists()


@pytest.mark.exhaustive
def test_the_motion_is_measured_where_only_calibrated_models_are_tested(tmp_path):
    changes = {"arms": "virtual_imu_paired", "subjects": 1, "protocol.shots": (1,)}
    emgjax.train(helpers.config("virtual_imu", changes), tmp_path)
    (row,) = pd.read_csv(tmp_path / "motion.csv").itertuples()
    assert np.isfinite([row.correlation, row.spread]).all() and row.spread > 0
