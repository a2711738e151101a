"""A continuous task on the user's own files, and its model with the steady decoder."""

import io
import json
import shutil
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import emgjax
from emgjax.cli import main
from emgjax.evaluation import command_scores as scores
from emgjax.experiment.workdir import Workdir

pytestmark = pytest.mark.xdist_group("inference")

NAMES = ("relax", "=fist", "[/open]")
LATE = 80  # samples, by which the arm follows the cue


def session(repetitions, seed, turn=0):
    """Rests of 3 s and holds of 2 s, at 200 Hz. The effort differs between repetitions."""
    cues = np.repeat([0, 1, 0, 2] * repetitions + [0], [600, 400] * 2 * repetitions + [600])
    arm, effort = (
        np.roll(cues, LATE),
        np.array([8, 4, 6, 8, 8])[(np.arange(len(cues)) - LATE).clip(0) // 2000],
    )
    loud = np.where(
        (arm[:, None] > 0) & ((arm[:, None] + turn) % 3 == np.arange(3)[None]), effort[:, None], 1
    )
    return (500 + np.random.default_rng(seed).normal(size=loud.shape) * loud).round(3), cues


def write(path, emg, cues=None, times=None):
    table = pd.DataFrame(emg, columns=["emg1", "emg2", "emg3"])
    table.insert(0, "time", np.arange(len(emg)) / 200 if times is None else times)
    if cues is not None:
        table["label"] = np.array(NAMES)[cues]
    path.parent.mkdir(exist_ok=True)
    table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    root = tmp_path_factory.mktemp("commands")
    write(root / "raw/monday.csv", *session(4, seed=0))
    config = emgjax.load_config("lda:own_continuous", {"preprocess.resample_hz": 100.0})
    emgjax.train(config, root / "run", source=root / "raw")
    return root / "run"


@pytest.fixture(scope="module")
def stream(trained):
    return emgjax.Stream(trained, decoder="steady")


def decide(stream, *chunks):
    stream.reset()
    return [decision for chunk in chunks for decision in stream.push(chunk)]


def runs(decisions):
    said = [d.fault or d.gesture for d in decisions]
    return [one for n, one in enumerate(said) if not n or one != said[n - 1]]


ONCE = ["relax", "=fist", "relax", "[/open]", "relax"]


def test_the_scores_are_those_of_a_stream_over_the_file(trained, stream):
    decisions = decide(stream, session(4, seed=0)[0])
    commands = np.array([NAMES.index(d.gesture) or -1 for d in decisions])
    tested = [scores.Movement(1, 30, 33, 35), scores.Movement(2, 35, 38, 40)]
    times = np.array([d.time_s for d in decisions])
    expected = scores.scores(scores.outcomes(commands, times, tested, 0.5))
    (row,) = pd.read_csv(trained / "commands.csv").query("caution == 1").to_dict("records")
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert row["clean"] == 1 and 400 < row["onset_ms"] < 800
    page = (trained / "report.html").read_text()
    assert "Decisions against the truth" in page and "relax is taken for rest" in page


def test_training_moves_the_edges_to_where_the_arm_moved(trained):
    model = Workdir(trained).trained()
    trials = model.training_trials(model.models[0])
    assert {trial.repetition for trial in trials} == {1, 2, 3}
    np.testing.assert_allclose([t.onset for t in trials if t.gesture], 600 + LATE, atol=10)
    released = [t.onset for t in trials if not t.gesture and t.record]
    np.testing.assert_allclose(released, LATE, atol=10)


def test_test_signals_change_nothing_that_is_learned(trained, tmp_path):
    emg, cues = session(4, seed=0)
    emg[6000:] = 500 + 3 * (emg[6000:, ::-1] - 500)
    source = write(tmp_path / "raw/monday.csv", emg, cues)
    config = emgjax.load_config("lda:own_continuous", {"preprocess.resample_hz": 100.0})
    emgjax.train(config, tmp_path / "run", source=source)
    probe = session(1, seed=5)[0]
    ours, theirs = (emgjax.Stream(w, decoder="steady") for w in (trained, tmp_path / "run"))
    assert decide(ours, probe) == decide(theirs, probe)
    assert pd.read_csv(tmp_path / "run/commands.csv").clean.max() < 1


def test_any_chunks_give_the_same_commands_and_the_future_changes_none(stream):
    emg = session(1, seed=1)[0]
    emg[700:705], emg[1000:1100, 1] = np.nan, np.nan
    whole, random = decide(stream, emg), np.random.default_rng(0)
    for cuts in (range(len(emg)), np.sort(random.integers(0, len(emg), 200))):
        assert decide(stream, *np.split(emg, cuts)) == whole
    changed = decide(stream, emg[:1800], 9 * emg[1800:])
    assert [d for d in changed if d.time_s <= 9] == [d for d in whole if d.time_s <= 9]
    assert changed != whole


def test_strength_follows_the_contraction(stream):
    emg = session(1, seed=1)[0]
    full = decide(stream, emg)
    emg[700:1080, 1] = 500 + 0.6 * (emg[700:1080, 1] - 500)
    weak = decide(stream, emg)
    assert runs(full) == runs(weak) == ONCE
    means = [np.mean([d.strength for d in one if 4 < d.time_s < 5]) for one in (full, weak)]
    assert 0.6 < means[0] <= 1 and means[1] / means[0] == pytest.approx(0.55, abs=0.1)
    assert {d.strength for d in full if d.gesture == "relax"} == {0}


@pytest.mark.parametrize("fault", ["flat", "saturated", "mains"])
def test_a_faulty_channel_gives_no_command_until_it_is_sound(stream, fault):
    emg = session(1, seed=1)[0]
    hum = emg[200:1200, 2] + 30 * np.sin(np.pi / 2 * np.arange(1000) + 1)
    emg[200:1200, 2] = {"flat": 500, "saturated": 1023, "mains": hum}[fault]
    decisions = decide(stream, emg)
    during = {(d.gesture, d.fault) for d in decisions if 1.25 < d.time_s < 6}
    assert during == {(None, f"{fault}: emg3")}
    assert runs(d for d in decisions if d.time_s > 6.8) == ONCE[2:]


def test_after_a_gap_it_starts_anew_and_a_short_one_is_bridged(stream):
    emg = session(1, seed=1)[0]
    fresh, before = decide(stream, emg[1000:]), decide(stream, emg[:900])
    (gap,), after = stream.skip(0.5), stream.push(emg[1000:])
    assert before[-1].gesture == "=fist" and (gap.gesture, gap.fault) == (None, "gap")
    assert [d.confidence for d in after] == [d.confidence for d in fresh]
    np.testing.assert_allclose([d.time_s - 5 for d in after], [d.time_s for d in fresh])
    emg[900:910] = np.nan
    assert runs(decide(stream, emg)) == ONCE


@pytest.mark.parametrize("marked_by", ["time", "NaN"])
@pytest.mark.exhaustive
def test_files_and_lines_show_their_gaps(trained, stream, tmp_path, marked_by, capsys, monkeypatch):
    emg = session(1, seed=1)[0]
    emg[800:900] = np.nan
    kept = np.isfinite(emg[:, 0]) | (marked_by == "NaN")
    path = write(tmp_path / "new.csv", emg[kept], times=np.flatnonzero(kept) / 200)
    expected = [(d.time_s, d.gesture, d.fault) for d in decide(stream, emg)]
    found = emgjax.predict(
        trained, path, tmp_path / "out.csv", decoder="steady", probabilities=True
    )
    assert [(d.time_s, d.gesture, d.fault) for d in found] == expected
    assert found[-1].probabilities["relax"] == found[-1].confidence
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table)[3:5] == ["strength", "fault"] and "'=fist" in set(table.gesture)
    monkeypatch.setattr(sys, "stdin", io.StringIO(path.read_text()))
    main(["stream", f"--workdir={trained}", "--decoder=steady", "--show"])
    out, err = capsys.readouterr()
    lines = map(json.loads, out.splitlines())
    assert [(d["time_s"], d["gesture"], d["fault"]) for d in lines] == expected
    assert all(word in err for word in ("emg3 ", "strength ", "s  relax"))


