import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import emgjax
from emgjax.data.records.dataset import Dataset
from emgjax.methods import regression
from emgjax.nn.backbones import BACKBONES
from helpers import assert_same, gripping, ninapro_variables, results_of, write_mat


def trained(tmp_path, table, method="ridge", name="run", **changes):
    table.to_csv(source := tmp_path / f"{name}.csv", index=False)
    changes = {"task.options.targets": "force,angle"} | changes
    config = emgjax.load_config(f"{method}:own:smoke", changes)
    return emgjax.train(config, tmp_path / name, source=source)


def with_glove(seed=0):
    variables = ninapro_variables(seed=seed)
    return variables | {"glove": np.arange(len(variables["emg"]))[:, None] + np.arange(22.0)[None]}


def test_ridge_is_scikit_learn_s_on_each_target_s_own_rows():
    random = np.random.default_rng(0)
    x, y = random.normal(3, [1, 10, 0.1], (80, 3)), random.normal(size=(80, 2))
    y[:30, 1] = np.nan
    kernel, bias = regression.ridge(x.astype("f4"), y.astype("f4"), 0.2)
    for column, rows in enumerate((slice(None), slice(30, None))):
        z = StandardScaler().fit_transform(x[rows])
        expected = Ridge(0.2 * len(z)).fit(z, y[rows, column]).predict(z)
        np.testing.assert_allclose(x[rows] @ kernel[:, column] + bias[column], expected, atol=1e-4)


def test_the_glove_is_kept_and_read_at_each_window_s_last_sample(tmp_path):
    write_mat(tmp_path / "S1_A1_E1.mat", with_glove())
    write_mat(tmp_path / "S1_A1_E2.mat", ninapro_variables())  # which has no glove
    dataset = Dataset(emgjax.prepare("ninapro_db1", source=tmp_path))
    assert (
        dataset.setup.targets[-1] == "glove22"
        and np.isnan(dataset.targets(dataset.trials[-1])).all()
    )
    (fold,) = emgjax.load_folds("db1_glove", source=tmp_path / "S1_A1_E1.mat")
    x, y, trials = fold.targets[0].test
    # Repetition 2 takes samples 40 to 79, with the rest before its movement.
    assert y[trials == "s1-d1-g1-r2", 0].tolist() == list(range(59, 80, 4))
    np.testing.assert_allclose(x[0].T, with_glove()["emg"][40:60], atol=1e-6)


@pytest.mark.exhaustive
def test_test_signals_and_targets_change_no_weight(tmp_path):
    table, changed = gripping(12), gripping(12)
    changed.iloc[1600:, 1:] *= 3
    for name, one in {"a": table, "b": changed}.items():
        trained(tmp_path, one, "recommended", name, **{"with_lda": False})
    assert_same(results_of(tmp_path / "a"), results_of(tmp_path / "b"))


def test_missing_and_constant_targets(tmp_path, capsys):
    table = gripping().assign(angle=7.0)
    table.loc[500:1500, "force"] = table.loc[5500:, "force"] = np.nan
    (row,) = trained(tmp_path, table, "lda")
    assert "angle is constant in the training trials" in capsys.readouterr().err
    assert "angle is constant or missing in some test" in (tmp_path / "run/report.html").read_text()
    force, angle = pd.read_csv(tmp_path / "run/targets.csv").to_dict("records")
    assert (
        force["n_test"] < angle["n_test"]
        and row["r2"] == pytest.approx(force["r2"])
        and row["r2"] > 0.8
    )
    assert np.isnan(angle["r2"]) and angle["rmse"] == 0
    header = (tmp_path / "run/results.csv").read_text().splitlines()[0]
    assert header.endswith(
        "n_test,accuracy,balanced_accuracy,precision,recall,f1,r2,mae,rmse,correlation"
    )
    with pytest.raises(emgjax.InputError, match="force, angle is constant"):
        trained(tmp_path, table.assign(force=0), name="flat")
    with pytest.raises(emgjax.InputError, match="force has no value"):
        trained(tmp_path, gripping().assign(force=np.nan), name="empty")


@pytest.mark.parametrize("method", ["diffhgr", "emg_adapt", "sasg_da", "virtual_imu"])
def test_a_method_that_needs_classes_says_so_before_it_reads(method, tmp_path):
    with pytest.raises(emgjax.InputError, match=f"{method} needs classes.*recommended, ridge"):
        emgjax.train(f"{method}:db5_glove:smoke", tmp_path / "run", source=tmp_path / "absent")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "backbone",
    [
        pytest.param(n, marks=[pytest.mark.exhaustive] * (n != "filterbank"))
        for n in BACKBONES.built_in
    ],
)
def test_every_backbone_regresses(backbone):
    random = np.random.default_rng(0)
    y = np.column_stack([random.uniform(1, 9, 64), np.full(64, np.nan)])
    y[::2, 1] = 1000 - y[::2, 0]
    x = y[:, :1, None] * random.normal(size=(64, 8, 16))
    settings = {
        "classifier.model": backbone,
        "classifier.batch_size": 8,
        "classifier.steps_per_epoch": 3,
    }
    model = emgjax.Regressor("supervised", rate_hz=200, budget="smoke", settings=settings).fit(x, y)
    said = model.predict(x)
    assert np.ptp(said, 0).any() and said[:, 0].max() <= 9 and said[:, 1].min() >= 991


def test_supervised_learns_with_early_stopping(tmp_path):
    changes = {"protocol.hold_out": True, "classifier.patience": 2, "classifier.epochs": 6}
    (row,) = trained(tmp_path, gripping(), "supervised", **changes)
    assert row["r2"] > 0.7


def test_the_estimator_names_its_targets_calibrates_and_loads(tmp_path):
    random, force = np.random.default_rng(0), np.linspace(1, 9, 120)
    x = force[:, None, None] * random.normal(size=(120, 3, 100))
    model = emgjax.Regressor("ridge", rate_hz=500).fit(x, pd.Series(force, name="grip"))
    assert model.score(x, force) > 0.9 and model.predict(100 * x).max() == 9
    assert model.calibrate(x, 50 - force).score(x, 50 - force) > 0.9
    for path in (model.save(tmp_path / "m.emgjax"), model.save(tmp_path / "folder")):
        again = emgjax.Regressor.load(path)
        np.testing.assert_array_equal(again.predict(x), model.predict(x))
        assert emgjax.predict(path, x[0].T)[0].values.keys() == {"grip"}
    with pytest.raises(ValueError, match=r"with emgjax\.Regressor"):
        emgjax.Classifier.load(path)


@pytest.mark.exhaustive
def test_a_sweep_is_chosen_and_compared_by_r2(tmp_path):
    trained(tmp_path, gripping(), sweep={"lda.shrinkage": (0.001, 1.0)}, choose=True)
    config = json.loads((tmp_path / "run/config.json").read_text())["config"]
    assert config["lda"]["shrinkage"] == 0.001
    trained(tmp_path, gripping(), name="stiff", **{"lda.shrinkage": 1.0})
    (test,) = emgjax.compare([tmp_path / "run", tmp_path / "stiff"], tmp_path / "out")
    assert test["metric"] == "r2" and test["difference"] > 0.01


@pytest.mark.exhaustive
def test_vectorised_runs_give_the_same_scores(tmp_path):
    table = gripping(12)
    table.loc[300:500, "angle"] = np.nan
    found = [
        trained(tmp_path, table, "recommended", name, seeds=(0, 1), **{"engine.strategy": name})
        for name in ("loop", "vmap")
    ]
    np.testing.assert_allclose(*([row["rmse"] for row in rows] for rows in found), rtol=1e-3)
