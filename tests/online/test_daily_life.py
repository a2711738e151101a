"""A background, a wake gesture and a choice of gestures, for a model of a user's own."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import emgjax
from emgjax.cli import main
from emgjax.evaluation import daily

pytestmark = pytest.mark.xdist_group("daily_life")

AMPLITUDES = {
    "rest": [1, 1, 1, 1],
    "fist": [12, 6, 1, 1],
    "open": [1, 1, 12, 6],
    "point": [1, 10, 1, 10],
    "carrying": [9, 9, 4, 1],  # steady, and nearest to a fist
}
GESTURES = list(AMPLITUDES)[:4]


def signal(*parts, seed=0):
    """Names, each with its seconds. `fidgeting` goes in and out of the gestures' patterns."""
    random, rows = np.random.default_rng(seed), []
    for name, seconds in zip(parts[::2], parts[1::2], strict=True):
        if name != "fidgeting":
            rows += [AMPLITUDES[name]] * round(200 * seconds)
            continue
        for number in random.integers(1, 4, round(seconds / 0.4)).cumsum() % 4:  # never twice
            rows += [np.multiply(AMPLITUDES[GESTURES[number]], random.uniform(0.5, 1.5))] * 80
    return (np.array(rows) * random.normal(size=np.shape(rows))).round(3)


def write(folder, **signals):
    folder.mkdir()
    for name, emg in signals.items():
        np.savetxt(folder / f"{name}.csv", emg, "%.3f", ",")
    return folder


def trials(names, repetitions, seed):
    pairs = enumerate(itertools.product(names, range(1, repetitions + 1)), seed)
    return {f"{name}_{n}": signal(name, 2.5, seed=own) for own, (name, n) in pairs}


def commands(decisions):
    runs = itertools.groupby(d.gesture for d in decisions)
    return [name for name, _ in runs if name not in (None, "rest")]


DAY = ("fidgeting", 12, "carrying", 5, "rest", 2)
MEANT = ("rest", 1, "fist", 2.5, "rest", 1, "open", 2.5, "rest", 1)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """The workdirs `plain` and `quiet`, which was trained with `background`."""
    root = tmp_path_factory.mktemp("daily_life")
    write(root / "raw", **trials(GESTURES, 3, seed=0))
    write(root / "today", **trials(GESTURES, 1, seed=50))
    write(root / "background", chores=signal(*DAY, seed=1))
    write(root / "later", chores=signal(*DAY, seed=2))
    flags = "--config=lda:own", f"--source={root}/raw", "--rate_hz=200"
    main(["train", *flags, f"--workdir={root}/plain"])
    shutil.copytree(root / "plain", root / "quiet")
    main(["train", *flags, f"--workdir={root}/quiet", f"--background={root}/background"])
    return root


def steadily(model, emg, **options):
    return emgjax.predict(model, emg, decoder="steady", **options)


def test_a_background_silences_activity_but_no_held_gesture(root):
    emg = signal(*DAY, *MEANT, seed=3)
    assert len(commands(steadily(root / "plain", emg))) > 8
    assert commands(steadily(root / "quiet", emg)) == ["fist", "open"]
    carried = emgjax.predict(root / "quiet", signal("carrying", 4, seed=3))
    assert np.mean([d.gesture == "rest" for d in carried]) > 0.9


def test_it_lasts_through_a_file_a_calibration_and_a_workdir(root, tmp_path):
    flags = f"--workdir={root}/plain", f"--background={root}/background/chores.csv"
    main(["calibrate", *flags, f"--output={tmp_path}/quiet.emgjax"])
    today = emgjax.calibrate(tmp_path / "quiet.emgjax", root / "today", tmp_path / "today")
    assert commands(steadily(today, signal(*DAY, *MEANT, seed=3))) == ["fist", "open"]


def test_its_postures_turn_with_the_ring(root, tmp_path):
    turned = {name: np.roll(emg, 1, 1) for name, emg in trials(GESTURES[:3], 1, seed=60).items()}
    new = emgjax.load(root / "quiet").calibrate(write(tmp_path / "t", **turned), geometry="ring")
    emg = np.roll(signal("carrying", 5, *MEANT, seed=3), 1, 1)
    assert commands(steadily(new, emg)) == ["fist", "open"]


