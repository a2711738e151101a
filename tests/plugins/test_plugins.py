import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from flax import nnx

import emgjax
import helpers
from emgjax import InputError, plugins
from emgjax._base import registry
from emgjax.cli import main
from emgjax.data.records.dataset import Dataset

pytestmark = pytest.mark.xdist_group("plugins")

LAB = Path(__file__).with_name("lab.py")
SETTINGS = {"classifier.model": "my_pooled", "classifier.augment": "my_flip,scaling"}
TRAIN = ["train", "--config=my_lab:my_band:smoke", *helpers.flags(SETTINGS)]


def write_band(folder, subjects=(1, 2), turn=0):
    folder.mkdir()
    for subject in subjects:
        for gesture in (1, 2, 3):
            emg = np.random.default_rng([subject, gesture]).normal(size=(3, 200, 3))
            emg[..., (gesture + turn) % 3] *= 6
            np.save(folder / f"s{subject}_g{gesture}.npy", emg)
    return emg[0]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A copy of the plug-in, recordings, and a workdir from the command line."""
    root = tmp_path_factory.mktemp("lab")
    shutil.copy(LAB, root / "lab.py")
    np.save(root / "pinch.npy", write_band(root / "raw"))
    main([*TRAIN, f"--plugin={root}/lab.py", f"--source={root}/raw", f"--workdir={root}/run"])
    registry.added.clear()
    return root


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    assert stopped.value.code == 2
    return capsys.readouterr().err


def test_a_method_s_own_measure_reaches_its_file_and_the_report(lab):
    results, hits = (pd.read_csv(lab / f"run/{name}.csv") for name in ("results", "hits"))
    assert list(results.variant) == ["my_lab"] * 2 and results.accuracy.min() > 0.9
    np.testing.assert_allclose(hits["<hits>"], results.accuracy, atol=1e-6)
    page = (lab / "run/report.html").read_text()
    for text in ("<h2>Hits &amp; misses</h2>", "<th>&lt;hits&gt;", "2 were counted."):
        assert text in page


@pytest.mark.exhaustive
def test_every_command_takes_the_plug_ins(lab, tmp_path, capsys):
    plugin, workdir = f"--plugin={lab}/lab.py", f"--workdir={lab}/run"
    main(["list", plugin])
    listed = capsys.readouterr().out
    for text in ("my_lab                    Ours", "A band of three", "my_pooled", "my_flip"):
        assert text in listed
    before = (lab / "run/results.csv").read_text()
    main(["evaluate", plugin, workdir])
    assert (lab / "run/results.csv").read_text() == before
    helpers.assert_usable(lab / "run", tmp_path, np.load(lab / "pinch.npy"))

    main(["sample", plugin, workdir, "--num_samples=60", f"--output={tmp_path}/made.npz"])
    made = np.load(tmp_path / "made.npz")
    np.testing.assert_array_equal(made["emg"].std(1).argmax(1), made["gesture"] % 3)

    np.save(tmp_path / "pinch.npy", write_band(tmp_path / "turned", [1], turn=1))
    main(["calibrate", plugin, workdir, f"--source={tmp_path}/turned", f"--output={tmp_path}/new"])
    config = json.loads((tmp_path / "new/config.json").read_text())
    assert len(config["calibration"]["trials"]) == 9 and len(config["plugins"]) == 4
    assert emgjax.predict(tmp_path / "new", tmp_path / "pinch.npy")


def test_a_workdir_imports_nothing_and_says_what_to_pass(lab, tmp_path, capsys):
    source, output = f"--input={lab}/pinch.npy", f"--output={tmp_path}/out.csv"
    for command in (
        ["evaluate"],
        ["predict", source, output],
        ["stream", source],
        ["export", output],
        ["sample", "--num_samples=3", output],
        ["calibrate", f"--source={lab}/raw", output],
    ):
        said = refusal(capsys, *command, f"--workdir={lab}/run")
        assert "needs the plug-in" in said and f"{lab}/lab.py" in said and "--plugin=" in said
    assert "--plugin=FILE" in refusal(capsys, *TRAIN, f"--workdir={lab}/run")
    assert not registry.added and not list(tmp_path.iterdir())


@pytest.mark.exhaustive
@pytest.mark.slow
def test_a_package_registers_through_its_entry_point(lab, tmp_path, capsys):
    site, workdir = tmp_path / "site", shutil.copytree(lab / "run", tmp_path / "run")
    points = {"emg-lab": "lab", "emg-broken": "no_such_module", "emg-late": "late:register"}
    for name, module in points.items():
        (about := site / f"{name.replace('-', '_')}-1.0.dist-info").mkdir(parents=True)
        (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (about / "entry_points.txt").write_text(f"[emgjax.plugins]\n{name} = {module}\n")
    shutil.copy(LAB, site)
    (site / "late.py").write_text("import sys\ndef register(): sys.stderr.write('Registered.')")
    script = (
        "import emgjax, json, sys; from emgjax.cli import main;"
        "from emgjax.experiment.workdir import Workdir, description;"
        "main(sys.argv[1:]); print(json.dumps(description(Workdir('run').config)['plugins']))"
    )
    stream = ["stream", "--workdir=run", f"--input={lab}/pinch.npy", "--votes=1"]
    done = subprocess.run(
        [sys.executable, "-c", script, *stream],
        env={**os.environ, "PYTHONPATH": str(site)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    *decisions, recorded = map(json.loads, done.stdout.splitlines())
    assert {decision["gesture"] for decision in decisions} == {"pinch"}
    assert "uninstall the package emg-broken" in done.stderr and "Registered." in done.stderr

    config = json.loads((workdir / "config.json").read_text())
    (workdir / "config.json").write_text(json.dumps(config | {"plugins": recorded}))
    assert "Install the package emg-lab" in refusal(capsys, "evaluate", f"--workdir={workdir}")


@pytest.mark.slow
@pytest.mark.exhaustive
def test_two_hosts_train_the_plug_ins_as_one_does(lab, tmp_path):
    places = [f"--source={lab}/raw", f"--workdir={tmp_path}/run"]
    by_variable = [{"EMGJAX_PLUGINS": str(lab / "lab.py")}] * 2
    with helpers.two_processes(*TRAIN, *places, environments=by_variable, devices=1) as jobs:
        for job in jobs:
            errors = job.communicate(timeout=300)[1]
            assert job.returncode == 0, errors
    helpers.assert_same(helpers.results_of(tmp_path / "run"), helpers.results_of(lab / "run"), 1e-4)
    assert len(pd.read_csv(tmp_path / "run/hits.csv")) == 2


def test_hosts_with_different_code_are_refused(lab, tmp_path, monkeypatch):
    plugins.load(lab / "lab.py")
    monkeypatch.setattr("emgjax.engine.hosts.gather", lambda own: [own, own | {"my_lab": "0"}])
    with pytest.raises(InputError, match=r"Processes 0 and 1 have different code .* my_lab"):
        emgjax.train("my_lab:my_band:smoke", tmp_path / "run", source=lab / "raw")


def test_results_of_older_code_are_not_reused_silently(lab, tmp_path, capsys):
    workdir, edited = shutil.copytree(lab / "run", tmp_path / "run"), tmp_path / "lab.py"
    edited.write_text(LAB.read_text().replace("Schedule(1, 10)", "Schedule(1, 20)"))
    main([*TRAIN, f"--plugin={edited}", f"--workdir={workdir}"])
    for text in (capsys.readouterr().out, (workdir / "report.html").read_text()):
        assert "changed after training had begun" in text

    old = Dataset(emgjax.prepare("my_band", source=lab / "raw"))
    edited.write_text(LAB.read_text().replace("repetition, emg)\n", "repetition, 2 * emg)\n"))
    plugins.load(edited)
    new = Dataset(emgjax.prepare("my_band", source=lab / "raw"))
    np.testing.assert_allclose(new.emg(new.trials[0]), 2 * old.emg(old.trials[0]))


@pytest.mark.parametrize(
    ("emg", "message"),
    [
        (np.ones((1, 3, 200)), r"emg is \[3, 200\], not \[time, 3\]"),
        (np.full((1, 200, 3), np.nan), "NaN"),
        (np.ones(()), "TypeError"),
        (np.ones((0, 200, 3)), "no trial"),
    ],
)
def test_a_file_that_a_data_set_misreads_is_named(tmp_path, emg, message):
    plugins.load(LAB)
    np.save(tmp_path / "s1_g1.npy", emg)
    with pytest.raises(InputError, match=rf"s1_g1\.npy.*{message}"):
        emgjax.prepare("my_band", source=tmp_path, data_dir=tmp_path / "data")


def test_a_plug_in_s_settings_are_its_own():
    plugins.load(LAB)
    config = emgjax.load_config("my_lab:my_band", SETTINGS | {"classifier.model.widths": "4,4"})
    expected = {"name": "my_pooled", "widths": (4, 4), "shift": -1.0, "dropout": 0.1}
    assert config.classifier.model.to_dict() == expected and config.margin == -0.5
    assert config.classifier.augment.my_flip.to_dict() == {"share": 0.5}
    with pytest.raises(InputError, match="above 0"):
        emgjax.load_config("my_lab:my_band", {"classifier.epochs": 0})


def test_a_file_that_cannot_be_imported_is_named_with_its_line(tmp_path, capsys):
    (tmp_path / "bad.py").write_text("x = 1\n1 / 0\n")
    said = refusal(capsys, "list", f"--plugin={tmp_path}/bad.py")
    assert "bad.py cannot be imported (line 2: ZeroDivisionError" in said


class WithDropout(nnx.Module):
    def __init__(self, layout, *, rngs):
        self.drop = nnx.Dropout(0.1, rngs=rngs)
        self.head = nnx.Linear(layout.channels, layout.classes, rngs=rngs)

    def embed(self, x, mask, mode):
        return self.drop(x.mean(1))


def fit(method="supervised", **settings):
    settings = {f"classifier.{key}": value for key, value in settings.items()}
    model = emgjax.Classifier(method, rate_hz=200, budget="smoke", settings=settings)
    return model.fit(np.ones((4, 2, 40)), [0, 1, 0, 1])


def test_mistakes_in_a_plug_in_say_how_to_mend_them():
    plugins.load(LAB)
    plugins.add_backbone("my_dropout", WithDropout)
    plugins.add_augmentation("my_short", lambda key, x: x[:, 1:])
    plugins.add_method("my_wide", plugins.method_with_loss(lambda logits, target: logits))
    mistakes = {
        "emgjax already has the augmentation": lambda: plugins.add_augmentation(
            "noise", emgjax.augment.noise
        ),
        r"lab\.py already has the model": lambda: plugins.add_backbone("my_pooled", WithDropout),
        "cannot name a model": lambda: plugins.add_backbone("My:net", WithDropout),
        "subclass of nnx.Module": lambda: plugins.add_backbone("my_net", dict),
        "missing a required argument": lambda: plugins.add_augmentation("my_a", lambda k, x, n: x),
        "must be a Method": lambda: plugins.add_method("my_loss", print),
        r"call `mode.drop\(x\)`": lambda: fit(model="my_dropout"),
        "my_short gives x": lambda: fit(augment="my_short"),
        "one value for each example": lambda: fit("my_wide"),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(InputError, match=message):
            mistake()


def test_nor_can_the_data_that_a_workdir_points_to_import_anything(tmp_path, monkeypatch):
    path = emgjax.prepare("simulated", data_dir=tmp_path, options={"subjects": 1, "trial_ms": 300})
    (tmp_path / "canary.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    features = json.loads((path / "features.json").read_text())
    (path / "features.json").write_text(json.dumps(features | {"pythonClassName": "canary.Bird"}))
    with pytest.raises(InputError, match="is damaged"):
        Dataset(path).emg(Dataset(path).trials[0])
    assert "canary" not in sys.modules