@pytest.mark.parametrize("ending", ["onnx", "stablehlo"])
def test_an_export_gives_the_stream_s_commands(trained, stream, tmp_path, ending):
    emg = session(1, seed=1)[0]
    emg[200:400, 0], emg[1200:1280] = 500, np.nan
    path = tmp_path / f"model.{ending}"
    main(["export", f"--workdir={trained}", f"--output={path}", "--decoder=steady"])
    if ending == "onnx":
        runtime = pytest.importorskip("onnxruntime").InferenceSession(path)
        state = np.zeros(runtime.get_inputs()[0].shape, "f4")

        def call(state, chunk):
            return runtime.run(None, {"state": state, "emg": chunk})
    else:
        program = jax.export.deserialize(bytearray(path.read_bytes()))
        call, state = jax.jit(program.call), np.zeros(program.in_avals[0].shape, "f4")
    rows = {}
    for number, chunk in enumerate(emg.astype("f4").reshape(-1, 8, 3), 1):
        state, _, command, strength, fault, about = call(state, chunk)
        rows[8 * number] = int(command), float(strength), int(fault)
    about = json.loads(np.asarray(about).tobytes())
    assert rows[8] == (-1, 0, 0) and about["faults"][rows[1240][2]] == "gap"
    decisions = [d for d in decide(stream, emg) if d.fault != "gap"]
    commands, strengths, faults = zip(
        *(rows[round(200 * d.time_s)] for d in decisions), strict=True
    )
    assert [[*about["gestures"], None][n] for n in commands] == [d.gesture for d in decisions]
    assert [about["faults"][n] for n in faults] == [
        (d.fault or "").split(":")[0] for d in decisions
    ]
    np.testing.assert_allclose(strengths, [d.strength for d in decisions], atol=1e-3)
    assert {"=fist", "[/open]", "flat: emg1"} < set(runs(decisions))


