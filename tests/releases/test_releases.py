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
from emgjax.experiment.config import as_released, released_defaults
from helpers import assert_same, ninapro_variables, results_of, write_mat

RELEASE = "dec0f5e"  # format 1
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


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The release out of git's history, laid out as its wheel is, on today's dependencies."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASE]
    archive = subprocess.run(command, capture_output=True) if shutil.which("git") else None
    if not archive or archive.returncode:
        pytest.skip(f"needs a clone with the commit {RELEASE}")
    tree, site = tmp_path_factory.mktemp("tree"), tmp_path_factory.mktemp("site")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(tree, filter="data")
    for package in ("emgjax", "emgjax/configs", "emgjax/tfds_builders"):
        shutil.move(tree / Path(package).name, site / package)

    def store(folder, **request):
        (folder / "request.json").write_text(json.dumps(request, default=str))
        script = [sys.executable, Path(__file__).with_name("store.py"), folder]
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(script, env=environment, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        reply = json.loads((folder / "answer.json").read_text())
        assert Path(reply["code"]).is_relative_to(site)
        return reply["answer"]

    return store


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
    source = [f"--source={command['source']}"] if command["source"] else []
    main(["train", f"--config={command['config']}", f"--workdir={workdir}", *source, *flags])


def test_every_released_default_is_known_today(release, tmp_path):
    for name, released in release(tmp_path).items():
        rewound = json.loads(json.dumps(released_defaults(*name.split(":")).to_dict()))
        assert dict(leaves(released)).items() <= dict(leaves(rewound)).items(), name


def test_a_command_means_to_an_old_workdir_what_it_meant_then():
    config = emgjax.load_config("sasg_da:db5_windows:cpu", {"sampling.ratio": 5.0})
    config.encoder.model.width, config.seeds = 48, (3,)
    expected = released_defaults("sasg_da", "db5_windows", "cpu")
    expected.sampling.ratio, expected.encoder.model.width, expected.seeds = 5.0, 48, (3,)
    assert as_released(config).to_dict() == expected.to_dict()


def test_a_size_of_a_network_that_was_the_default_still_chooses_it():
    config = emgjax.load_config("sasg_da:db5_windows:cpu", {"encoder.model.layers": 2})
    assert (config.encoder.model.name, config.encoder.model.layers) == ("cnn", 2)


def case(method, flags=(), killed_in=None, samples=(), exports=(), quick=False):
    marks = [] if quick else [pytest.mark.exhaustive]
    return pytest.param(method, dict(flags), killed_in, samples, exports, id=method, marks=marks)


@pytest.mark.parametrize(
    ("method", "flags", "killed_in", "samples", "exports"),
    [
        case("lda", {"task.rest": True}, exports=("model.onnx", "model.jax"), quick=True),
        case("recommended", killed_in="recommended"),
        case(
            "supervised", {"classifier.model": "cnn", "classifier.optimizer": "sgd"}, "supervised"
        ),
        case("rtcan"),
        case("emg_adapt", {"task.rest": True}, "emg_adapt"),
        case("sasg_da", {"arms": "sass,rim"}, "generator_semantic", ("windows", "windows.npz")),
        case("diffhgr", {"arms": "diffhgr,ae_only,real_only", **SHORT}, "joint", ("windows.npz",)),
        case(
            "virtual_imu", {"arms": "virtual_imu_paired,real_imu"}, "virtual_imu_paired_generator"
        ),
    ],
)
def test_each_method_s_outputs(release, tmp_path, method, flags, killed_in, samples, exports):
    emg, run, data = helpers.write_new_day(tmp_path), tmp_path / "run", tmp_path / "data"
    if flags.get("task.rest"):
        np.save(tmp_path / "day2/rest_1.npy", 0.1 * np.random.default_rng(1).normal(size=emg.shape))
    command = {"config": f"{method}:simulated:smoke", "flags": ONE | flags, "source": None}
    outputs = {"samples": samples, "exports": exports, "day2": True, "reading": READING}
    decided = release(tmp_path, **command, killed_in=killed_in, **outputs)
    weights, tables = results_of(run), {path.name: table(path) for path in run.glob("*.csv")}

    emgjax.calibrate(run, tmp_path / "day2", tmp_path / "again", data_dir=data, **READING)
    for name, expected in {**decided, "again": decided["calibrated"]}.items():
        decisions = emgjax.predict(tmp_path / name, tmp_path / "emg.npy")
        assert [one.gesture for one in decisions] == [gesture for gesture, _ in expected]
        assert [one.confidence for one in decisions] == pytest.approx(
            [p for _, p in expected], abs=CLOSE
        )
    for name in exports:
        today = emgjax.export(run, tmp_path / f"new-{name}", samples=len(emg))
        assert_same(
            helpers.exported(today, emg)[1], helpers.exported(tmp_path / name, emg)[1], CLOSE
        )
    for name in samples:
        assert emgjax.sample(run, 30, tmp_path / name, data_dir=data) == tmp_path / name
        mixing = helpers.config("supervised", ONE, {"synthetic": tmp_path / name})
        assert emgjax.train(mixing, tmp_path / f"mixed-{name}", data_dir=data)
    if samples:
        today = emgjax.sample(run, 30, tmp_path / "new.npz", data_dir=data)
        assert_same(np.load(today)["emg"], np.load(tmp_path / "windows.npz")["emg"], CLOSE)
    if method == "virtual_imu":
        emgjax.virtual_imu(run, tmp_path / "emg.npy", tmp_path / "new.csv")
        assert_same(table(tmp_path / "new.csv"), table(tmp_path / "imu.csv"), CLOSE)

    emgjax.evaluate(run, data_dir=data)
    assert_same_tables(run, tables)
    repeat(command, run)
    assert_same(results_of(run), weights)
    assert_same_tables(run, tables)
    if killed_in:
        repeat(command, tmp_path / "killed")
        assert_same(results_of(tmp_path / "killed"), weights, CLOSE)


@pytest.mark.exhaustive
def test_a_chosen_sweep_keeps_its_split_and_refuses_other_settings(release, tmp_path, capsys):
    """Subject 2 is a copy of subject 1, which today's default would not test."""
    for subject, seed in {1: 1, 2: 1, 3: 3}.items():
        write_mat(tmp_path / f"raw/S{subject}_A1_E1.mat", ninapro_variables(seed=seed))
    flags = {"sweep": {"task.window_ms": (100.0, 200.0)}, "choose": True, "protocol.shots": 0}
    command = {"config": "lda:db1_crossuser", "flags": flags, "source": tmp_path / "raw"}
    release(tmp_path, **command, killed_in=None)
    run = tmp_path / "run"
    tables = {name: table(run / name) for name in ("results.csv", "tuning/results.csv")}
    repeat(command, run)
    assert_same_tables(run, tables)
    assert "keeps the defaults of the release that made it" in capsys.readouterr().err
    for flag in ("--config.task.drop_duplicates=true", "--config.lda.shrinkage=0.5"):
        with pytest.raises(SystemExit) as stopped:
            repeat(command, run, flag)
        assert "other settings" in f"{stopped.value}{capsys.readouterr().err}"

    # The release's prepared data set serves a new workdir, which does find the copies.
    config = emgjax.load_config("lda:db1_crossuser", {"protocol.shots": 0})
    rows = emgjax.train(config, tmp_path / "new", data_dir=tmp_path / "data")
    assert [row["subject"] for row in rows] == [3]


@pytest.mark.exhaustive
def test_own_recordings_keep_their_reading_and_their_filters(release, tmp_path):
    """The release gave this envelope a high-pass, and knew fewer options."""
    source, run, data = tmp_path / "raw", tmp_path / "run", tmp_path / "data"
    source.mkdir()
    for number, name in enumerate(("fist_1", "open_1", "fist_2", "open_2")):
        np.save(source / name, np.random.default_rng(number).normal(1 + number % 2, 0.01, (300, 2)))
    (source / "plan.xlsx").write_text("unknown to it")
    command = {"config": "lda:own", "flags": {"task.options.rate_hz": 200.0}, "source": source}
    release(tmp_path, **command, killed_in=None)
    tables = {"results.csv": table(run / "results.csv")}
    repeat(command, run)
    assert_same_tables(run, tables)
    assert len(emgjax.predict(run, source / "fist_1.npy")) == 33
    emgjax.calibrate(run, source, tmp_path / "calibrated", data_dir=tmp_path / "other")
    shutil.rmtree(data)
    repeat(command, run)
    repeat(command, run)
    emgjax.evaluate(run, data_dir=data)
    assert_same_tables(run, tables)
    repeat(command, tmp_path / "new")
    assert (
        table(tmp_path / "new/results.csv")[0]["accuracy"]
        == 1
        > tables["results.csv"][0]["accuracy"]
    )
