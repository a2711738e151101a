import pickle
import struct
import subprocess
import sys
import zlib

import edfio
import ezc3d
import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import wfdb

import emgjax
from emgjax import InputError
from emgjax.io.readers import read_recording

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


def test_bdf_status_holds_the_labels_in_its_low_bits(tmp_path):
    status = np.repeat([1, 2], 100) + (1 << 20) + (np.arange(200) < 30) * (1 << 16)
    whole = {"physical_range": (-(1 << 23), (1 << 23) - 1)}
    signals = [
        edfio.BdfSignal(EMG[:, 0], 100, label="EXG1"),
        edfio.BdfSignal(status.astype(float), 100, label="Status", **whole),
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert "--label_column=Status" in read_recording(tmp_path / "a.bdf").notes[0]
    assert emgjax.inspect(tmp_path / "a.bdf", label_column="Status")["labels"] == {"1": 1, "2": 1}


def test_corrected_labels_win(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", VARIABLES | {"relabel": LABELS + 1})
    recording = read_recording(tmp_path / "a.mat")
    assert set(recording.labels) == {"1", "3"} and "relabel" in recording.notes[0]


TRIALS = np.random.default_rng(1).normal(size=(6, 50, 3)).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "order", "options"),
    [
        ("a.npz", (0, 1, 2), {}),
        ("a.npz", (0, 2, 1), {}),
        ("a.mat", (1, 2, 0), {}),
        ("a.mat", (2, 1, 0), {}),
        ("a.npz", (1, 0, 2), {"axes": "time,trial,channel"}),
    ],
)
def test_three_axes(tmp_path, name, order, options):
    save = SAVERS["v5.mat" if name == "a.mat" else "plain.npz"]
    save(tmp_path / name, {"X": TRIALS.transpose(order), "y": np.array([4, 4, 4, 7, 7, 7])})
    np.testing.assert_array_equal(
        read_recording(tmp_path / name, options).emg, TRIALS.reshape(-1, 3)
    )
    summary = emgjax.inspect(tmp_path / name, **options)
    assert summary["labels"] == {"4": 3, "7": 3}
    assert options or "6 trials" in summary["notes"][0]


def test_three_axes_without_labels(tmp_path):
    for name, scale in (("fist", 1), ("open", 2)):
        np.save(tmp_path / name, scale * TRIALS)
    assert emgjax.inspect(tmp_path)["labels"] == {"fist": 6, "open": 6}
    np.save(tmp_path / "fist", TRIALS.swapaxes(0, 1))
    with pytest.raises(InputError, match="--axes="):
        read_recording(tmp_path / "fist.npy")
    np.save(tmp_path / "fist", np.stack([EMG[n : n + 50] for n in range(0, 100, 10)]))
    with pytest.raises(InputError, match="trials overlap"):
        read_recording(tmp_path / "fist.npy")


@pytest.mark.parametrize(
    ("name", "kind", "code"),
    [("a.dat", "int16", "<i2"), ("a.bin", "float32be", ">f4"), ("a.emg", "uint8", "u1")],
)
def test_raw_binary(tmp_path, name, kind, code):
    counts = (EMG * 20 + 100 * (kind == "uint8")).astype(code)
    counts.tofile(path := tmp_path / name)
    with pytest.raises(InputError, match=r"binary.*--dtype|\.bin"):
        read_recording(path)
    np.testing.assert_array_equal(read_recording(path, {"dtype": kind, "channels": 3}).emg, counts)
    with pytest.raises(InputError, match="no multiple"):
        read_recording(path, {"dtype": kind, "channels": 7})


