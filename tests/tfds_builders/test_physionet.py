"""Hyser and GrabMyo. Their records are written here byte by byte, without wfdb."""

import shutil

import numpy as np
import pytest
import wfdb

import emgjax
from emgjax.data.records.dataset import Dataset

HYSER = [
    f"{array}-{row}-{column}"
    for array in ("ED", "EP", "FD", "FP")
    for row in range(8, 0, -1)
    for column in range(8, 0, -1)
]
FOREARM, WRIST = [f"F{n}" for n in range(1, 17)], [f"W{n}" for n in range(1, 13)]
GRABMYO = [*FOREARM, "U1", *WRIST[:6], "U2", "U3", *WRIST[6:], "U4"]
RECORD = "session2_participant7_gesture17_trial3"


def write_record(base, names, seed=0, lowest=-32767):
    random = np.random.default_rng(seed)
    codes = random.integers(-32767, 32768, (16, len(names)))
    codes[0, 0] = lowest
    gains, baselines = (
        random.uniform(1e4, 1e6, len(names)),
        random.integers(-9999, 9999, len(names)),
    )
    lines = [f"{base.name} {len(names)} 2048 {len(codes)}"] + [
        f"{base.name}.dat 16 {gain}({baseline})/V 16 0 0 0 0 {name}"
        for gain, baseline, name in zip(gains, baselines, names, strict=True)
    ]
    base.parent.mkdir(parents=True, exist_ok=True)
    base.with_suffix(".hea").write_text("\n".join(lines) + "\n")
    base.with_suffix(".dat").write_bytes(codes.astype("<i2").tobytes())
    return ((codes - baselines) / gains).astype("f4")


def prepare(name, source, **options):
    return Dataset(emgjax.prepare(name, source=source, options=options))


@pytest.fixture
def session(tmp_path):
    folder = tmp_path / "subject03_session2"
    write_record(folder / "dynamic_raw_sample1", HYSER)
    (folder / "label_dynamic.txt").write_text("1\n")
    return folder


def test_hyser_takes_labels_from_their_file_and_reports_gaps(session):
    (session / "label_dynamic.txt").write_text("1,1,1,3,3,3,3,3,4,34,34\r\n")
    signals = {k: write_record(session / f"dynamic_raw_sample{k}", HYSER, k) for k in (1, 3, 9, 11)}
    dataset = prepare("hyser", session)
    assert [t.id for t in dataset.trials] == [
        f"s3-d2-{trial}" for trial in ("g1-r1", "g1-r3", "g4-r1", "g34-r2")
    ]
    for trial, expected in zip(dataset.trials, signals.values(), strict=True):
        np.testing.assert_array_equal(dataset.emg(trial), expected)
    assert "no file for record 2, 4 to 8, 10." in dataset.notes[0]
    assert dataset.notes[1] == "Gesture 2, 3, 5 to 33 is missing from subject 3, session 2."
    grids = dataset.setup.grids
    assert (HYSER[grids[0][0][0]], HYSER[grids[2][1][6]]) == ("ED-1-1", "FD-2-7")


def test_hyser_options_choose_the_records(session):
    expected = write_record(session / "maintenance_preprocess_sample1", HYSER, seed=5)
    (session / "label_maintenance.txt").write_text("9")
    dataset = prepare("hyser", session, records="maintenance", signal="preprocess")
    assert [trial.gesture for trial in dataset.trials] == [9]
    np.testing.assert_array_equal(dataset.emg(dataset.trials[0]), expected)
    with pytest.raises(emgjax.InputError, match="Did you mean 'preprocess'"):
        prepare("hyser", session, signal="preprocessed")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("label_dynamic.txt", None, "label_dynamic.txt is missing"),
        ("label_dynamic.txt", lambda _: b"35", r"\.txt: it holds the label 35"),
        ("label_dynamic.txt", lambda _: b"<html>", r"\.txt: it is not one line"),
        ("dynamic_raw_sample1.dat", None, r"1\.hea: the \.dat file"),
        ("dynamic_raw_sample1.dat", lambda old: old[:-31], r"1\.dat: it is cut short"),
        ("dynamic_raw_sample1.hea", lambda old: old[:2000], r"1\.hea: it is cut short"),
        ("dynamic_raw_sample1.hea", lambda _: b"", r"1\.hea: it is cut short"),
        ("dynamic_raw_sample1.hea", lambda old: old.replace(b" 2048 ", b" 500 "), "2048 Hz"),
    ],
)
def test_a_wrong_hyser_file_is_named(session, name, change, message):
    path = session / name
    if change:
        path.write_bytes(change(path.read_bytes()))
    else:
        path.unlink()
    with pytest.raises(emgjax.InputError, match=message):
        prepare("hyser", session)


def test_a_record_without_a_label_is_refused(session):
    write_record(session / "dynamic_raw_sample2", HYSER)
    with pytest.raises(emgjax.InputError, match="none for record 2"):
        prepare("hyser", session)


def test_grabmyo_leaves_out_the_unused_inputs_in_an_archive(tmp_path):
    signals = write_record(tmp_path / "raw" / RECORD, GRABMYO, lowest=-32768)
    dataset = prepare("grabmyo", shutil.make_archive(tmp_path / "all", "zip", tmp_path / "raw"))
    assert [trial.id for trial in dataset.trials] == ["s7-d2-g17-r3"]
    np.testing.assert_array_equal(
        dataset.emg(dataset.trials[0]), signals[:, np.r_[:16, 17:23, 25:31]]
    )
    assert [(ring[0], len(ring)) for ring in dataset.setup.rings] == [
        (0, 8),
        (8, 8),
        (16, 6),
        (22, 6),
    ]
    assert "1 samples have the lowest code" in dataset.notes[0]


def test_grabmyo_needs_every_electrode(tmp_path):
    write_record(tmp_path / RECORD, FOREARM)
    with pytest.raises(emgjax.InputError, match=f"{RECORD}.hea: it has no signal named W1"):
        prepare("grabmyo", tmp_path)


@pytest.mark.slow
def test_the_real_record_decodes_as_wfdb_decodes_it(recordings):
    (header,) = recordings("grabmyo").rglob("*.hea")
    expected, _ = wfdb.rdsamp(str(header.with_suffix("")), channel_names=FOREARM + WRIST)
    dataset = prepare("grabmyo", recordings("grabmyo"))
    assert expected.shape == (10_240, 28)
    np.testing.assert_array_equal(dataset.emg(dataset.trials[0]), expected.astype("f4"))


@pytest.mark.slow
def test_the_real_damaged_record_is_refused_by_name(recordings):
    with pytest.raises(emgjax.InputError, match=r"gesture10_trial1\.dat: it is cut short.*655,329"):
        prepare("grabmyo", recordings("grabmyo_damaged"))


@pytest.mark.slow
def test_hysers_real_channel_order(recordings):
    assert (recordings("hyser_metadata") / "channel_names.txt").read_text().split() == HYSER
