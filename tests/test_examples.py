import importlib.util
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emgjax
import helpers
from emgjax._base import registry
from emgjax.cli import main

EXAMPLES = Path(__file__).parent.parent / "examples"

pytestmark = pytest.mark.slow


def printed(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out.splitlines()


@pytest.mark.exhaustive
def test_a_new_loss_trains_for_every_subject(tmp_path):
    sweep = {"sweep": {"classifier.loss.gamma": (0.0, 2.0)}}
    flags = helpers.flags(helpers.SMALL, helpers.UNCALIBRATED, sweep)
    plugin = f"--plugin={EXAMPLES}/focal_loss.py"
    main(["train", plugin, "--config=focal:simulated:smoke", f"--workdir={tmp_path}", *flags])
    results = pd.read_csv(tmp_path / "results.csv")
    assert results.groupby("variant").subject.nunique().tolist() == [3] * 4
    assert results.accuracy.mean() > 0.5
    heads = {
        run: result["params"]["head.kernel"] for run, result in helpers.results_of(tmp_path).items()
    }
    for stage, differs in {"focal": True, "cross_entropy": False}.items():
        pair = (heads[f"{stage}/subject1-seed0-classifier.loss.gamma={g}"] for g in (0.0, 2.0))
        assert np.allclose(*pair) != differs

    registry.added.clear()  # a model of a built-in backbone runs without the loss
    assert emgjax.Stream(tmp_path).push(np.ones((40, 8)))


@pytest.mark.exhaustive
def test_the_diffusion_parts_learn_each_channel_s_spread(monkeypatch, capsys):
    lines = printed("diffusion_in_flax.py", monkeypatch, capsys)
    real, made = (np.array(line.partition(":")[2].split(), float) for line in lines)
    assert real.max() > 2 * real.min()
    np.testing.assert_allclose(made, real, rtol=0.25)


@pytest.mark.exhaustive
def test_cross_validation(monkeypatch, capsys):
    lines = printed("cross_validation.py", monkeypatch, capsys)
    scores = np.array([line.strip("]").partition("[")[2].split() for line in lines], float)
    assert scores.shape == (2, 3) and scores.min() > 0.7


@pytest.mark.skipif(not importlib.util.find_spec("libemg"), reason="needs LibEMG")
def test_the_estimator_is_the_model_of_libemg_s_pipeline(tmp_path):
    for number, gesture in enumerate(helpers.GESTURES):
        for repetition in range(3):
            emg = np.vstack([helpers.emg_of(gesture, 5 * repetition + n) - 500 for n in range(5)])
            np.savetxt(tmp_path / f"C_{number}_R_{repetition}_emg.csv", emg, delimiter=",")
    command = [sys.executable, EXAMPLES / "libemg_pipeline.py", tmp_path, "200"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) > 0.95