def test_the_wrong_byte_order_is_noted(tmp_path):
    (EMG * 200).astype(">i2").tofile(tmp_path / "a.bin")
    assert (
        "byte order"
        in read_recording(tmp_path / "a.bin", {"dtype": "int16", "channels": 3}).notes[0]
    )


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Recorded on the left arm"])
    for title, scale in (("first", 1), ("second", 2)):
        sheet = book.create_sheet(title)
        sheet.append(["time", "EMG 1", "EMG 2", "EMG 3", "gesture"])
        for n, sample in enumerate(scale * EMG):
            sheet.append([n / 100, *sample, "wrist up" if LABELS[n] else None])
        book.save(tmp_path / f"{title}.xlsx")
    with pytest.raises(InputError, match=r"first, second .*--sheet"):
        read_recording(tmp_path / "second.xlsx")
    for name, options, scale in (("first", {}, 1), ("second", {"sheet": "Second"}, 2)):
        recording = read_recording(tmp_path / f"{name}.xlsx", options)
        np.testing.assert_allclose(recording.emg, scale * EMG, rtol=1e-6)
        assert (recording.rate_hz, recording.labels.tolist()) == (
            100,
            [""] * 100 + ["wrist up"] * 100,
        )


@pytest.mark.parametrize("points", [0, 1])
def test_c3d_as_another_library_writes_it(tmp_path, points):
    file = ezc3d.c3d()
    for group, values in {
        "POINT": {"RATE": [10], "LABELS": ["wrist"] * points},
        "ANALOG": {
            "RATE": [100],
            "LABELS": ["Flexor", "Extensor", "Fz1"],
            "UNITS": ["V", "V", "N"],
        },
    }.items():
        for key, value in values.items():
            file["parameters"][group][key]["value"] = value
    file["data"]["points"], file["data"]["analogs"] = np.ones((4, points, 20)), EMG.T[None].copy()
    file.add_event([0, 0.5], label="fist")
    file.add_event([0, 1.5], label="open")
    file.write(str(tmp_path / "a.c3d"))
    recording = read_recording(tmp_path / "a.c3d")
    np.testing.assert_allclose(recording.emg, EMG[:, :2], rtol=1e-6)
    assert (recording.rate_hz, recording.unit, recording.channels) == (
        100,
        "V",
        ("Flexor", "Extensor"),
    )
    assert recording.labels.tolist() == [""] * 50 + ["fist"] * 100 + ["open"] * 50


def xdf_of(*streams):
    """Each stream is its name, type, rate, stamps and values."""

    def counted(number):
        return struct.pack("<BI", 4, number)

    def chunk(tag, body):
        return counted(len(body) + 2) + struct.pack("<H", tag) + body

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate_hz, stamps, values) in enumerate(streams, 1):
        is_text, own = isinstance(values[0], str), struct.pack("<I", number)
        facts = {"name": name, "type": kind, "nominal_srate": rate_hz}
        facts |= {
            "channel_count": 1 if is_text else len(values[0]),
            "channel_format": "string" if is_text else "double64",
        }
        info = "".join(f"<{key}>{value}</{key}>" for key, value in facts.items())
        samples = (
            struct.pack("<Bd", 8, stamp)
            + (counted(len(x)) + x.encode() if is_text else x.tobytes())
            for stamp, x in zip(stamps, values, strict=True)
        )
        content += chunk(2, own + f"<info>{info}</info>".encode())
        content += chunk(3, own + counted(len(stamps)) + b"".join(samples))
        content += chunk(4, own + struct.pack("<dd", stamps[0], 0)) + chunk(6, own + b"<info/>")
    return content


