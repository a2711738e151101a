"""What a release stored opens whole, decides as before, and takes the command that made it."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import emgjax
import helpers
from emgjax.cli import main
from emgjax.configs.leaves import leaves
from emgjax.experiment import migrate
from emgjax.experiment.workdir import Workdir
from emgjax.methods import METHODS
from helpers import assert_same, ninapro_variables, results_of, write_mat

FIRST, SECOND = "dec0f5e", "7e5c1ad"  # formats 1 and 2
HERE, EVERYTHING = Path(__file__), os.environ.get("EMGJAX_TEST_EVERYTHING")
READING = {"rate_hz": 200, "pattern": "{gesture}_{repetition}.npy"}
ONE = {**helpers.SMALL, "subjects": 1, "protocol.shots": "0,1"}
CLOSE = 1e-3  # the same arithmetic, in programs that may be fused differently
# Where rounding tips one pooling or PReLU the other way, DiffHGR's weights drift apart with every
# further step, within one release too, and Adam makes a whole step of a gradient near 0. So its
# stages are short, and only the one that is killed has Adam. The others still move by 20 CLOSE.
SHORT = {"classifier.optimizer": "sgd"} | {
    f"{part}.steps_per_epoch": 2
    for part in (
        "joint",
        "classifier",
        "end_to_end",
        "calibration.encoder",
        "calibration.classifier",
    )
}

pytestmark = pytest.mark.slow


class Releases:
    """Runs each release once, for all its tests that are selected, since starting one is slow."""

    def __init__(self, items, folders):
        self._items, self._folders, self._stored = items, folders, {}

    def stored(self, item):
        if item not in self._stored:
            self._run(item.callspec.params["release"])
        return self._stored[item]

    def _run(self, release):
        site, requests = self._installed(release), {}
        for item in self._items:
            chosen = item.callspec.params if "stored" in item.fixturenames else {}
            is_left_out = item.get_closest_marker("exhaustive") and not EVERYTHING
            if chosen.get("release") == release and not is_left_out:
                request = chosen["stored"](folder := self._folders.mktemp(release))
                (folder / "request.json").write_text(json.dumps(request, default=str))
                requests[item] = folder, request
                self._stored[item] = None  # so that a release that fails is not run again
        folders = [folder for folder, _ in requests.values()]
        script = [sys.executable, Path(__file__).with_name("store.py"), *folders]
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(script, env=environment, cwd=site, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        for item, (folder, request) in requests.items():
            reply = json.loads((folder / "answer.json").read_text())
            assert Path(reply["code"]).is_relative_to(site)
            self._stored[item] = folder, request, reply["answer"]

    def _installed(self, release):
        """The release out of git's history, laid out as its wheel is, on today's dependencies."""
        packages = ("emgjax", "configs", "tfds_builders")
        command = ["git", "-C", Path(__file__).parents[2], "archive", release, *packages]
        archive = subprocess.run(command, capture_output=True) if shutil.which("git") else None
        if not archive or archive.returncode:
            pytest.skip(f"needs a clone with the commit {release}")
        site = self._folders.mktemp("site")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(site, filter="data")
        for package in packages[1:]:
            shutil.move(site / package, site / "emgjax")
        return site


@pytest.fixture(scope="session")
def releases(request, tmp_path_factory):
    return Releases([one for one in request.session.items if one.path == HERE], tmp_path_factory)


@pytest.fixture
def stored(request, releases):
    """The test's folder, what the release was asked to do there, and its answer."""
    return releases.stored(request.node)


def storing(*requests, releases=(FIRST, SECOND)):
    """Each request is a function that writes the inputs to a folder, and says what to do there."""
    grouped = [pytest.param(one, marks=pytest.mark.xdist_group(one)) for one in releases]
    each = pytest.mark.parametrize("stored", requests, indirect=True)
    return lambda test: pytest.mark.parametrize("release", grouped)(each(test))


def contents(*folders):
    return {path: path.read_bytes() for one in folders for path in one.rglob("*") if path.is_file()}


