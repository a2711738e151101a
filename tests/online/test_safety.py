"""What the defaults make of a signal that means nothing, another unit, a gap or a broken source."""

import io
import json
import os
import shutil
import sys
import types

import numpy as np
import pandas as pd
import pytest

import emgjax
import helpers
from emgjax.cli import main
from emgjax.io.live.feed import Lost, Reading, of_device
from emgjax.io.live.sources import Source
from emgjax.io.readers.table import Column
from emgjax.online import following, inputs

pytestmark = pytest.mark.xdist_group("safety")

LOUDNESS = {"0": (0.3, 0.05, 0.1), "1": (0.05, 0.3, 0.1), "2": (0.012, 0.012, 0.012)}  # in mV
WAVE = np.sin(np.pi / 2 * np.arange(400) + 1)[:, None] * np.ones((1, 3))


def emg_of(name, seed=9, samples=400):
    return np.random.default_rng([seed, int(name)]).normal(0, LOUDNESS[name], (samples, 3))


def text(emg, unit="mV", times=None):
    names = [f"a{n} ({unit})" if unit else f"a{n}" for n in range(1, emg.shape[1] + 1)]
    times = np.arange(len(emg)) / 200 if times is None else times
    return pd.DataFrame(emg, times, names).to_csv(index_label="time", float_format="%.7g")


def write(path, *arguments, **options):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text(*arguments, **options))
    return path


def trained(root, names, **changes):
    for name in names:
        for repetition in (1, 2, 3):
            write(root / f"raw/{name}_{repetition}.csv", emg_of(name, repetition))
    config = emgjax.load_config(
        "lda:own", {"task.options.pattern": "{gesture}_{repetition}"} | changes
    )
    emgjax.train(config, root / "run", source=root / "raw", data_dir=root / "data")
    return root / "run"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """It knows no rest."""
    return trained(tmp_path_factory.mktemp("safety"), "01", **{"preprocess.scaling": "standard"})


MEANINGLESS = {
    "flat": np.zeros((400, 3)),
    "saturated": np.full((400, 3), 5.0),
    "saturated ": 0.9 * np.sign(emg_of("0")),
    "mains": 0.04 * WAVE + emg_of("2") / 2,
    "relaxed": emg_of("2"),
    "unit": 1000 * emg_of("2"),
    "unit ": emg_of("0") / 1000,
}


def assert_guarded(decide):
    for kind, emg in MEANINGLESS.items():
        said = {(one.gesture, one.fault and one.fault.split(":")[0]) for one in decide(emg)}
        assert said == {(None, kind.strip())}
    sound = decide(emg_of("1"))
    assert sound[-1].gesture == "1" and not any(one.fault for one in sound)


def streamed(stream):
    return lambda emg: stream.reset() or stream.push(emg)


@pytest.mark.parametrize("options", [{}, {"votes": 1}, {"votes": 5, "min_confidence": 0.5}])
def test_a_stream_gives_no_gesture_for_a_signal_that_means_nothing(model, options):
    assert_guarded(streamed(emgjax.Stream(model, **options)))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"task.window_ms": 0},
        pytest.param({"preprocess.zero_phase": True}, marks=pytest.mark.exhaustive),
    ],
)
def test_nor_does_predict_or_an_export_with_any_kind_of_model(tmp_path, changes):
    run = trained(tmp_path, "01", **changes)
    assert_guarded(lambda emg: emgjax.predict(run, write(tmp_path / "new.csv", emg, unit="")))
    runtime = pytest.importorskip("onnxruntime")
    session = runtime.InferenceSession(emgjax.export(run, tmp_path / "a.onnx", samples=400))
    for kind, emg in (MEANINGLESS | {"": emg_of("1")}).items():
        probabilities, faults, about = session.run(None, {"emg": emg.astype("f4")})
        names = json.loads(about.tobytes())["faults"]
        assert {names[fault] for fault in faults} == {kind.strip()}
        np.testing.assert_allclose(probabilities.sum(1), 0 if kind else 1, atol=1e-5)


def test_nor_does_a_live_export(model, tmp_path):
    path = emgjax.export(model, tmp_path / "model.stablehlo")
    assert set(helpers.exported(path, MEANINGLESS["flat"])[0]) == {None}
    assert set(helpers.exported(path, emg_of("1"))[0]) == {"1"}


