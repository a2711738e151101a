"""A model as one file: it decides, calibrates and is scored without its workdir or its data."""

import copy
import dataclasses
import hashlib
import io
import json
import pickle
import shutil
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import emgjax
from emgjax.cli import main
from helpers import RING_GESTURES, ring_use, write_ring_trials

pytestmark = pytest.mark.xdist_group("model_file")

NAMES = list(RING_GESTURES)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """LDA's workdir `run`, its export `hand.emgjax`, and trials of a day with a turned ring."""
    root = tmp_path_factory.mktemp("model_file")
    source = write_ring_trials(root / "raw", NAMES, repetitions=3)
    changes = {"task.options.rate_hz": 200.0, "adaptation.geometry": "ring"}
    config = emgjax.load_config("lda:own", changes)
    emgjax.train(config, root / "run", source=source, data_dir=root / "data")
    main(["export", f"--workdir={root}/run", f"--output={root}/hand.emgjax"])
    shutil.rmtree(root / "data")
    write_ring_trials(root / "today", NAMES, repetitions=1, turn=3)
    write_ring_trials(root / "later", NAMES, repetitions=1, turn=3, seconds=1.5)
    return root


@pytest.fixture(scope="module")
def model(root):
    return emgjax.load(root / "hand.emgjax")


@pytest.fixture(autouse=True)
def no_data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EMGJAX_DATA_DIR", str(tmp_path / "prepared"))
    yield
    assert not (tmp_path / "prepared").exists()


def accuracy(model, source, **options):
    (row,) = emgjax.evaluate(model, source=source, **options)
    return row["accuracy"]


def test_it_decides_as_its_workdir_does(root, model):
    path, emg = root / "raw/fist_1.npy", np.load(root / "raw/fist_1.npy").astype("f4")
    expected = emgjax.predict(root / "run", path, probabilities=True)
    assert emgjax.predict(root / "hand.emgjax", path, probabilities=True) == expected
    assert model.predict(emg, probabilities=True) == expected
    assert model.stream().push(emg) == emgjax.Stream(root / "run").push(emg)
    assert (set(model.gestures), model.rest, model.rate_hz) == (set(NAMES), "rest", 200)


def test_it_is_immutable_and_saves_to_the_same_bytes(root, model, tmp_path):
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.rate_hz = 100
    with pytest.raises(ValueError, match="read-only"):
        model.network.params["head.bias"][0] = 1
    again = pickle.loads(pickle.dumps(model)).save(tmp_path / "again.emgjax")
    assert again.read_bytes() == (root / "hand.emgjax").read_bytes()
    with pytest.raises(emgjax.InputError, match="exists"):
        model.save(again)
    with pytest.raises(emgjax.InputError, match=r"End it in \.emgjax"):
        model.save(tmp_path / "hand.bin")


def test_it_holds_no_path_of_the_data_and_no_signal(root):
    with zipfile.ZipFile(root / "hand.emgjax") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert str(root).encode() not in content
    assert np.load(root / "raw/fist_1.npy")[100].astype("f4").tobytes() not in content


def test_it_names_no_recording_plug_in_folder_or_generated_set(model, tmp_path):
    private = {
        "calibration": {"files": ["private/use.csv"]},
        "plugins": ({"kind": "method", "name": "mine", "file": "/private/mine.py"},),
        "settings": {**model.settings, "synthetic": "/private/windows"},
    }
    path = dataclasses.replace(model, **private).save(tmp_path / "a.emgjax")
    assert b"private" not in np.load(path)["model.json"]


def test_any_cut_or_changed_byte_is_refused(root, tmp_path):
    whole, path = (root / "hand.emgjax").read_bytes(), tmp_path / "bad.emgjax"
    for place in np.linspace(0, len(whole) - 1, 40).astype(int):
        changed = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for content in (whole[:place], changed):
            path.write_bytes(content)
            with pytest.raises(emgjax.InputError, match="cut short, altered"):
                emgjax.load(path)
    for path, words in {root / "raw/fist_1.npy": "no model file", "no.emgjax": "not exist"}.items():
        with pytest.raises(emgjax.InputError, match=words):
            emgjax.load(path)


