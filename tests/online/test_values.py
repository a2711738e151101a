"""A regressor in use. Its memory and smoothing are those that ship."""

import json

import jax
import numpy as np
import pandas as pd
import pytest

import emgjax
from emgjax import cli
from emgjax.evaluation.regression import Estimates
from helpers import gripping

pytestmark = pytest.mark.xdist_group("values")

EMG = ["emg1", "emg2", "emg3", "emg4"]
NAMES = {"force": "=force", "angle": "fault"}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("values")
    gripping().rename(columns=NAMES).to_csv(root / "grip.csv", index=False)
    changes = {"task.options.targets": "=force,fault", "with_lda": False, "model.width": 16}
    changes |= {"training.epochs": 2, "calibration.epochs": 2}
    emgjax.train(emgjax.load_config("own", changes), root / "run", source=root / "grip.csv")
    emgjax.export(root / "run", root / "grip.emgjax")
    return root


def array(estimates):
    return np.array(
        [list(one.values.values()) if one.values else [np.nan] * 2 for one in estimates]
    )


def test_a_stream_gives_the_values_that_were_scored(root):
    (path,) = (root / "run/predictions/recommended").iterdir()
    made, emg = Estimates(**np.load(path)), gripping()[EMG].values
    # Its first test block starts at sample 4000, after the one that fills the memory.
    alone = array(emgjax.predict(root / "grip.emgjax", emg[3000:5000], smooth_ms=0))[125:]
    np.testing.assert_allclose(alone, made.predicted[: len(alone)], atol=0.02)
    live = array(emgjax.Stream(root / "run").push(emg[3000:5000]))[125:]
    np.testing.assert_allclose(
        live[30:], made.smoothed(100, 40).predicted[30 : len(live)], atol=0.02
    )
    assert np.abs(np.diff(live, 2, 0)).mean() < 0.6 * np.abs(np.diff(alone, 2, 0)).mean()


def test_a_stream_is_causal_and_ignores_its_chunks(root):
    stream, emg = emgjax.Stream(root / "grip.emgjax"), gripping(4, 1)[EMG].values
    whole = stream.push(emg)
    stream.reset()
    other = np.vstack([emg[:500], 2 * emg[500:]])
    pieces = [one for chunk in np.split(other, [3, 50, 51, 333]) for one in stream.push(chunk)]
    early = sum(one.time_s <= 2.5 for one in whole)
    np.testing.assert_allclose(array(pieces)[:early], array(whole)[:early], atol=1e-3)
    assert np.abs(array(pieces)[early:] - array(whole)[early:]).max() > 1


@pytest.mark.parametrize("kind", ["flat: emg2", "too loud: emg2", "gap"])
def test_a_fault_gives_no_value_and_leaves_no_trace(root, kind):
    emg = gripping(8, 1)[EMG].values
    broken = emg.copy()
    broken[400:600, 1] *= {"flat": 0, "too loud": 1000, "gap": np.nan}[kind.partition(":")[0]]
    said = emgjax.predict(root / "grip.emgjax", broken)
    during = [one for one in said if 2.2 <= one.time_s <= 3 or one.fault == "gap"]
    assert {(one.values, one.fault) for one in during} == {(None, kind)}
    after, sound = (array(x)[-110:] for x in (said, emgjax.predict(root / "grip.emgjax", emg)))
    assert np.abs(after - sound).mean() < 1


@pytest.mark.parametrize("ending", ["onnx", "stablehlo"])
def test_an_export_gives_the_stream_s_values(root, tmp_path, ending):
    emg = gripping(4, 1)[EMG].values.astype("f4")
    emg[300:400, 1] = 0
    path = emgjax.export(root / "grip.emgjax", tmp_path / f"grip.{ending}")
    if ending == "onnx":
        session = pytest.importorskip("onnxruntime").InferenceSession(path)
        size = session.get_inputs()[0].shape

        def call(state, chunk):
            return session.run(None, {"state": state, "emg": chunk})
    else:
        program = jax.export.deserialize(bytearray(path.read_bytes()))
        call, size = jax.jit(program.call), program.in_avals[0].shape
    state, rows = np.zeros(size, "f4"), []
    for chunk in emg.reshape(-1, 8, 4):
        state, values, _, about = call(state, chunk)
        rows.append(values)
    about, live = (
        json.loads(np.asarray(about).tobytes()),
        array(emgjax.Stream(root / "run").push(emg)),
    )
    assert (
        about["targets"] == ["=force", "fault"]
        and np.isnan(rows[:4]).all()
        and np.isnan(live).any()
    )
    np.testing.assert_allclose(rows[4:], live, atol=0.02)


def test_the_commands_read_files_with_or_without_targets(root, tmp_path, capsys):
    table = gripping(2, 1).rename(columns=NAMES)
    table.to_csv(tmp_path / "with.csv", index=False)
    table[EMG].to_csv(tmp_path / "without.csv", index=False, header=False)
    for name in ("with", "without"):
        given = [f"--model={root}/grip.emgjax", f"--input={tmp_path}/{name}.csv"]
        cli.main(["predict", *given, f"--output={tmp_path}/{name}_out.csv"])
    tables = [pd.read_csv(tmp_path / f"{name}_out.csv") for name in ("with", "without")]
    assert list(tables[0]) == ["time_s", "'=force", "fault_value", "fault"]
    pd.testing.assert_frame_equal(*tables)
    capsys.readouterr()
    cli.main(["stream", *given, "--show", "--speed=0"])
    printed = capsys.readouterr()
    last = json.loads(printed.out.splitlines()[-1])
    assert last["values"]["=force"] == pytest.approx(tables[0].iloc[-1, 1], abs=1e-3)
    assert "=force" in printed.err


@pytest.mark.exhaustive
def test_calibration_follows_a_new_day_and_learned_signal_is_not_scored(root, tmp_path, capsys):
    for seed in (1, 2):
        table = gripping(12, seed).assign(emg1=lambda x: x.emg1 / 3, angle=lambda x: 180 - x.angle)
        table[["time", *EMG, "angle", "force"]].rename(columns=NAMES).to_csv(
            tmp_path / f"{seed}.csv", index=False
        )
    old = emgjax.load(root / "grip.emgjax")
    new = emgjax.calibrate(old, tmp_path / "1.csv", tmp_path / "new", targets="fault,=force")
    before, after = (emgjax.evaluate(x, source=tmp_path / "2.csv")[0]["r2"] for x in (old, new))
    assert before < 0 and after > 0.7
    (tmp_path / "three").mkdir()
    for seed in range(3):  # which are then not cut into blocks. The first is the training's.
        gripping(seed=seed).rename(columns=NAMES).to_csv(
            tmp_path / f"three/{seed}.csv", index=False
        )
    emgjax.evaluate(old, source=tmp_path / "three", output=tmp_path / "scored")
    assert "learned from 1 of the trials" in capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "scored/targets.csv")) == 2


@pytest.mark.parametrize(
    "option", [{"wake": "a"}, {"votes": 3}, {"adapt": True}, {"rest": "a"}, {"decoder": "votes"}]
)
def test_what_needs_gestures_is_refused(root, option):
    with pytest.raises(emgjax.InputError, match=f"--{min(option)} needs gestures"):
        emgjax.Stream(root / "grip.emgjax", **option)
