import json

import numpy as np
import pytest

import emgjax
from emgjax.io.readers import read_recording

EMG = np.random.default_rng(0).normal(size=(120, 3)).round(4)


def joined(*lines):
    return "\r\n".join([*lines, ""])


def test_noraxon(read):
    rows = (f"{n / 1500:.5f};{'' if n else 'Grip'};;{a};{b};{c}" for n, (a, b, c) in enumerate(EMG))
    content = joined(
        '"type";"begin_time";"frequency";"count";"last_name";"born";"record_name"',
        '"record";"0.00000";"1500";"120";"";"";"Trial"',
        "",
        '"time";"Activity";"Marker";"FLEX. CARP. RT (uV)";"EXT. DIG. RT (uV)";"Grip (N)"',
        *rows,
    )
    recording = read(content.replace(".", ","))
    np.testing.assert_allclose(recording.emg, EMG[:, :2], rtol=1e-6)
    assert (recording.rate_hz, recording.unit, recording.labels) == (1500, "uV", None)


@pytest.mark.parametrize("with_times", [True, False])
def test_trigno_discover_with_three_rates_and_markers(read, with_times):
    slow = np.sin(np.arange(120) / 8)
    signals = {
        "EMG 1 (mV)": (2000, EMG[:, 0]),
        "ACC X (G)": (200, slow[::10]),
        "EMG 1 (mV) ": (1000, slow[::2]),
    }

    def row(*cells):
        return ", ".join(cell for pair in cells for cell in pair[not with_times :])

    rows = [
        row(*((f"{n / hz}", f"{x[n]}") if n < len(x) else ("", "") for hz, x in signals.values()))
        for n in range(120)
    ]
    recording = read(
        joined(
            "Application:, Trigno Discover (2.1.0.7)",
            "Collection Length (seconds):, 0.06",
            ", ".join(["Avanti 1", *[""] * (1 + 2 * with_times), "Avanti 2"]),
            "sensor mode: 65",
            row(*((f"{name[:5]} Time Series (s)", name) for name in signals)),
            row(*(("", f"{hz} Hz") for hz, _ in signals.values())),
            row(*(("", f"{1 / hz} s") for hz, _ in signals.values())) + ", , Type, Name, Time (s)",
            rows[0] + ", , General, E1, 0.01",
            *rows[1:],
        )
    )
    assert recording.channels == ("Avanti 1: EMG 1 (mV)", "Avanti 2: EMG 1 (mV)")
    assert (recording.rate_hz, recording.unit) == (2000, "mV")
    np.testing.assert_allclose(recording.emg[:, 0], EMG[:, 0], rtol=1e-6)
    np.testing.assert_allclose(recording.emg[20:100, 1], slow[20:100], atol=1e-2)
    np.testing.assert_allclose(recording.imu[::10, 0], slow[::10], atol=1e-6)
    assert "Resampled to the 2000 Hz" in recording.notes[0]


def test_vicon_among_its_other_sections(read):
    recording = read(
        joined(
            *("Events", "100", "Subject,Context,Name,Time (s)", "P1,Left,Foot Off,0.1", ""),
            *("Devices", "2000", ",,Plate - Force,Left - Voltage,Right - Voltage"),
            *("Frame,Sub Frame,Fz,v,v", ",,N,V,V"),
            *(f"{1 + n // 20},{n % 20},{a},{b},{c}" for n, (a, b, c) in enumerate(EMG)),
            *("", "Trajectories", "100", ",,P1:WRA,,", "Frame,Sub Frame,X,Y,Z", ",,mm,mm,mm"),
            *(f"{n},0,1.5,2.5,{n}.5" for n in range(1, 200)),
        )
    )
    np.testing.assert_allclose(recording.emg, EMG[:, 1:], rtol=1e-6)
    assert (recording.rate_hz, recording.unit, recording.channels[0]) == (
        2000,
        "V",
        "Left - Voltage: v",
    )


def test_the_card_of_openbci(read):
    counts = np.random.default_rng(0).integers(-(2**20), 2**20, (120, 8))
    rows = [
        ",".join(
            [
                f"{n:02X}",
                *(f"{x & 0xFFFFFF:06X}" for x in sample),
                *["FFF0", "0010", "1F40"] * (n % 10 == 1),
            ]
        )
        for n, sample in enumerate(counts.tolist())
    ]
    recording = read(
        joined("%START AT", "0000A1B2", *rows, "%Total time mS:", "000001E0").encode() + bytes(99)
    )
    np.testing.assert_allclose(
        recording.emg, counts * 4.5e6 / 24 / (2**23 - 1), rtol=1e-6, atol=1e-3
    )
    np.testing.assert_allclose(recording.imu[5], [-0.002, 0.002, 1], rtol=1e-6)
    assert "broken" not in str(recording.notes)
    converted = (
        ",".join(map(str, [n, *x, *[0.1, 0.2, 0.9] * (n % 25 == 1)]))
        for n, x in enumerate(counts / 7)
    )
    np.testing.assert_allclose(
        read(joined(*converted), emg_columns="2-9").emg, counts / 7, rtol=1e-6
    )


def test_the_folders_of_myo_s_capture_tool(tmp_path):
    random = np.random.default_rng(0)
    for number, gesture in enumerate(["fist", "open"] * 2):
        (tmp_path / gesture).mkdir(exist_ok=True)
        start = 1_541_872_381 + 60 * number
        for name, columns, rate_hz in (
            ("emg", "emg1,emg2", 200),
            ("gyro", "x,y,z", 50),
            ("orientationEuler", "roll,pitch,yaw", 50),
        ):
            # Two samples of the EMG share a stamp in microseconds, which jitters.
            packets = np.arange(2 * rate_hz) // (rate_hz // 100 or 1)
            stamps = (
                start * 10**6 + packets * 10**4 + random.integers(0, 3000, 2 * rate_hz)[packets]
            )
            values = random.integers(-99, 99, (len(stamps), columns.count(",") + 1))
            path = tmp_path / gesture / f"{name}-{start}.csv"
            np.savetxt(
                path, np.c_[stamps, values], "%d", ",", header=f"timestamp,{columns}", comments=""
            )
    summary = emgjax.inspect(tmp_path)
    assert (summary["channels"], summary["labels"]) == (2, {"fist": 2, "open": 2})
    assert summary["rate_hz"] == pytest.approx(200, abs=1)
    assert summary["protocol"]["test_repetitions"] == [2]
    assert "Of another sensor" in summary["notes"][0]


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
    body = "".join(f"{n % 16}\t{a}\t{b}\t{c}\t\n" for n, (a, b, c) in enumerate(EMG))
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