def rewritten(root, path, change):
    """The model file with another description, and a checksum that matches."""
    with zipfile.ZipFile(root / "hand.emgjax") as old:
        members = {name: old.read(name) for name in old.namelist()}
    change(description := json.loads(members["model.json"]))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as new:
        for name, member in (members | {"model.json": json.dumps(description)}).items():
            new.writestr(name, member)
        new.comment = bytes(64)
    body = content.getvalue()[:-64]
    path.write_bytes(body + hashlib.sha256(body).hexdigest().encode())
    return path


def test_a_newer_format_is_named(root, tmp_path):
    with pytest.raises(emgjax.InputError, match="newer emgjax"):
        emgjax.load(rewritten(root, tmp_path / "a.emgjax", lambda one: one.update(format=99)))


def test_a_plug_in_that_it_names_is_not_imported(root, tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)

    def name_it(description):
        origin = {"package": "theirs", "file": str(tmp_path / "theirs.py"), "digest": ""}
        description["architecture"]["name"] = "theirs"
        description["model"]["plugins"] = [{"kind": "model", "name": "theirs", **origin}]

    with pytest.raises(emgjax.InputError, match="not loaded"):
        emgjax.load(rewritten(root, tmp_path / "a.emgjax", name_it))
    assert "theirs" not in sys.modules


def test_calibration_maps_one_file_to_another_as_it_does_workdirs(root, model, tmp_path):
    new, path = tmp_path / "new.emgjax", root / "later/open_1.npy"
    main(["calibrate", f"--model={root}/hand.emgjax", f"--source={root}/today", f"--output={new}"])
    assert accuracy(model, root / "later") < 0.5 < 0.85 < accuracy(new, root / "later")
    folder = emgjax.calibrate(root / "run", root / "today", tmp_path / "folder")
    in_memory = model.calibrate(root / "today")
    assert emgjax.predict(new, path) == emgjax.predict(folder, path) == in_memory.predict(path)


def test_it_adapts_without_labels_and_has_a_variant_for_the_next_day(root, model, tmp_path):
    np.save(tmp_path / "use.npy", emg := ring_use(2 * NAMES, turn=3)[0])
    new = model.calibrate(tmp_path / "use.npy", unlabelled=True).save(tmp_path / "new.emgjax")
    (stream := model.stream(adapt=True)).push(emg)
    for one in (new, stream.save(tmp_path / "streamed.emgjax")):
        assert accuracy(one, root / "later") > 0.85
    (row,) = emgjax.evaluate(new, source=root / "later", variant="lda_next_day")
    assert row["variant"] == "lda_next_day"
    with pytest.raises(emgjax.InputError, match=r"Choose --variant among lda\."):
        emgjax.load(root / "hand.emgjax", variant="lda_next_day")


def test_an_export_without_the_data_says_what_it_lacks(root, tmp_path, capsys):
    path = emgjax.export(root / "run", tmp_path / "late.emgjax")
    assert "cannot adapt without labels" in capsys.readouterr().err
    with pytest.raises(emgjax.InputError, match="no memory"):
        emgjax.Stream(path, adapt=True)


def test_scores_leave_out_what_was_learned_and_equal_the_workdir_s(root, tmp_path, capsys):
    command = ["evaluate", f"--model={root}/hand.emgjax", f"--source={root}/raw"]
    for _ in range(2):  # its own report is replaced
        main([*command, f"--output={tmp_path}/scores"])
    assert "has learned from 12 of the trials" in capsys.readouterr().err
    ours, theirs = (pd.read_csv(one / "results.csv") for one in (tmp_path / "scores", root / "run"))
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, atol=1e-5)
    assert list(ours.columns[len(theirs.columns) :]) == ["commanded", "false_per_hour", "active"]
    assert "has learned from 12" in (tmp_path / "scores/report.html").read_text()
    with pytest.raises(emgjax.InputError, match="is taken"):
        emgjax.evaluate(root / "hand.emgjax", source=root / "raw", output=root / "run")