def test_the_decoder_survives_calibration(trained, tmp_path, capsys):
    emg, cues = session(1, seed=2, turn=1)
    source = write(tmp_path / "today/all.csv", 10 * emg, cues)
    new = emgjax.calibrate(trained, source, tmp_path / "today_run")
    decisions = emgjax.Stream(new, decoder="steady").push(10 * session(1, seed=3, turn=1)[0])
    assert runs(decisions) == ONCE and "not fitted" not in capsys.readouterr().err
    (fitted,) = Workdir(trained).read("live/decoders.json")["sharpness"].values()
    assert emgjax.load(new).inverse_temperature == fitted


def test_a_workdir_without_a_profile_makes_one_from_its_trials(trained, stream, tmp_path, capsys):
    old, emg = shutil.copytree(trained, tmp_path / "old"), session(1, seed=1)[0]
    emg[2000:, 1] = 500
    (old / "live/subject1-session1.npz").unlink()
    assert emgjax.Stream(old).push(emg) == decide(stream, emg)
    shutil.rmtree(old / "live")
    emgjax.Stream(old)
    assert "not fitted" in capsys.readouterr().err
    main(["evaluate", f"--workdir={old}"])
    assert "steady, caution 1" in capsys.readouterr().out and any(old.glob("live/*.npz"))


def test_a_model_without_rest_says_what_that_means(workdir, recording, capsys):
    assert "knows no rest" in (workdir / "report.html").read_text()
    emgjax.Stream(workdir, decoder="steady")
    assert "knows no rest" in capsys.readouterr().err
    decisions = emgjax.predict(workdir, recording[0], decoder="steady", rest="=FIST")
    assert "knows no rest" not in capsys.readouterr().err
    assert {d.strength for d in decisions if d.gesture == "=fist"} == {0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decoder": "stedy"}, "steady"),
        ({"decoder": "steady", "votes": 5}, "takes no --votes"),
        ({"decoder": "steady", "caution": 0}, "above 0"),
        ({"decoder": "steady", "rest": "sleep"}, "sleep"),
        ({"caution": 2, "votes": 3}, "is for --decoder=steady"),
    ],
)
def test_settings_that_do_not_fit_are_refused(trained, arguments, message):
    with pytest.raises(emgjax.InputError, match=message):
        emgjax.Stream(trained, **arguments)
