import pickle
import subprocess
import sys

import edfio
import h5py
import numpy as np
import pytest
import scipy.io
import wfdb

from emgjax import InputError
from emgjax.readers import read_recording

EMG = np.random.default_rng(0).normal(size=(200, 3))
ACC = np.sin(np.arange(400).reshape(200, 2) / 50)
LABELS = np.repeat([0, 2], 100)
VARIABLES = {"emg": EMG, "acc": ACC, "label": LABELS, "Fs": 100.0}


def save_v73(path, variables):
    """As MATLAB lays it out: after a block of 512 bytes, and transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(np.asarray(value).T)


SAVERS = {
    "v5.mat": scipy.io.savemat,
    "struct.MAT": lambda path, own: scipy.io.savemat(path, {"data": own}, appendmat=False),
    "v73.mat": save_v73,
    "plain.npz": lambda path, own: np.savez(path, **own),
    "rows.npz": lambda path, own: np.savez(path, **own | {"emg": EMG.T}),
    "time.npz": lambda path, own: np.savez(path, **own | {"emg": np.c_[np.r_[:2:0.01], EMG]}),
}


@pytest.mark.parametrize("name", SAVERS)
def test_variables(tmp_path, name):
    SAVERS[name](tmp_path / name, VARIABLES)
    recording = read_recording(tmp_path / name)
    np.testing.assert_allclose(recording.emg, EMG, rtol=1e-6)
    np.testing.assert_allclose(recording.imu, ACC, rtol=1e-6)
    assert (recording.rate_hz, recording.labels.tolist()) == (100, list(map(str, LABELS)))


def test_text_in_mat_files(tmp_path):
    names = np.array(["flexor", "extensor", "thumb"], object)
    scipy.io.savemat(tmp_path / "a.mat", {"x": EMG, "channels": names, "gesture": "fist"})
    save_v73(tmp_path / "b.mat", {"x": EMG})
    with h5py.File(tmp_path / "b.mat", "a") as file:
        for place, word in {"gesture": "fist", **{f"#refs#/{n}": n for n in names}}.items():
            file[place] = np.array([[ord(letter)] for letter in word], np.uint16)
            file[place].attrs["MATLAB_class"] = np.bytes_("char")
        cells = [[file[f"#refs#/{name}"].ref] for name in names]
        file.create_dataset("channels", data=cells, dtype=h5py.ref_dtype)
        file["channels"].attrs["MATLAB_class"] = np.bytes_("cell")
    for name in ("a.mat", "b.mat"):
        recording = read_recording(tmp_path / name)
        assert (recording.channels, set(recording.labels)) == (tuple(names), {"fist"})


def test_two_matrices_need_a_flag(tmp_path):
    np.savez(tmp_path / "a.npz", raw=EMG, filtered=EMG / 2)
    with pytest.raises(InputError, match=r"raw, filtered .*--emg_columns"):
        read_recording(tmp_path / "a.npz")
    recording = read_recording(tmp_path / "a.npz", {"emg_columns": "filtered"})
    np.testing.assert_allclose(recording.emg, EMG / 2, rtol=1e-6)
    assert recording.rate_hz is None


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", {"emg": EMG})
    np.savez(tmp_path / "b.npz", emg=EMG.astype(object))
    for name in ("c.npy", "d.pkl"):
        (tmp_path / name).write_bytes(pickle.dumps(EMG))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="ickles are never loaded"):
            read_recording(path)


def test_hdf5_links_and_sizes(tmp_path):
    save_v73(tmp_path / "other.mat", VARIABLES)
    with h5py.File(tmp_path / "link.mat", "w") as file:
        file["emg"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "emg")
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("emg", (8, 1 << 32), float, chunks=True)
    for name, cause in {"link.mat": "no matrix", "huge.mat": "limit of 4 GiB"}.items():
        with pytest.raises(InputError, match=cause):
            read_recording(tmp_path / name)


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf(tmp_path, kind):
    signal, path = getattr(edfio, f"{kind}Signal"), tmp_path / f"a.{kind}"
    signals = [
        signal(EMG[:, 0], 100, label="EMG 1", physical_dimension="mV"),
        signal(EMG[:, 1] * 1000, 100, label="EMG 2", physical_dimension="uV"),
        signal(ACC[::4, 0], 25, label="Acc X", physical_dimension="g"),
    ]
    getattr(edfio, kind)(signals, annotations=[edfio.EdfAnnotation(0.5, 1, "fist")]).write(path)
    recording = read_recording(path)
    np.testing.assert_allclose(recording.emg, EMG[:, :2], atol=1e-3)
    np.testing.assert_allclose(recording.imu[:196, 0], ACC[:196, 0], atol=1e-2)
    assert (recording.rate_hz, recording.unit) == (100, "mV")
    assert recording.labels.tolist() == [""] * 50 + ["fist"] * 100 + [""] * 50
    path.write_bytes(path.read_bytes()[:-50])
    assert "cut short" in read_recording(path).notes[0]


def test_wfdb(tmp_path):
    wfdb.wrsamp("a", 500, ["mV"] * 3, ["F1", "F2", "F3"], EMG, fmt=["16"] * 3, write_dir=tmp_path)
    for name in ("a.hea", "a.dat"):
        recording = read_recording(tmp_path / name)
        np.testing.assert_allclose(recording.emg, EMG, atol=1e-3)
        assert (recording.rate_hz, recording.channels) == (500, ("F1", "F2", "F3"))
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:-7])
    with pytest.raises(InputError, match="cut short"):
        read_recording(tmp_path / "a.hea")
    (tmp_path / "a.dat").unlink()
    with pytest.raises(InputError, match=r"a\.dat is missing"):
        read_recording(tmp_path / "a.hea")


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat", "plain.npz"])
def test_a_file_that_is_cut_short(tmp_path, name):
    SAVERS[name](path := tmp_path / name, VARIABLES)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=f"{name}: it is cut short"):
        read_recording(path)


@pytest.mark.slow
def test_reading_loads_neither_jax_nor_tfds():
    code = (
        "import sys, emgjax; emgjax.inspect; print({'jax', 'tensorflow_datasets'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
