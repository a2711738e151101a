import io
import json
import re
import shlex
import signal
import subprocess
import sys
import time
import types
from pathlib import Path

import numpy as np
import pytest

import emgjax
import helpers
from emgjax import InputError, cli
from emgjax.io.live import record
from emgjax.io.readers import read_recording

ROOT = Path(__file__).parents[3]
EMG = np.random.default_rng(0).integers(400, 600, (2000, 2))
PLAN = {"repetitions": 2, "hold_s": 1, "pause_s": 0.5, "rate_hz": 100}


def typed(samples, then=None):
    yield from (f"flexor:{a},extensor:{b}\n" for a, b in samples)
    if then:
        raise then


def test_each_prompt_s_samples_become_a_trial(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", typed(EMG))
    folder = emgjax.record(tmp_path / "new", "wrist up,Öffnen", **PLAN)
    recording = read_recording(folder / "wrist up_2.csv")
    assert (recording.rate_hz, recording.channels) == (100, ("flexor", "extensor"))
    np.testing.assert_array_equal(recording.emg, EMG[550:750])
    assert recording.labels.tolist() == [""] * 100 + ["wrist up"] * 100
    assert emgjax.inspect(folder)["labels"] == {"Öffnen": 2, "wrist up": 2}


@pytest.mark.parametrize(("held", "name"), [(70, "open_1.csv"), (20, "open_1.1.part")])
def test_ctrl_c_loses_nothing_and_the_same_command_goes_on(tmp_path, monkeypatch, held, name):
    monkeypatch.setattr(sys, "stdin", typed(EMG[: 400 + held], KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        emgjax.record(tmp_path, "fist,open", **PLAN)
    saved = np.loadtxt(tmp_path / name, delimiter=",", skiprows=1, usecols=(1, 2))
    np.testing.assert_array_equal(saved, EMG[300 : 400 + held])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(sys, "stdin", typed(EMG[::-1]))
    emgjax.record(tmp_path, "fist,open", **PLAN)
    assert before.items() <= {path: path.read_bytes() for path in tmp_path.iterdir()}.items()
    assert emgjax.inspect(tmp_path)["labels"] == {"fist": 2, "open": 2}
    monkeypatch.setattr(sys, "stdin", typed(EMG))
    with pytest.raises(InputError, match=r"at 100 Hz, but the source .* 250 Hz"):
        emgjax.record(tmp_path, "pinch", **PLAN | {"rate_hz": 250})


@pytest.mark.parametrize(
    ("gestures", "options", "cause"),
    [
        ("fist,Fist", PLAN, "each gesture once"),
        ("../fist", PLAN, "cannot name a file"),
        ("=fist", PLAN, "cannot name a file"),
        ("s1,s2", PLAN, "cannot name a file"),
        ("fist,train,test", PLAN, "cannot name a file"),
        ("fist", {}, "Give --rate_hz"),
        ("fist", PLAN | {"repetitions": 99}, "ended before the last trial"),
        ("fist", {"lsl": "EMG", "serial": "port"}, "two sources"),
    ],
)
def test_a_refusal(tmp_path, monkeypatch, gestures, options, cause):
    monkeypatch.setattr(sys, "stdin", io.StringIO("".join(typed(EMG))))
    with pytest.raises(InputError, match=cause):
        emgjax.record(tmp_path, gestures, **options)


def test_the_rate_is_measured_without_what_was_waiting(monkeypatch):
    sizes, clock = [900, *[10] * 99], iter(np.arange(100) * 0.04)
    monkeypatch.setattr(record, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    chunks = (np.zeros((size, 1)) for size in sizes)
    feed = types.SimpleNamespace(recording=types.SimpleNamespace(channels=["a"]), chunks=chunks)
    assert record._Tap(feed).measured_rate() == 250


@pytest.mark.slow
def test_brainflow_s_synthetic_board(tmp_path):
    plan = {"repetitions": 1, "hold_s": 0.5, "pause_s": 0, "emg_columns": "2-4"}
    emgjax.record(tmp_path, "fist", board="synthetic", **plan)
    recording = read_recording(tmp_path / "fist_1.csv")
    assert (recording.rate_hz, recording.emg.shape) == (250, (375, 3))
    # Its channel n is a sine of 5 n Hz.
    spectrum = np.abs(np.fft.rfft(recording.emg[:250] - recording.emg[:250].mean(0), axis=0))
    assert spectrum.argmax(0).tolist() == [10, 15, 20]
    with pytest.raises(InputError, match="Did you mean 'cyton'"):
        emgjax.record(tmp_path, "open", board="cython")


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_tutorial_on_a_simulated_serial_device(tmp_path, monkeypatch):
    page = (ROOT / "docs/devices.md").read_text()
    device, *steps, stream = map(shlex.split, re.findall(r"```console\n(.*)", page))
    monkeypatch.chdir(tmp_path)
    with subprocess.Popen([sys.executable, ROOT / device[1], *device[2:], "--hurry"]) as armband:
        try:
            while not Path("armband").exists():
                assert armband.poll() is None
                time.sleep(0.05)
            for step in steps:
                cli.main(step[1:])
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            command = helpers.command(*stream[1:])
            with subprocess.Popen(command, preexec_fn=helpers.interruptible, **pipes) as job:
                decided = [json.loads(job.stdout.readline())["gesture"] for _ in range(450)]
                job.send_signal(signal.SIGINT)
                assert "lines were broken" in job.communicate()[1] and job.returncode == 0
        finally:
            armband.terminate()
    # The arm holds rest, fist and open in turn, for 50 decisions each.
    following = {"rest": "fist", "fist": "open", "open": "rest"}
    assert np.mean([following[a] == b for a, b in zip(decided, decided[50:], strict=False)]) > 0.85
    today = {"rate_hz": 200, "repetitions": 1, "pause_s": 0}
    lines = (
        ",".join(map(str, x)) + "\n" for x in np.random.default_rng(0).integers(9, 999, (2400, 4))
    )
    monkeypatch.setattr(sys, "stdin", lines)
    emgjax.record("today", list(following), **today)
    assert emgjax.Stream(emgjax.calibrate("runs/armband", "today", "runs/today")).channels == 4


def test_a_second_record_in_the_folder_is_refused(tmp_path, monkeypatch):
    def lines():
        with pytest.raises(InputError, match="Another job"):
            emgjax.record(tmp_path, "fist", **PLAN)
        yield from typed(EMG)

    monkeypatch.setattr(sys, "stdin", lines())
    emgjax.record(tmp_path, "fist", **PLAN)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fist_1.csv", "fist_2.csv"]


def test_a_trial_keeps_the_source_s_gaps_and_unit(tmp_path, monkeypatch):
    rows = (f"{n + 40 * (n >= 200)},{a},{b}\n" for n, (a, b) in enumerate(EMG))
    monkeypatch.setattr(sys, "stdin", io.StringIO("counter,a1,a2\n" + "".join(rows)))
    recording = read_recording(emgjax.record(tmp_path, "fist", unit="uV", **PLAN) / "fist_1.csv")
    assert (recording.unit, recording.lost) == ("uV", pytest.approx({150: 40}))