@pytest.mark.parametrize("lacks", ["later fields", "a profile and its trials"])
def test_nor_does_an_older_workdir(model, tmp_path, lacks):
    old = shutil.copytree(model, tmp_path / "old")
    (path,) = old.glob("live/*.npz")
    if lacks == "later fields":
        later = ("hums", "floor", "relaxed", "faint")
        np.savez(path, **{name: x for name, x in dict(np.load(path)).items() if name not in later})
    else:
        path.unlink()
        (old / "config.json").write_text(
            (old / "config.json").read_text().replace("/own/", "/gone/")
        )
    assert_guarded(streamed(emgjax.Stream(old, votes=1)))


def test_a_faint_signal_starts_no_command_but_ends_none(model):
    stream, faint = emgjax.Stream(model), 0.55 * emg_of("1")
    assert {one.gesture for one in stream.push(faint)} == {None}
    assert {one.gesture for one in stream.push(np.r_[emg_of("1"), 1.15 * faint])[20:]} == {"1"}


def test_a_unit_is_converted_everywhere(model, tmp_path):
    def confidences(decisions):
        assert not any(one.fault for one in decisions)
        return pytest.approx([one.confidence for one in decisions], abs=1e-4)

    emg = (emg_of("0") + emg_of("1")) / 1.4
    expected = confidences(emgjax.predict(model, write(tmp_path / "a.csv", emg)))
    for decisions in (
        emgjax.predict(model, write(tmp_path / "b.csv", 1000 * emg, "µV")),
        emgjax.predict(model, write(tmp_path / "c.csv", emg / 1000, ""), unit="volts"),
        emgjax.Stream(model, votes=1, unit="uV").push(1000 * emg),
    ):
        assert [one.confidence for one in decisions] == expected
    for name in "01":
        write(tmp_path / f"today/{name}_1.csv", 1000 * emg_of(name, 5), "uV")
    new = emgjax.calibrate(model, tmp_path / "today", tmp_path / "new")
    assert {one.gesture for one in emgjax.Stream(new, votes=1).push(emg_of("1"))} == {"1"}


def test_rest_is_never_a_number_and_is_checked_and_remembered(tmp_path):
    def rest_of(workdir, **options):
        path = emgjax.export(workdir, tmp_path / f"{len(list(tmp_path.iterdir()))}.onnx", **options)
        return json.loads(pytest.importorskip("onnx").load(path).metadata_props[0].value)["rest"]

    run = trained(tmp_path, "012")
    assert emgjax.Stream(run).push(emg_of("0"))[-1].strength > 0.5
    with pytest.raises(emgjax.InputError, match=r"0 cannot be rest.* as loud as 2"):
        emgjax.Stream(run, rest="0")
    flags = [
        "train",
        "--config=lda:own",
        f"--source={tmp_path}/raw",
        "--pattern={gesture}_{repetition}",
    ]
    with pytest.raises(SystemExit, match="2"):
        main([*flags, f"--workdir={tmp_path}/loud", "--rest=0"])
    main([*flags, f"--workdir={tmp_path}/told", "--rest=2"])
    later = emgjax.calibrate(tmp_path / "told", tmp_path / "raw", tmp_path / "later")
    now = emgjax.calibrate(run, tmp_path / "raw", tmp_path / "now", rest="2")
    assert [rest_of(one) for one in (run, later, now)] == [None, "2", "2"]
    at_rest = emgjax.Stream(now, votes=1).push(emg_of("2"))
    assert {(one.gesture, one.strength) for one in at_rest} == {("2", 0)}


def test_predict_spans_no_gap_and_keeps_time(model, tmp_path):
    times = np.arange(800) / 200 + 60 * (np.arange(800) >= 400)
    path = write(tmp_path / "a.csv", np.r_[emg_of("0"), emg_of("1")], times=times)
    said = [(round(one.time_s, 3), one.gesture or one.fault) for one in emgjax.predict(model, path)]
    assert said[45:48] == [(2.0, "0"), (2.055, "gap"), (62.2, "1")] and said[-1] == (64.0, "1")


def test_a_long_file_is_read_in_pieces_with_the_same_result(model, tmp_path, monkeypatch, capsys):
    emg = np.concatenate([emg_of("01"[n % 2], n, 4000) for n in range(12)])
    emg[5000:5100], emg[7000] = np.nan, np.nan
    times = np.arange(len(emg)) / 200 + 9 * (np.arange(len(emg)) > 9000)
    short, long = (write(tmp_path / f"{n}.csv", emg[:n], times=times[:n]) for n in (12_000, 48_000))
    whole = emgjax.predict(model, short)
    monkeypatch.setattr(inputs, "_LONG_BYTES", 0)
    monkeypatch.setattr(inputs, "_PIECE_BYTES", 1 << 15)
    monkeypatch.setattr(inputs.formats, "read_recording", None)
    in_pieces = emgjax.predict(model, short)
    assert [(d.time_s, d.gesture, d.fault) for d in in_pieces] == [
        (d.time_s, d.gesture, d.fault) for d in whole
    ]
    main(["predict", f"--workdir={model}", f"--input={long}", f"--output={tmp_path}/out.csv"])
    count = int(capsys.readouterr().out.split()[0])
    assert len(pd.read_csv(tmp_path / "out.csv")) == count > 5900