@pytest.mark.exhaustive
def test_a_model_without_rest_names_the_background(root, tmp_path):
    config = emgjax.load_config("lda:own", {"task.options.rate_hz": 200.0})
    source = write(tmp_path / "raw", **trials(GESTURES[1:], 3, seed=0))
    emgjax.train(config, tmp_path / "run", source=source, background=root / "background")
    decisions = steadily(tmp_path / "run", signal(*DAY, *MEANT, seed=3))
    assert commands(decisions) == ["fist", "open"]
    assert any((d.fault or "").startswith("background") for d in decisions)


def test_a_bad_background_is_refused_before_training_or_named(root, tmp_path, capsys):
    config = emgjax.load_config("lda:own", {"task.options.rate_hz": 200.0})
    wide = write(tmp_path / "wide", day=np.tile(signal(*DAY), 2))
    cases = {
        wide: "8 EMG channels",
        tmp_path / "no": "not exist",
        root / "raw/fist_1.csv": "overlap",
    }
    for path, cause in cases.items():
        with pytest.raises(emgjax.InputError, match=cause):
            emgjax.train(config, tmp_path / "run", source=root / "raw", background=path)
    assert not (tmp_path / "run").exists()
    model = emgjax.load(root / "plain")
    with pytest.raises(emgjax.InputError, match="without a fault"):
        model.calibrate(background=write(tmp_path / "loud", day=1e4 * signal(*DAY)))
    model.calibrate(background=root / "today/fist_1.csv")
    assert "looks like fist." in capsys.readouterr().err


def test_a_stream_sleeps_until_the_wake_gesture_and_after_a_pause(root):
    parts = "open", 3, "fidgeting", 8, "fist", 1, "rest", 1, "fist", 3, "rest", 1  # 17 s
    emg = signal(*parts, "open", 2, "rest", 6, "fist", 1, "rest", 9, "open", 2)
    stream = emgjax.Stream(root / "plain", wake="Fist")
    decisions = stream.push(emg)
    awake = [d.time_s for d in decisions if d.awake]
    assert 14.5 < awake[0] < 15.5 and 34 < awake[-1] < 35 and np.diff(awake).max() < 0.05
    assert commands(decisions) == ["open", "fist"]
    assert {(d.gesture, d.strength) for d in decisions if not d.awake} == {(None, 0)}
    assert stream.push(signal("fist", 3))[-1].awake
    assert [d.awake for d in stream.skip(1.0) + stream.push(signal("open", 1))[-1:]] == [False] * 2


@pytest.mark.exhaustive
def test_lines_tables_and_exports_carry_that_state(root, tmp_path, capsys):
    runtime = pytest.importorskip("onnxruntime")
    emg = signal("open", 1, "fist", 2, "rest", 0.4, "open", 2, "rest", 2)
    path = write(tmp_path / "in", arm=emg) / "arm.csv"
    flags = f"--workdir={root}/quiet", "--wake=fist", "--wake_ms=600", "--sleep_ms=1500"
    main(["stream", *flags, f"--input={path}"])
    lines = pd.DataFrame(map(json.loads, capsys.readouterr().out.splitlines()))
    assert [x for x, _ in itertools.groupby(lines.awake)] == [False, True, False]
    main(["predict", *flags, f"--input={path}", f"--output={tmp_path}/out.csv"])
    assert list(pd.read_csv(tmp_path / "out.csv").awake) == list(lines.awake)
    main(["export", *flags, f"--output={tmp_path}/hand.onnx"])
    session, rows = runtime.InferenceSession(tmp_path / "hand.onnx"), []
    state = np.zeros(session.get_inputs()[0].shape, "f4")
    for chunk in emg.astype("f4").reshape(-1, 8, 4):
        names = ["next_state", "command", "awake", "about"]
        state, command, awake, about = session.run(names, {"state": state, "emg": chunk})
        rows.append(([*json.loads(about.tobytes())["gestures"], ""][command], bool(awake)))
    assert rows[4:] == list(zip(lines.gesture.fillna(""), lines.awake, strict=True))
    assert ("open", True) in rows


