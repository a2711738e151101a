"""Adaptation as a user meets it, at the settings that ship, on a simulated ring."""

import json

import numpy as np
import pytest

import emgjax
import helpers
from emgjax.cli import main
from helpers import ring_use, write_ring_trials

pytestmark = [pytest.mark.exhaustive, pytest.mark.xdist_group("adapting")]

NAMES = list(helpers.RING_GESTURES)


def share_right(workdir, folder, gestures=NAMES, **changes):
    choice = {key: changes.pop(key) for key in ("variant",) if key in changes}
    emg, labels = ring_use(gestures, seed=77, **changes)
    np.save(folder / "tested.npy", emg)
    return right_in(emgjax.predict(workdir, folder / "tested.npy", **choice), labels)


def right_in(decisions, labels, start_s=0.0):
    ends = ((round(200 * (one.time_s - start_s)) - 1, one.gesture) for one in decisions)
    return np.mean([said == labels[n] for n, said in ends if labels[max(n - 59, 0)] == labels[n]])


def use_file(folder, gestures, **changes):
    np.save(folder / "use.npy", ring_use(gestures, **changes)[0])
    return folder / "use.npy"


def findings(workdir):
    return json.loads((workdir / "config.json").read_text())["calibration"]["unlabelled"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    root = tmp_path_factory.mktemp("ring")
    source = write_ring_trials(root / "raw", NAMES, repetitions=4)
    flags = ["--rate_hz=200", "--geometry=ring", "--config.with_lda=false"]
    main(["train", f"--source={source}", f"--workdir={root}/run", *flags])
    return root / "run"


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"turn": 3}, "turned by 3"), ({"mirrored": True}, "mirrored"), ({"gains": 1}, "as in")],
)
def test_unlabelled_use_repairs_a_moved_ring(trained, tmp_path, capsys, changes, words):
    use, new = use_file(tmp_path, 2 * NAMES, **changes), tmp_path / "new"
    main(
        ["calibrate", f"--workdir={trained}", f"--source={use}", f"--output={new}", "--unlabelled"]
    )
    assert words in findings(new)["placement"] and findings(new)["sureness"] > 0.7
    assert "sure of which is which" in capsys.readouterr().err
    assert share_right(new, tmp_path, **changes) > max(
        0.95, share_right(trained, tmp_path, **changes) + 0.1
    )


def test_an_adapted_model_streams_and_exports_with_strength_and_no_fault(trained, tmp_path):
    use = use_file(tmp_path, NAMES, turn=-2)
    new = emgjax.calibrate(trained, use, tmp_path / "new", unlabelled=True)
    helpers.assert_usable(new, tmp_path, ring_use(NAMES[1:2], turn=-2, seed=5)[0])
    decisions = emgjax.predict(new, use, decoder="steady")
    assert not any(one.fault for one in decisions)
    assert np.median([one.strength for one in decisions if one.gesture in NAMES[1:]]) > 0.6


@pytest.mark.parametrize(
    "gestures", [["rest"] * 10, ["fist"] * 10, []], ids=["rest", "fist", "short"]
)
def test_poor_evidence_keeps_the_old_model(trained, tmp_path, capsys, gestures):
    np.save(tmp_path / "use.npy", ring_use(gestures, turn=2)[0] if gestures else np.eye(50, 8))
    new = emgjax.calibrate(trained, tmp_path / "use.npy", tmp_path / "new", unlabelled=True)
    assert "stays as it was" in capsys.readouterr().err and not findings(new)["adapted"]
    tested = use_file(tmp_path, NAMES)
    assert emgjax.predict(new, tested) == emgjax.predict(trained, tested)


def test_names_and_label_columns_are_not_looked_at(trained, tmp_path):
    for name, seed in {"fist": 0, "open": 1}.items():
        (tmp_path / name).mkdir()
        emg, labels = ring_use(NAMES, turn=1)
        table = np.column_stack(
            [emg, np.roll(np.unique(labels, return_inverse=True)[1], 400 * seed)]
        )
        header = ",".join([*(f"emg{n}" for n in range(8)), "label"])
        np.savetxt(
            tmp_path / name / f"{name}_1.csv", table, "%.5g", ",", header=header, comments=""
        )
        emgjax.calibrate(trained, tmp_path / name, tmp_path / f"new{seed}", unlabelled=True)
    assert findings(tmp_path / "new0")["adapted"]
    helpers.assert_same(*(helpers.results_of(tmp_path / f"new{seed}") for seed in (0, 1)))


def test_three_labelled_gestures_repair_the_others(trained, tmp_path, capsys):
    source = write_ring_trials(tmp_path / "some", NAMES[1:4], repetitions=1, turn=4)
    new = emgjax.calibrate(trained, source, tmp_path / "new")
    assert "inferred from the other gestures" in capsys.readouterr().err
    assert share_right(trained, tmp_path, NAMES[4:], turn=4) < 0.5
    assert share_right(new, tmp_path, NAMES[4:], turn=4) > 0.9