def test_scores_say_if_the_learned_trials_are_unknown(root, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for flag in (f"--workdir={root}/run", f"--model={root}/hand.emgjax") * 2:
        main(["evaluate", flag, f"--source={root}/later"])
        assert ("does not know all" in capsys.readouterr().err) == ("workdir" in flag)
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 4
    with pytest.raises(emgjax.InputError, match="inside the workdir"):
        emgjax.evaluate(root / "run", source=root / "later", output=root / "run/scores")


def test_a_file_of_format_1_opens(root, model, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # which differs only by what it cannot hold
        patch.setattr("emgjax.model.file.FORMAT", 1)
        path = model.save(tmp_path / "old.emgjax")
    emg = np.load(root / "raw/fist_1.npy")
    assert emgjax.load(path).predict(emg) == model.predict(emg)


def test_a_short_file_in_a_folder_is_left_out(root, model, tmp_path, capsys):
    np.save(tmp_path / "short.npy", ring_use(["fist"])[0][:19])
    with pytest.raises(emgjax.InputError, match="no window"):
        model.predict(tmp_path)
    shutil.copy(root / "later/open_1.npy", tmp_path)
    assert {one.file for one in model.predict(tmp_path)} == {"open_1.npy"}
    assert "short.npy has no stretch" in capsys.readouterr().err


def test_mistakes_in_python_say_what_to_do(root, model):
    with pytest.raises(emgjax.InputError, match="with its `save`"):
        model.calibrate(root / "today", output="a.emgjax")
    with pytest.raises(emgjax.InputError, match="must be a path"):
        model.calibrate(np.zeros((400, 8)), unlabelled=True)
    with pytest.raises(emgjax.InputError, match="must be numbers"):
        model.predict(["a.csv", "b.csv"])


def test_scores_on_the_calibration_trials_alone_say_so(root, model, capsys):
    emgjax.evaluate(model.calibrate(root / "today"), source=root / "today")
    assert "say nothing about new recordings" in capsys.readouterr().err


@pytest.mark.parametrize("decoder", ["votes", "steady"])
def test_a_folder_is_decided_file_by_file(root, model, tmp_path, decoder):
    model.predict(root / "later", tmp_path / "out.csv", decoder=decoder)
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table)[:2] == ["file", "time_s"] and table.file.nunique() == len(NAMES)
    alone = model.predict(root / "later/right_1.npy", decoder=decoder)
    own = table[table.file == "right_1.npy"]
    assert list(own.confidence) == pytest.approx([one.confidence for one in alone])
    with pytest.raises(emgjax.InputError, match="inside the source"):
        model.predict(root / "later", root / "later/out.csv")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["stream"], "either --model"),
        (["stream", "--model=MODEL", "--workdir=run"], "either --model"),
        (["evaluate", "--model=MODEL"], "Give --source"),
        (["export", "--model=MODEL", "--output=a.emgjax", "--caution=2"], "--caution"),
    ],
)
def test_mistakes_say_what_to_do(root, capsys, arguments, words):
    with pytest.raises(SystemExit, match="2"):
        main([one.replace("MODEL", str(root / "hand.emgjax")) for one in arguments])
    assert words in capsys.readouterr().err


def windows_of(gestures, **changes):
    """Every 40 ms, and which of them lie within one gesture."""
    emg, names = ring_use(gestures, **changes)
    x, each = (np.lib.stride_tricks.sliding_window_view(one, 40, 0)[::8] for one in (emg, names))
    return x, np.array([NAMES.index(name) for name in each[:, 0]]), each[:, 0] == each[:, -1]


def test_an_estimator_loads_with_its_labels_and_adapts_without_any(tmp_path):
    x, y, clear = windows_of(3 * NAMES)
    fitted = emgjax.Classifier("lda", rate_hz=200, settings={"adaptation.geometry": "ring"})
    loaded = emgjax.Classifier.load(fitted.fit(x[clear], y[clear]).save(tmp_path / "a.emgjax"))
    np.testing.assert_array_equal(loaded.predict_proba(x), fitted.predict_proba(x))
    assert loaded.predict(x).dtype == y.dtype and loaded.get_params() == fitted.get_params()
    test, labels, clear = windows_of(NAMES, turn=3, seed=5)
    adapted = copy.deepcopy(loaded).calibrate(windows_of(2 * NAMES, turn=3, seed=4)[0])
    before, after = (one.score(test[clear], labels[clear]) for one in (loaded, adapted))
    assert before < 0.5 < 0.85 < after


def test_an_estimator_from_training_says_that_its_filters_start_anew(model):
    x, y, clear = windows_of(NAMES, seed=5)
    with pytest.warns(match="start anew in each window"):
        assert emgjax.Classifier.load(model).score(x[clear], np.array(NAMES)[y[clear]]) > 0.85
