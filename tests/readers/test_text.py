import io
import json

import numpy as np
import pytest

from emgjax import InputError
from emgjax.readers import read_recording, text

EMG = np.random.default_rng(0).normal(size=(120, 3)).round(4)
LABELS = ["rest"] * 60 + ["Öffnen"] * 60
ROWS = [
    ",".join([f"{n / 200:.3f}", *(f"{x:.4f}" for x in EMG[n]), f"{n % 7 / 8}", LABELS[n]])
    for n in range(len(EMG))
]
HEADER = "time,ch1,ch2,ch3,acc_x,label"
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "take.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, options)

    return read


def table(*columns, header="", **options):
    stream = io.StringIO()
    np.savetxt(stream, np.column_stack(columns), header=header, comments="", **options)
    return stream.getvalue()


def with_row(number, row):
    return CLEAN.replace(ROWS[number], row)


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "upper case": CLEAN.replace(HEADER, HEADER.upper()),
    "title": "Forearm, 3 May 2024,,,,\n,,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace(ROWS[5], f"\n,,,,,\n{ROWS[5]}") + "\n\n",
    "units": CLEAN.replace(HEADER, HEADER + "\ns,mV,mV,mV,g,-"),
    "units with dashes": CLEAN.replace(HEADER, HEADER + "\ns,-,-,-,-,-"),
    "trailing separators": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "commented header": "# " + CLEAN,
    "row numbers of R": "\n".join([HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS, 1))]),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "last line cut short": CLEAN + "0.600,0.1",
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same(read, way):
    recording = read(SAVED[way])
    np.testing.assert_array_equal(recording.emg, EMG.astype(np.float32))
    assert recording.rate_hz == 200
    assert [name.lower() for name in recording.channels] == ["ch1", "ch2", "ch3"]
    assert recording.labels.tolist() == LABELS
    np.testing.assert_array_equal(recording.imu[:, 0], np.arange(120) % 7 / 8)