def table(path):
    """Its words and its numbers."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [
        {
            k: v if k in ("variant", "fold", "sampling") else float(v or "nan")
            for k, v in row.items()
        }
        for row in rows
    ]


def assert_same_tables(workdir, expected):
    """Later releases may add columns."""
    for name, rows in expected.items():
        found = table(workdir / name)
        assert len(found) == len(rows)
        for new, old in zip(found, rows, strict=True):
            assert {key: new[key] for key in old} == pytest.approx(old, abs=0.02, nan_ok=True)


def repeat(command, workdir, *more):
    flags = [*helpers.flags(command["flags"]), f"--data_dir={workdir.parent}/data", *more]
    source = [f"--source={command['source']}"] if "source" in command else []
    main(["train", f"--config={command['config']}", f"--workdir={workdir}", *source, *flags])


@pytest.mark.exhaustive
@storing(lambda folder: {"defaults": sorted(set(METHODS.built_in) - {"ridge"})})
def test_every_released_config_converts_to_what_its_command_means_today(release, stored):
    for name, released in stored[2].items():
        record = {"format": 1 if release == FIRST else 2}
        found = dict(
            leaves(migrate.converted("config.json", record | {"config": released})["config"])
        )
        config = emgjax.load_config(name)
        config = migrate.with_old_defaults(config, migrate.FIRST) if release == FIRST else config
        expected = json.loads(json.dumps(dict(leaves(config))))
        left_open = {key: found[key] for key, value in expected.items() if value in (None, -1)}
        left_open.pop("calibration.old_trials", None)  # the others are taken from the workdir
        assert json.loads(json.dumps(found)) == expected | left_open, name


def test_a_command_means_to_an_old_workdir_what_it_meant_then():
    config = emgjax.load_config("sasg_da:db5_windows:cpu", {"sampling.ratio": 5.0})
    config.encoder.model.width, config.seeds = 48, (3,)
    plain = emgjax.load_config("sasg_da:db5_windows:cpu")
    expected = migrate.with_old_defaults(plain, migrate.FIRST)
    expected.sampling.ratio, expected.encoder.model.width, expected.seeds = 5.0, 48, (3,)
    assert migrate.with_old_defaults(config, migrate.FIRST).to_dict() == expected.to_dict()


def test_only_for_an_old_workdir_may_a_command_size_the_network_that_was_the_default(tmp_path):
    name, folder = "sasg_da:db5_windows:cpu", Workdir(tmp_path)
    flags = {"encoder.model.layers": 2, "sampling.ratio": 5.0}
    with pytest.raises(emgjax.InputError, match=r"no setting 'encoder\.model\.layers'"):
        migrate.load_config_for(tmp_path, name, flags)
    (tmp_path / "checkpoints").mkdir()
    record = {"format": 1, "config": emgjax.load_config(name).to_dict()}
    (tmp_path / "config.json").write_text(json.dumps(record))
    config = folder.with_its_defaults(migrate.load_config_for(tmp_path, name, flags))
    assert (config.encoder.model.name, config.encoder.model.layers) == ("cnn", 2)
    assert (config.sampling.ratio, config.sampling.steps) == (5, 20)


def case(method, flags=(), killed_in=None, samples=(), exports=(), quick=False):
    def request(folder):
        emg = helpers.write_new_day(folder)
        if "task.rest" in flags:
            np.save(folder / "day2/rest_1.npy", np.random.default_rng(1).normal(0, 0.1, emg.shape))
        command = {"config": f"{method}:simulated:smoke", "flags": ONE | dict(flags)}
        outputs = {"samples": samples, "exports": exports, "reading": READING}
        return command | outputs | {"killed_in": killed_in}

    return pytest.param(request, id=method, marks=[] if quick else [pytest.mark.exhaustive])


def assert_decides(workdir, expected, close=CLOSE):
    decisions = emgjax.predict(workdir, workdir.parent / "emg.npy")
    assert [one.gesture for one in decisions] == [gesture for gesture, _ in expected]
    confidences = [confidence for _, confidence in expected]
    assert [one.confidence for one in decisions] == pytest.approx(confidences, abs=close)


@storing(
    case("lda", {"task.rest": True}, exports=("model.onnx", "model.jax"), quick=True),
    case("recommended", killed_in="recommended"),
    case("supervised", {"classifier.model": "cnn", "classifier.optimizer": "sgd"}, "supervised"),
    case("rtcan"),
    case("emg_adapt", {"task.rest": True}, "emg_adapt"),
    case("sasg_da", {"arms": "sass,rim"}, "generator_semantic", ("windows", "windows.npz")),
    case("diffhgr", {"arms": "diffhgr,ae_only,real_only", **SHORT}, "joint", ("windows.npz",)),
    case("virtual_imu", {"arms": "virtual_imu_paired,real_imu"}, "virtual_imu_paired_generator"),
)
def test_each_method_s_outputs(release, stored):
    folder, command, decided = stored
    run, data, emg = folder / "run", folder / "data", np.load(folder / "emg.npy")
    method, originals = command["config"].split(":")[0], contents(run, folder / "calibrated")
    weights, tables = results_of(run), {path.name: table(path) for path in run.glob("*.csv")}
    prepared = contents(data / "simulated")

    for name, expected in decided.items():
        assert_decides(folder / name, expected)
    emgjax.calibrate(run, folder / "day2", folder / "again", data_dir=data, **READING)
    assert_decides(folder / "again", decided["calibrated"])
    emgjax.calibrate(folder / "calibrated", folder / "day2", folder / "twice", **READING)
    assert len(emgjax.predict(folder / "twice", folder / "emg.npy")) == len(decided["run"])
    for name in command["exports"]:
        today = emgjax.export(run, folder / f"new-{name}", samples=len(emg))
        assert_same(helpers.exported(today, emg)[1], helpers.exported(folder / name, emg)[1], CLOSE)
    for name in command["samples"]:
        assert emgjax.sample(run, 30, folder / name, data_dir=data) == folder / name
        mixing = helpers.config("supervised", ONE, {"synthetic": folder / name})
        assert emgjax.train(mixing, folder / f"mixed-{name}", data_dir=data)
    if command["samples"]:
        today = emgjax.sample(run, 30, folder / "new.npz", data_dir=data)
        assert_same(np.load(today)["emg"], np.load(folder / "windows.npz")["emg"], CLOSE)
    if method == "virtual_imu":
        emgjax.virtual_imu(run, folder / "emg.npy", folder / "new.csv")
        assert_same(table(folder / "new.csv"), table(folder / "imu.csv"), CLOSE)
    assert contents(run, folder / "calibrated") == originals

    emgjax.evaluate(run, data_dir=data)
    assert_same_tables(run, tables)
    repeat(command, run)
    assert_same(results_of(run), weights)
    assert_same_tables(run, tables)
    assert (run / "config.json").read_bytes() == originals[run / "config.json"]
    if command["killed_in"]:
        repeat(command, folder / "killed")
        resumed = results_of(folder / "killed")
        for name in weights:
            # Calibrating from a memory has changed since, and this stage had not begun.
            if release == SECOND and name.startswith("recommended_calibration/"):
                resumed[name] = weights[name]
        assert_same(resumed, weights, CLOSE)
    assert contents(data / "simulated") == prepared


def a_chosen_sweep(folder):
    """Subject 2 is a copy of subject 1, which only the first release tests."""
    for subject, seed in {1: 1, 2: 1, 3: 3}.items():
        write_mat(folder / f"raw/S{subject}_A1_E1.mat", ninapro_variables(seed=seed))
    flags = {"sweep": {"task.window_ms": (100.0, 200.0)}, "choose": True, "protocol.shots": 0}
    return {"config": "lda:db1_crossuser", "flags": flags, "source": folder / "raw"}


@pytest.mark.exhaustive
@storing(a_chosen_sweep)
def test_a_chosen_sweep_keeps_its_split_and_refuses_other_settings(release, stored, capsys):
    folder, command, _ = stored
    run = folder / "run"
    tables = {name: table(run / name) for name in ("results.csv", "tuning/results.csv")}
    repeat(command, run)
    assert_same_tables(run, tables)
    is_noted = "keeps the defaults of the release that made it" in capsys.readouterr().err
    assert is_noted == (release == FIRST)
    for flag in (f"task.drop_duplicates={release == FIRST}", "lda.shrinkage=0.5"):
        with pytest.raises(SystemExit) as stopped:
            repeat(command, run, f"--config.{flag}")
        assert "other settings" in f"{stopped.value}{capsys.readouterr().err}"

    # The release's prepared data set serves a new workdir, which does find the copies.
    config = emgjax.load_config("lda:db1_crossuser", {"protocol.shots": 0})
    rows = emgjax.train(config, folder / "new", data_dir=folder / "data")
    assert [row["subject"] for row in rows] == [3]

    # With its data elsewhere, config.json is written anew, and still takes the same command.
    (folder / "data").rename(folder / "moved")
    for _ in range(2):
        repeat(command, run, f"--data_dir={folder}/moved")
    assert_same_tables(run, tables)


def an_envelope(folder):
    """The first release gave it a high-pass, and passed over a kind of file that is now read."""
    (source := folder / "raw").mkdir()
    for number, name in enumerate(("fist_1", "open_1", "fist_2", "open_2")):
        np.save(source / name, np.random.default_rng(number).normal(1 + number % 2, 0.01, (300, 2)))
    (source / "plan.xlsx").write_text("unknown to it")
    return {"config": "lda:own", "flags": {"task.options.rate_hz": 200.0}, "source": source}


def assert_resumes_with_or_without_its_data(folder, command, capsys):
    run, data = folder / "run", folder / "data"
    tables = {"results.csv": table(run / "results.csv")}
    repeat(command, run)
    assert "keeps its files as the release that made it read them" in capsys.readouterr().err
    assert_same_tables(run, tables)
    shutil.rmtree(data)
    repeat(command, run)
    repeat(command, run)
    emgjax.evaluate(run, data_dir=data)
    assert_same_tables(run, tables)


@pytest.mark.exhaustive
@storing(an_envelope)
def test_own_recordings_keep_their_reading_and_their_filters(release, stored, capsys):
    folder, command, _ = stored
    run, source = folder / "run", command["source"]
    assert len(emgjax.predict(run, source / "fist_1.npy")) == 33
    emgjax.calibrate(run, source, folder / "calibrated", data_dir=folder / "other")
    assert_resumes_with_or_without_its_data(folder, command, capsys)
    repeat(command, folder / "new")
    assert table(folder / "new/results.csv")[0]["accuracy"] == 1
    assert (table(run / "results.csv")[0]["accuracy"] < 1) == (release == FIRST)


def an_uninterrupted_recording(folder):
    labels = np.repeat(["rest", "fist", "rest", "open"] * 4, 400)
    levels = np.stack([1 + 5 * (labels == name) for name in ("fist", "open")], axis=1)
    emg = levels * np.random.default_rng(0).normal(size=levels.shape)
    rows = (f"{a:.3f},{b:.3f},{label}\n" for (a, b), label in zip(emg, labels, strict=True))
    (source := folder / "raw").mkdir()
    (source / "use.csv").write_text("emg1,emg2,label\n" + "".join(rows))
    flags = {"task.options.rate_hz": 200.0, "continuous.fit_decoder": False}
    return {"config": "lda:own_continuous", "flags": flags, "source": source}


@pytest.mark.exhaustive
@storing(an_uninterrupted_recording, releases=[SECOND])
def test_a_continuous_workdir_resumes_and_opens_without_the_training_code(release, stored, capsys):
    folder, command, _ = stored
    script = (
        "import sys; from emgjax.experiment.workdir import Workdir;"
        "Workdir(sys.argv[1]).config; Workdir(sys.argv[1]).layout; print(*sys.modules)"
    )
    imported = subprocess.check_output([sys.executable, "-c", script, folder / "run"], text=True)
    assert not {"flax", "orbax", "tensorflow_datasets", "emgjax.methods"} & set(imported.split())
    assert_resumes_with_or_without_its_data(folder, command, capsys)
