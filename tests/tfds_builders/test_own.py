import numpy as np
import pandas as pd
import pytest
import tensorflow_datasets as tfds

import emgjax
from emgjax import InputError, cli
from emgjax.data.records.dataset import Dataset
from emgjax.io.readers import formats


def test_each_run_of_a_label_is_a_trial(tmp_path):
    signals = np.random.default_rng(0).normal(size=(2, 500, 3)).astype(np.float32)
    labels = np.repeat(["Rest", "g10", "", "g9", "g10"], [50, 100, 150, 100, 100])
    for day, signal in zip(("mon", "tue"), signals, strict=True):
        table = pd.DataFrame(signal, columns=["flexor", "extensor", "gyro_x"]).assign(cue=labels)
        order = -1 if day == "tue" else 1
        table.iloc[:, ::order].to_csv(tmp_path / f"{day}.csv", index=False)
    options = {"rate_hz": 100, "label_column": "cue", "pattern": "{session}.csv"}
    path = emgjax.prepare("own", source=tmp_path, options=options)
    dataset = Dataset(path)
    assert dataset.setup.gestures == {0: "Rest", 1: "g9", 2: "g10"}
    assert dataset.setup.channel_names == ("flexor", "extensor")
    assert dataset.setup.of_electrodes((2,)).channel_names == ("extensor",)
    assert dataset.notes == ["The sessions are numbered: 1 is mon, 2 is tue."]
    records = tfds.builder_from_directory(path).as_data_source(split="trials")
    spans = {
        (0, 1): (0, 0, 50),
        (2, 1): (0, 50, 150),
        (1, 1): (200, 300, 400),
        (2, 2): (300, 400, 500),
    }
    assert len(dataset.trials) == 8
    for trial in dataset.trials:
        start, onset, stop = spans[trial.gesture, trial.repetition]
        expected = signals[trial.session - 1, start:stop]
        assert trial.onset == onset - start
        np.testing.assert_array_equal(dataset.emg(trial), expected[:, :2])
        np.testing.assert_array_equal(records[trial.record]["imu"], expected[:, 2:])


def test_the_fingerprint_covers_names_manifest_and_options(tmp_path, monkeypatch, capsys):
    for seed, name in enumerate(("fist_1", "open_1")):
        np.save(tmp_path / name, np.random.default_rng(seed).normal(size=(100, 2)))
    with pytest.raises(InputError, match=r"fist_1\.npy: .*--rate_hz"):
        emgjax.prepare("own", source=tmp_path)

    def prepared(rate_hz=100):
        return emgjax.prepare("own", source=tmp_path, options={"rate_hz": rate_hz})

    paths = [prepared(), prepared(200)]
    (tmp_path / "open_1.npy").rename(tmp_path / "wave_1.npy")
    paths.append(prepared())
    for gesture in ("a", "b"):
        rows = f"fist_1.npy,,,{gesture},\nwave_1.npy,,,c,"
        (tmp_path / "manifest.csv").write_text(f"file,subject,session,gesture,repetition\n{rows}")
        paths.append(prepared())
    assert len(set(paths)) == 5
    assert Dataset(paths[-1]).setup.gestures == {1: "b", 2: "c"}
    monkeypatch.delattr(formats, "read")  # what is prepared is not parsed again
    cli.main(["prepare", "--dataset=own", f"--source={tmp_path}", "--rate_hz=100"])
    assert str(paths[-1]) in capsys.readouterr().out
    with pytest.raises(InputError, match="Give --source"):
        emgjax.prepare("own")


def test_the_opensignals_folder_needs_no_flag(recordings):
    folder = recordings("exports") / "opensignals"
    dataset = Dataset(emgjax.prepare("own", source=folder))
    assert (len(dataset.trials), dataset.setup.rate_hz) == (20, 1000)
    expected = np.loadtxt(folder / "2_3.txt")[:, 2:4]
    np.testing.assert_array_equal(dataset.emg(dataset.by_id["s1-d1-g2-r3"]), expected)