def test_xdf_with_markers_and_other_streams(tmp_path):
    stamps, path = 5000 + np.arange(200) / 100, tmp_path / "a.xdf"
    texts = ["experiment_start", "fist_start", "fist_end", "open", "open"]
    cues = ("cues", "Markers", 0, 5000 + np.array([0, 0.2, 0.6, 1, 1.5]), texts)
    band, motion = (
        ("band", "EMG", 100, stamps, EMG),
        ("imu", "Accelerometer", 25, stamps[::4], ACC[::4]),
    )
    path.write_bytes(xdf_of(cues, motion, band))
    recording = read_recording(path)
    np.testing.assert_allclose(recording.emg, EMG, rtol=1e-6)
    np.testing.assert_allclose(recording.imu[:196], ACC[:196], atol=1e-2)
    assert recording.labels.tolist() == [""] * 20 + ["fist"] * 40 + [""] * 40 + ["open"] * 100
    summary = emgjax.inspect(path)
    assert (summary["rate_hz"], summary["labels"]) == (100, {"fist": 1, "open": 2})
    path.write_bytes(xdf_of(band, ("other", "EMG", 100, stamps, 2 * EMG))[:-20])
    with pytest.raises(InputError, match=r"band, other .*--emg_columns"):
        read_recording(path)
    recording = read_recording(path, {"emg_columns": "other"})
    np.testing.assert_allclose(recording.emg, 2 * EMG, rtol=1e-6)
    assert "cut short" in recording.notes[0]


@pytest.mark.slow
def test_reading_loads_neither_jax_nor_tfds():
    code = "import sys, emgjax; emgjax.inspect, emgjax.record\n"
    code += "print({'jax', 'tensorflow_datasets'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_xdf_keeps_a_loss_where_it_is(tmp_path):
    ticks, emg = np.delete(np.arange(3000), np.s_[1000:1200]), np.tile(EMG, (14, 1))
    cues = ("cues", "Markers", 0, np.array([0.0, 20.0]), ["fist", "open"])
    (tmp_path / "a.xdf").write_bytes(xdf_of(cues, ("band", "EMG", 100, ticks / 100, emg)))
    recording = read_recording(tmp_path / "a.xdf")
    assert recording.labels.tolist() == np.where(ticks < 2000, "fist", "open").tolist()
    assert recording.lost == pytest.approx({1000: 200})


def test_edf_with_a_pause_and_a_latin_1_annotation(tmp_path):
    marks = [edfio.EdfAnnotation(0, 1, "fist"), edfio.EdfAnnotation(1.5, 0.5, "Xffnen")]
    edfio.Edf([edfio.EdfSignal(EMG[:, 0], 100, label="EMG")], annotations=marks).write(
        path := tmp_path / "a.edf"
    )
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"Xffnen", b"\xd6ffnen")
    path.write_bytes(content.replace(b"+1\x14", b"+9\x14").replace(b"+1.5\x15", b"+9.5\x15"))
    assert "--encoding=latin-1" in read_recording(path).notes[0]
    recording = read_recording(path, {"encoding": "latin-1"})
    assert recording.labels.tolist() == ["fist"] * 100 + [""] * 50 + ["Öffnen"] * 50
    assert (recording.rate_hz, recording.lost) == (100, pytest.approx({100: 800}))


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_object_beside_the_signal(tmp_path, compressed):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1))
    numbers += element(1, b"") + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, word) for word in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, numbers))
    if compressed:
        opaque = struct.pack("<II", 15, len(packed := zlib.compress(opaque))) + packed
    scipy.io.savemat(path := tmp_path / "a.mat", {"x": EMG}, do_compression=compressed)
    path.write_bytes(path.read_bytes() + 2 * opaque)
    np.testing.assert_allclose(read_recording(path).emg, EMG, rtol=1e-6)


@pytest.mark.exhaustive
def test_c3d_with_more_frames_than_its_header_counts(tmp_path):
    file, emg = ezc3d.c3d(), np.tile(EMG, (330, 1))
    for group, labels in {"POINT": [], "ANALOG": ["EMG1", "EMG2", "EMG3"]}.items():
        file["parameters"][group]["RATE"]["value"] = [1000]
        file["parameters"][group]["LABELS"]["value"] = labels
    file["data"]["points"], file["data"]["analogs"] = np.ones((4, 0, len(emg))), emg.T[None].copy()
    file.write(str(tmp_path / "a.c3d"))
    np.testing.assert_allclose(read_recording(tmp_path / "a.c3d").emg, emg, rtol=1e-6)