@pytest.mark.parametrize(
    "rest_of_it",
    [
        text(np.ones((100, 2))).partition("\n")[2],
        text(np.ones((100, 4))).partition("\n")[2],
        "0.1 " * 2000,
    ],
    ids=["fewer columns", "more columns", "no line end"],
)
def test_lines_that_cannot_be_read_release_the_command(model, monkeypatch, capsys, rest_of_it):
    monkeypatch.setattr(sys, "stdin", io.StringIO(text(emg_of("1")) + rest_of_it))
    with pytest.raises(SystemExit, match="2"):
        main(["stream", f"--workdir={model}"])
    out, err = capsys.readouterr()
    said = [(one["gesture"], one["fault"]) for one in map(json.loads, out.splitlines())]
    assert said[45] == ("1", None) and {(one, fault[:3]) for one, fault in said[46:]} == {
        (None, "gap")
    }
    assert "cannot be read" in err


@pytest.mark.parametrize("has_a_clock", [True, False])
def test_silence_releases_the_command_before_the_next_sample(model, monkeypatch, has_a_clock):
    lines = text(emg_of("1", samples=800)).splitlines(keepends=True)
    lines = lines if has_a_clock else [line.partition(",")[2] for line in lines]
    reader, writer = os.pipe()
    with os.fdopen(reader) as pipe, os.fdopen(writer, "w") as device:
        monkeypatch.setattr(sys, "stdin", pipe)
        print("".join(lines[:401]), end="", file=device, flush=True)
        steps = following.live(emgjax.Stream(model), Source(), {})
        decisions = (one for _, some in steps for one in some)
        *_, held, released = (next(decisions) for _ in range(47))
        assert (held.gesture, released.fault) == ("1", "gap: the source is silent")
        print("".join(lines[601:]), end="", file=device, flush=True)
        resumed = next(decisions)
        assert resumed.time_s == pytest.approx(3.2) if has_a_clock else resumed.time_s >= 2.2
        steps.close()


def test_poll_waits_a_quarter_of_a_second_and_releases_once(model, monkeypatch):
    stream, clock = emgjax.Stream(model), types.SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr("emgjax.online.stream.time", clock)
    assert stream.poll() == [] and stream.push(emg_of("1"))[-1].gesture == "1"
    for now, expected in ((0.24, []), (0.26, [2.26]), (9.0, [])):
        clock.monotonic = lambda now=now: now
        assert [one.time_s for one in stream.poll()] == expected


@pytest.mark.parametrize(
    "counter", [lambda n: n % 256, lambda n: 2 * n % 256, lambda n: n // 2 % 100 + 101, None]
)
def test_a_device_s_counter_or_stamps_show_a_loss(counter):
    ticks, columns = (
        np.delete(np.arange(1500), np.s_[740:800]),
        [Column("a", np.zeros(0), "", "emg")],
    )
    chunks = (
        (n[:, None], 9 + 0 * n if counter else n / 200, counter(n) if counter else n * np.nan)
        for n in np.array_split(ticks.astype(float), 200)
    )
    found = list(of_device("it", columns, 200.0, chunks, Reading({})).chunks)
    (place,) = (n for n, one in enumerate(found) if isinstance(one, Lost) and one.samples > 2)
    assert found[place].samples == pytest.approx(60, abs=2) and found[place + 1][0] == 800


def test_a_cut_checkpoint_gives_one_message(model, tmp_path):
    cut = shutil.copytree(model, tmp_path / "cut")
    os.truncate(next(cut.glob("checkpoints/lda/*/final/manifest.ocdbt")), 50)
    paths = f"--input={write(tmp_path / 'a.csv', emg_of('1'))}", f"--output={tmp_path}/out.csv"
    with pytest.raises(AssertionError, match="missing or damaged") as failure:
        helpers.run_cli("predict", f"--workdir={cut}", *paths)
    assert "Traceback" not in str(failure.value)


@pytest.mark.parametrize("rate_hz", [1e9, 5000.0])
def test_resampling_past_the_limit_is_refused(tmp_path, rate_hz):
    with pytest.raises(emgjax.InputError, match=r"resample_hz.*limit is"):
        trained(tmp_path, "01", **{"preprocess.resample_hz": rate_hz})
