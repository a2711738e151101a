import io
import sys

import numpy as np
import pytest

import emgjax
from emgjax.cli import main
from helpers import GESTURES, emg_of, write_recordings

EMG = np.concatenate([emg_of(name, seed) for seed in range(3) for name in GESTURES]).round(3)
LABELS = np.tile(np.repeat([1, 2, 3], 200), 3)
NOISE = np.random.default_rng(0).normal(500, 2, len(EMG)).round(3)


def save(path, *columns, **more):
    np.savetxt(path, np.column_stack(columns), "%.10g", ",", comments="", **more)
    return path


def gestures(decisions):
    return [decisions[n].gesture for n in (15, 40, 65)]


def trained(folder, source, **options):
    changes = {f"task.options.{name}": value for name, value in options.items()}
    emgjax.train(emgjax.load_config("lda:own", changes), folder / "run", source=source)
    return folder / "run"


@pytest.mark.exhaustive
def test_the_training_s_columns_hold_where_they_fit(tmp_path, monkeypatch, capsys):
    whole = save(tmp_path / "whole.csv", LABELS, NOISE, EMG)
    run = trained(tmp_path, whole, label_column="1", emg_columns="3-5", rate_hz=200)
    timed = save(tmp_path / "timed.csv", np.arange(len(EMG)) / 200, EMG)
    for path in (whole, save(tmp_path / "bare.csv", EMG), timed):
        assert gestures(emgjax.predict(run, path)) == ["1", "2", "3"]
    monkeypatch.setattr(sys, "stdin", io.StringIO(whole.read_text()))
    main(["stream", f"--workdir={run}"])
    assert '"gesture": "3"' in capsys.readouterr().out.splitlines()[65]
    assert gestures(emgjax.predict(run, whole, emg_columns="4,5,3")) == ["3", "1", "2"]
    plain = write_recordings(tmp_path / "today", 1, names=("1", "2", "3"))
    for number, source in enumerate((whole, plain)):
        new = emgjax.calibrate(run, source, tmp_path / f"new{number}")
        assert gestures(emgjax.predict(new, whole)) == ["1", "2", "3"]


@pytest.mark.parametrize("is_wrong", [True, False])
def test_the_training_s_rate_only_overrides_a_clock_that_it_overrode(tmp_path, is_wrong):
    times = np.arange(len(EMG)) / 400
    columns = [times] * is_wrong + [EMG, LABELS]
    header = "time," * is_wrong + "a1,a2,a3,label"
    run = trained(tmp_path, save(tmp_path / "a.csv", *columns, header=header), rate_hz=200)
    decisions = emgjax.predict(run, save(tmp_path / "b.csv", times, EMG, header="time,a1,a2,a3"))
    assert decisions[-1].time_s == pytest.approx(9 if is_wrong else 4.5, abs=0.05)


def test_a_binary_type_is_remembered(tmp_path):
    (tmp_path / "raw").mkdir()
    for n, trial in enumerate(EMG.reshape(9, 200, 3)):
        trial.astype("<f4").tofile(tmp_path / f"raw/{1 + n % 3}_{n // 3}.bin")
    run = trained(tmp_path, tmp_path / "raw", dtype="float32", channels=3, rate_hz=200)
    EMG.astype("<f4").tofile(tmp_path / "new.bin")
    assert gestures(emgjax.predict(run, tmp_path / "new.bin")) == ["1", "2", "3"]
