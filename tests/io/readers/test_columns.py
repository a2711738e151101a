import re
import shlex

import numpy as np
import pytest

import emgjax
from emgjax import cli
from emgjax.io.readers import read_recording

RANDOM, N = np.random.default_rng(0), np.arange(400)
GAINS = np.array([5, 30, 8, 12, 25, 4])
EMG = (RANDOM.normal(size=(400, 6)) * GAINS).round(2)
STRAYS = {
    "a class": N * 0 + 3,
    "cues": N // 100 % 2 * 4,
    "a shuffled class": RANDOM.integers(0, 5, 400),
    "a status word": 192 + RANDOM.integers(0, 2, 400),
    "a short counter": N % 4,
    "a counter of packets": N // 2 % 128,
    "a counter in twos": 2 * N % 64,
    "a noisy accelerometer": RANDOM.normal([0.02, 0.3, 0.95], 0.02, (400, 3)),
    "a slower gyroscope": np.repeat(RANDOM.normal(0, 20, (100, 3)), 4, 0),
    "an angle": 40 * np.sin(N / 60),
}


def save(path, *columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack(columns), "%.6g", ",")
    return path


def advised(capsys, *arguments):
    """The flags of the first command that a refusal offers."""
    with pytest.raises(SystemExit):
        cli.main(["inspect", *map(str, arguments)])
    message = capsys.readouterr().err
    command = shlex.split(re.search(r"^  emgjax inspect .*", message, re.M)[0])
    return dict(word[2:].split("=", 1) for word in command[3:-1]), message


@pytest.mark.parametrize("kind", STRAYS)
@pytest.mark.parametrize("leads", [True, False])
def test_a_stray_column_is_asked_about_and_the_advice_is_right(tmp_path, capsys, kind, leads):
    path = save(tmp_path / "a.csv", *(STRAYS[kind], EMG)[:: 1 if leads else -1])
    options, message = advised(capsys, path)
    assert re.search(rf"{EMG[0, 1]:g} +{EMG[1, 1]:g}", message)
    recording = read_recording(path, options)
    np.testing.assert_allclose(recording.emg, EMG, rtol=1e-6)
    assert (recording.labels is not None) == (kind == "cues")


def test_electrodes_in_trouble_are_not_asked_about(tmp_path):
    drifting, dead = EMG + np.outer(N, [0, 0, 2, 0, 0, 0]), EMG * [1, 1, 0, 1, 1, 1]
    resting = np.c_[np.abs(np.cumsum(EMG[:, :3], 0)), 0.01 + 0.01 * (N == 9)] / 100
    for name, emg in {"drifting": drifting, "dead": dead, "resting": resting}.items():
        assert read_recording(save(tmp_path / f"{name}.csv", emg)).emg.shape == emg.shape


def test_a_folder_s_majority_decides(tmp_path, capsys):
    for n, name in enumerate(("fist_1", "fist_2", "open_1", "open_2")):
        save(tmp_path / f"loose/{name}.csv", (EMG + n) * ([1] * 5 + [n > 0]))
        save(tmp_path / f"classes/{name}.csv", EMG + n, N * 0 + n // 2)
    summary = emgjax.inspect(tmp_path / "loose")
    assert summary["channels"] == 6 and "fist_1.csv: Unlike the other" in summary["notes"][0]
    assert advised(capsys, tmp_path / "classes")[0] == {"emg_columns": "1-6"}


@pytest.mark.parametrize("by_sample", [True, False])
def test_rows_of_several_samples(tmp_path, capsys, by_sample):
    packets = EMG.reshape(-1, 4, 6)
    rows = (packets if by_sample else packets.swapaxes(1, 2)).reshape(100, -1)
    path = save(tmp_path / "a.csv", N[:100] / 50, rows, N[:100] // 50)
    recording = read_recording(path, advised(capsys, path)[0])
    np.testing.assert_allclose(recording.emg, EMG, rtol=1e-6)
    assert (recording.rate_hz, recording.labels.tolist()) == (200, ["0"] * 200 + ["1"] * 200)


def test_a_grid_is_not_taken_for_packed_rows(tmp_path):
    gains = np.outer(np.hanning(10)[1:-1], np.hanning(10)[1:-1]).ravel() + np.arange(64) / 50
    assert (
        read_recording(save(tmp_path / "a.csv", RANDOM.normal(size=(400, 64)) * gains)).emg.shape[1]
        == 64
    )