def test_gestures_restrict_a_model_and_rest_never_becomes_one(root):
    emg = signal("point", 1, "rest", 1, "fist", 1)
    kept = emgjax.predict(root / "plain", emg, gestures="rest, Fist,open", probabilities=True)
    assert {d.gesture for d in kept} <= {"rest", "fist", "open"} and kept[-1].gesture == "fist"
    assert set(kept[0].probabilities) == {"rest", "fist", "open"}
    assert sum(kept[0].probabilities.values()) == pytest.approx(1)
    stream = emgjax.Stream(root / "plain", gestures=["fist", "open"])
    decisions = stream.push(emg)
    assert stream.gestures == ("fist", "open") and decisions[-1].gesture == "fist"
    assert {d.gesture for d in decisions if 1.3 < d.time_s <= 2} == {None}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gestures": "rest,fits"}, "Did you mean 'fist'"),
        ({"gestures": "fist"}, "two or more"),
        ({"wake": "rest"}, "cannot wake"),
        ({"wake": "point", "gestures": "rest,fist"}, "cannot wake"),
        ({"wake": "fist", "votes": 3}, "steady decoder"),
        ({"wake": "fist", "sleep_ms": 0}, "above 0"),
        ({"wake_ms": 100}, "are for --wake"),
    ],
)
def test_impossible_choices_are_refused(root, options, cause):
    with pytest.raises(emgjax.InputError, match=cause):
        emgjax.Stream(root / "plain", **options)


def test_evaluate_counts_the_commands_of_a_stream(root, tmp_path, capsys):
    flags = f"--background={root}/later", f"--output={tmp_path}/out"
    main(["evaluate", f"--workdir={root}/plain", f"--source={root}/today", *flags])
    assert "false an hour" in capsys.readouterr().out
    row = pd.read_csv(tmp_path / "out/commands.csv").set_index("caution").loc[1]
    decisions = steadily(root / "plain", root / "later/chores.csv")
    assert row.false_per_hour == pytest.approx(len(commands(decisions)) * 90_000 / len(decisions))
    assert row.active == pytest.approx(
        np.mean([d.gesture not in (None, "rest") for d in decisions])
    )
    assert (row.gestures, row.commanded) == (3, 1) and row.false_per_hour > 1000
    assert "Commanded gestures against false" in (tmp_path / "out/report.html").read_text()


def test_evaluate_leaves_out_the_background_that_was_learned(root, tmp_path, capsys):
    both = shutil.copytree(root / "later", tmp_path / "both")
    shutil.copy(root / "background/chores.csv", both / "seen.csv")
    (row,) = emgjax.evaluate(root / "quiet", background=both, output=tmp_path / "out", wake="fist")
    assert "1 of 2 recordings as background, which are left out" in capsys.readouterr().err
    assert (row["commanded"], row["false_per_hour"]) == (1, 0)
    table = pd.read_csv(tmp_path / "out/commands.csv").set_index("caution")
    assert table.activity_s[1] == pytest.approx(18.84) and table.woken[1] == 1


def test_the_gesture_before_a_trial_of_rest_is_no_false_command(root, tmp_path):
    table = pd.DataFrame(signal(*("fist", 2, "rest", 2, "open", 2, "rest", 2), seed=5))
    table["label"] = np.repeat(["fist", "rest", "open", "rest"], 400)
    table.set_axis([*"abcd", "label"], axis=1).to_csv(tmp_path / "all.csv", index=False)
    (row,) = emgjax.evaluate(root / "plain", source=tmp_path / "all.csv")
    assert (row["commanded"], row["false_per_hour"], row["active"]) == (1, 0, 0)


def test_the_scores_by_hand():
    idle = daily.idle(np.array([-1, 2, 2, 1, -1, -1]), np.array([0, 1, 1, 0, 1, 1]), 600.0)
    times = np.array([0.1, 0.2, 0.3])
    said = [[-1, 1, 1], [2, 1, 1], [-1, -1, -1]]
    row = daily.scores([daily.meant(1, times, np.array(one), None) for one in said], idle, True)
    expected = {"commanded": 2 / 3, "clean": 1 / 3, "onset_ms": 200, "false_per_hour": 2}
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert (row["active"], row["wakes_per_hour"]) == (0.5, 2)