@pytest.mark.parametrize("unlabelled", [False, True])
def test_earlier_days_make_the_next_one_better(trained, tmp_path, unlabelled):
    workdir = trained
    for day in (1, 2, 3, 4):
        source = write_ring_trials(tmp_path / f"day{day}", NAMES, repetitions=1, gains=day)
        workdir = emgjax.calibrate(workdir, source, tmp_path / f"run{day}", unlabelled=unlabelled)
    before, after = (
        np.mean([share_right(one, tmp_path, gains=day, variant=variant) for day in (5, 6, 7)])
        for one, variant in {trained: "recommended", workdir: "recommended_next_day"}.items()
    )
    assert after > before + 0.05
    tomorrow, emg = {"variant": "recommended_next_day"}, ring_use(3 * NAMES, gains=5)[0]
    said = emgjax.Stream(workdir, adapt=True, votes=1, **tomorrow).push(emg)
    names, confidences = helpers.exported(
        emgjax.export(workdir, tmp_path / "m.onnx", **tomorrow), emg
    )
    assert confidences[:200] == pytest.approx([one.confidence for one in said[:200]], abs=2e-3)
    assert np.mean([one.gesture == name for one, name in zip(said, names, strict=True)]) > 0.85


@pytest.mark.parametrize("decoder", ["votes", "steady"])
def test_a_stream_adapts_from_its_past_alone_whatever_the_chunks(trained, tmp_path, decoder):
    used = 5 * NAMES[:5]  # while few are heard, pinch and fist are near enough to be swapped
    emg, labels = ring_use(used, turn=3)
    plain = emgjax.Stream(trained, decoder=decoder).push(emg[:1900])
    whole = (stream := emgjax.Stream(trained, adapt=True, decoder=decoder)).push(emg)
    assert [one.gesture for one in whole[: len(plain)]] == [one.gesture for one in plain]
    unmoved = emgjax.Stream(trained, decoder=decoder).push(ring_use(used)[0])
    assert right_in(whole[-500:], labels) > right_in(unmoved[-500:], labels) - 0.05
    assert "turned by 3" in stream.adaptation["placement"]
    shorter = emgjax.Stream(trained, adapt=True, decoder=decoder)
    pieces = [one for chunk in np.array_split(emg[:6000], 431) for one in shorter.push(chunk)]
    assert [one.gesture for one in pieces] == [one.gesture for one in whole[: len(pieces)]]
    assert share_right(stream.save(tmp_path / "saved"), tmp_path, used, turn=3) > 0.95


def test_the_command_saves_what_it_learned(trained, tmp_path, capsys):
    command = ["stream", f"--workdir={trained}", f"--input={use_file(tmp_path, NAMES, turn=2)}"]
    for wrong, words in {"--output=new": "--adapt", "--geometry=ring": "--adapt"}.items():
        with pytest.raises(SystemExit) as stopped:
            main([*command, wrong])
        assert words in f"{stopped.value}{capsys.readouterr().err}"
    main([*command, "--adapt", f"--output={tmp_path}/new"])
    assert "turned by 2" in capsys.readouterr().err
    assert share_right(tmp_path / "new", tmp_path, turn=2) > 0.95


@pytest.mark.parametrize("gesture", ["rest", "fist"])
def test_one_gesture_for_long_costs_no_other_and_no_memory(trained, tmp_path, gesture):
    """The benchmark takes an hour."""
    stream = emgjax.Stream(trained, adapt=True)
    stream.push(ring_use(2 * NAMES, turn=3)[0])
    stream.push(ring_use([gesture] * 90, turn=3, seed=1)[0])
    assert share_right(stream.save(tmp_path / "new"), tmp_path, 8 * NAMES, turn=3) > 0.95
    assert len(stream.learner._use.segments) < 20


def test_another_method_adapts_through_its_embedding(tmp_path):
    """Its memory is made when it is first needed, or with a labelled calibration."""
    source = write_ring_trials(tmp_path / "raw", NAMES, repetitions=3)
    config = emgjax.load_config("lda:own", {"task.options.rate_hz": 200.0})
    emgjax.train(config, tmp_path / "run", source=source)
    tuned = emgjax.calibrate(tmp_path / "run", source, tmp_path / "tuned")
    use = use_file(tmp_path, 2 * NAMES, turn=3)
    for old in (tmp_path / "run", tuned):
        new = emgjax.calibrate(old, use, f"{old}2", unlabelled=True, geometry="ring")
        assert share_right(old, tmp_path, turn=3) < 0.5 < 0.9 < share_right(new, tmp_path, turn=3)


def activity(seed, seconds=60):
    """Bursts on random electrodes, in which no gesture is meant."""
    random = np.random.default_rng(seed)
    loud = np.repeat(random.lognormal(0.7, 0.8, (seconds, 8)), 200, axis=0)
    return random.normal(size=loud.shape) * loud


@pytest.mark.parametrize("seed", [0, 1])
def test_activity_without_gestures_changes_nothing(trained, tmp_path, seed):
    np.save(tmp_path / "use.npy", activity(seed))
    new = emgjax.calibrate(trained, tmp_path / "use.npy", tmp_path / "new", unlabelled=True)
    (stream := emgjax.Stream(trained, adapt=True)).push(activity(seed))
    saved = stream.save(tmp_path / "saved")
    assert not findings(new)["adapted"] and not findings(saved)["adapted"]
    assert share_right(saved, tmp_path) == share_right(trained, tmp_path)


def test_a_model_that_fits_stays_and_counts_the_gestures_that_it_heard(trained, tmp_path, capsys):
    use = use_file(tmp_path, 3 * NAMES[:4])
    found = findings(emgjax.calibrate(trained, use, tmp_path / "new", unlabelled=True))
    assert (found["adapted"], found["gestures"]) == (False, 4)
    assert "stays as it was" in capsys.readouterr().err