REFUSED = {
    "line 12 has 'oops' in column ch2": with_row(10, "0.050,1,oops,1,0,rest"),
    "line 2 has '#DIV/0!' in column time": with_row(0, "#DIV/0!,1,1,1,0,rest"),
    "line 12 has more than": with_row(10, ROWS[10] + ",1"),
    "line 13 has more than": with_row(11, ROWS[11] + ",1,2,3"),
    "line 122 has 'ch1'": CLEAN + CLEAN,
    "header names 6 columns": CLEAN.replace(".", ","),
    "separator and its decimal mark": table(EMG, fmt="%.4f", delimiter=",").replace(".", ","),
    "--encoding": CLEAN.replace("Öffnen", "кулак").encode("cp1251"),
    "UTF-8 in part": CLEAN.encode().replace(b"rest", b"r\xe9st", 1),
    "--decimal": "a\tb\n" + "2,033\t1,987\n2,101\t1,875\n" * 9,
    "may have a decimal mark": "a\tb\n" + "2.033\t987\n950\t1.875\n" * 9,
    "no table of numbers": HEADER,
    "zero bytes": bytes(range(256)),
    "one row per sample": table(EMG.T),
    "--label_column": CLEAN.replace("acc_x", "gesture"),
    "whether load is EMG.*--emg_columns": CLEAN.replace("acc_x", "load"),
    "whether column 4 is EMG": table(EMG, np.arange(120) // 40),
    "whether day is EMG": "Forearm last day\n" + table(EMG),
    "not a time": "time,a,b\n" + "12:00:00.1,1,2\n12:00:00.2,2,1\n" * 9 + "Total,27,27\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(InputError, match=f"take.csv: .*{cause}"):
        read(REFUSED[cause])


def test_flags_settle_what_is_ambiguous(read):
    assert read(REFUSED["--encoding"], encoding="cp1251").labels[-1] == "кулак"
    assert read(REFUSED["--decimal"], decimal="point").emg[0].tolist() == [2033, 1987]
    assert read(REFUSED["--decimal"], decimal="comma").emg[0, 0] == np.float32(2.033)
    recording = read(REFUSED["whether column 4 is EMG"], label_column="4")
    assert (recording.emg.shape, set(recording.labels)) == ((120, 3), {"0", "1", "2"})
    recording = read(CLEAN, emg_columns="CH3,2", imu_columns="none")
    np.testing.assert_allclose(recording.emg, EMG[:, [2, 0]], rtol=1e-6)
    assert recording.imu is None
    with pytest.raises(InputError, match=r"--emg_columns names 'ch9'.*ch1, ch2"):
        read(CLEAN, emg_columns="ch9")


@pytest.mark.parametrize(
    ("name", "times", "rate_hz"),
    [
        ("Time (ms)", np.arange(120), 1000),
        ("timestamp", 1.7e12 + np.arange(120) * 4, 250),
        ("timestamp", 1.7e9 + np.arange(120) // 4 * 0.02, 200),  # stamped in packets
        ("t_us", np.arange(120) * 500, 2000),
        ("time", np.arange(120), None),  # it may be a counter
        ("sample", np.arange(120) % 64, None),
    ],
)
def test_the_rate_comes_from_the_time(read, name, times, rate_hz):
    recording = read(table(times, EMG, header=f"{name},a,b,c", delimiter=","))
    assert (recording.rate_hz, recording.channels) == (rate_hz, ("a", "b", "c"))
    assert "Gaps" not in str(recording.notes)


def test_files_without_a_header(read):
    recording = read("Sampling rate: 2,048 Hz\n" + table(np.arange(120), EMG))
    assert (recording.rate_hz, recording.emg.shape) == (2048, (120, 3))
    assert read(table(np.arange(120) / 500, EMG)).rate_hz == 500
    assert read(table(EMG, header="0,1,2", delimiter=",")).emg.shape == (120, 3)
    one_column = read(table(EMG[:, 0], fmt="%.4f").replace(".", ","))
    np.testing.assert_allclose(one_column.emg, EMG[:, :1], rtol=1e-6)


def test_faults_are_reported(read):
    emg = np.column_stack([EMG[:, 0], np.full(120, 3), EMG[:, 2].clip(-1, 1)])
    emg[10, 0] = np.nan
    ticks = np.arange(120) + 9 * (np.arange(120) >= 50)
    recording = read(table(ticks, ticks / 200, emg, header="counter time ch1 ch2 ch3"))
    assert recording.rate_hz == 200
    assert recording.emg[10, 0] == pytest.approx(EMG[[9, 11], 0].mean())
    counter, time, missing, flat, railed = recording.notes
    assert all("Gaps" in note and "after sample 50" in note for note in (counter, time))
    assert (missing[-8:], flat[-6:], railed[-6:]) == ("ch1 (1).", ": ch2.", ": ch3.")
    assert read(CLEAN).notes == ()
    assert "gives 200 Hz" in read(CLEAN, rate_hz=1000).notes[0]


def test_chunks_join_and_count_lines(read, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK_CELLS", 6 * 25)
    np.testing.assert_array_equal(read(CLEAN).emg, EMG.astype(np.float32))
    with pytest.raises(InputError, match="line 102 has 'x'"):
        read(with_row(100, "0.5,1,x,1,0,rest"))
    with pytest.raises(InputError, match="line 102 has more"):
        read(with_row(100, ROWS[100] + ",1,2,3"))


def test_delsys_motion_is_put_on_the_grid_of_the_emg(read):
    lines = [
        "Label: A: EMG 1 Sampling frequency: 1.0e+003 Number of points: 120 Unit: V",
        'X[s],"A: EMG 1",X[s],"A: ACC.X 1"',
        *(
            f"{n / 1000},{EMG[n, 0]}," + (f"{n / 100},{n * n}" if n < 13 else ",")
            for n in range(120)
        ),
    ]
    recording = read("\n".join(lines))
    assert (recording.rate_hz, recording.unit, recording.emg.shape) == (1000, "V", (120, 1))
    np.testing.assert_allclose(recording.imu[::10, 0], np.arange(12) ** 2, atol=1e-4)


def test_opensignals_says_which_sensor_is_emg(read):
    names = ["A1", "A2", "A3"]
    device = {"sensor": ["ECG", "EMGBITREV", "ACC"], "label": names, "column": ["nSeq", *names]}
    header = json.dumps({"device": device | {"sampling rate": 100}})
    body = table(np.arange(120) % 16, EMG, delimiter="\t", newline="\t\n")
    recording = read(f"# OpenSignals Text File Format\n# {header}\n# EndOfHeader\n{body}")
    assert (recording.rate_hz, recording.channels, recording.notes) == (100, ("A2",), ())
    np.testing.assert_allclose(recording.imu, EMG[:, 2:], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "skipped", "separator", "columns", "rate_hz", "imu"),
    [
        ("delsys/truncated_trigno_sample.csv", 18, ",", (1, 15), 1259.259, 12),
        ("openbci/OpenBCI_GUI-v6-first-8s.txt", 5, ",", range(1, 9), 250, 3),
        ("opensignals/0_1.txt", 3, None, (2, 3), 1000, 1),
    ],
)
def test_real_exports(recordings, name, skipped, separator, columns, rate_hz, imu):
    path = recordings("exports") / name
    recording = read_recording(path)
    emg = np.loadtxt(
        path, skiprows=skipped, delimiter=separator, usecols=columns, encoding="latin-1"
    )
    np.testing.assert_allclose(recording.emg, emg, rtol=1e-6)
    assert (recording.rate_hz, recording.imu.shape) == (rate_hz, (len(emg), imu))
