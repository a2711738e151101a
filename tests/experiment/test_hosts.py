"""Jobs of two processes on loopback, with two CPU devices each."""

import csv
import signal
import sys
import time

import numpy as np
import pytest

import emgjax
import helpers
from emgjax.engine import hosts
from helpers import SMALL, UNCALIBRATED, assert_same, flags, results_of, two_processes

pytestmark = pytest.mark.slow


def together(*arguments, status=0, **options):
    with two_processes(*arguments, **options) as jobs:
        outputs = [job.communicate(timeout=600) for job in jobs]
        assert [job.returncode for job in jobs] == [status] * 2, [err[-3000:] for _, err in outputs]
    return outputs


def train(method, workdir, *overrides):
    return [
        "train",
        f"--config={method}:simulated:smoke",
        f"--workdir={workdir}",
        *flags(SMALL, *overrides),
    ]


def scores(workdir):
    with (workdir / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [list(row.values())[:6] for row in rows], [float(row["accuracy"]) for row in rows]


METHODS = {
    "rtcan": {"classifier.model.width": 4},
    "sasg_da": {},
    # Adam would turn the encoder's rounding into whole steps of the classifier.
    "diffhgr": {"arms": "diffhgr", "classifier.optimizer": "sgd"},
    "emg_adapt": {},
    "virtual_imu": {"arms": "virtual_imu_paired"},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.exhaustive
def test_two_processes_give_the_results_of_one_device(tmp_path, method):
    """Three subjects divide neither the processes nor the devices."""
    settings = UNCALIBRATED | METHODS[method]
    emgjax.train(helpers.config(method, settings), tmp_path / "one")
    outputs = together(*train(method, tmp_path / "two", settings))
    assert ["Report:" in printed for printed, _ in outputs] == [True, False]
    (keys, ours), (same_keys, theirs) = scores(tmp_path / "two"), scores(tmp_path / "one")
    assert keys == same_keys
    np.testing.assert_allclose(ours, theirs, atol=0.03)
    assert results_of(tmp_path / "two").keys() == results_of(tmp_path / "one").keys()
    if method in ("sasg_da", "diffhgr"):
        before = (tmp_path / "two/results.csv").read_text()
        together("evaluate", f"--workdir={tmp_path}/two")
        assert (tmp_path / "two/results.csv").read_text() == before
        together(
            "sample", f"--workdir={tmp_path}/two", "--num_samples=90", f"--output={tmp_path}/a.npz"
        )
        alone = emgjax.sample(tmp_path / "two", 90, tmp_path / "b.npz")
        np.testing.assert_allclose(
            np.load(tmp_path / "a.npz")["emg"], np.load(alone)["emg"], atol=1e-3
        )


@pytest.mark.exhaustive
def test_a_run_on_all_four_devices_survives_a_signal_a_kill_and_a_change_of_topology(tmp_path):
    settings = UNCALIBRATED | {
        "subjects": 1,
        "classifier.epochs": 8,
        "engine.checkpoint_seconds": 0,
    }
    arguments = train("supervised", tmp_path / "run", settings)

    def newest():
        names = (path.name[5:] for path in tmp_path.glob("run/checkpoints/supervised/*/step-*"))
        return max((int(name) for name in names if name.isdigit()), default=0)

    def wait_for(step, jobs):
        while newest() < step:
            assert all(job.poll() is None for job in jobs), jobs[0].communicate()[1]
            time.sleep(0.02)

    with two_processes(*arguments, "--mesh=1x4") as jobs:
        wait_for(5, jobs)
        jobs[1].send_signal(signal.SIGTERM)
        errors = [job.communicate(timeout=120)[1] for job in jobs]
        assert [job.returncode for job in jobs] == [143, 143], errors
    saved = newest()
    with two_processes(*arguments) as jobs:
        wait_for(saved + 5, jobs)
        jobs[0].kill()
        assert f"resumes at step {saved}." in jobs[0].communicate()[1]
    changes = settings | {"engine.checkpoint_seconds": 60}
    for name in ("run", "whole"):
        emgjax.train(helpers.config("supervised", changes), tmp_path / name)
    assert_same(results_of(tmp_path / "run"), results_of(tmp_path / "whole"), atol=1e-3)


@pytest.mark.exhaustive
def test_jax_s_private_state_carries_messages_and_lets_each_host_cache(tmp_path):
    """CI runs this on the pinned JAX and on the newest."""
    caches = [{"XDG_CACHE_HOME": str(tmp_path / n), "JAX_LOG_COMPILES": "1"} for n in "ab"]
    for name in ("first", "second"):
        outputs = together(*train("lda", tmp_path / name, UNCALIBRATED), environments=caches)
        hits = ["cache hit for 'jit__init'" in errors for _, errors in outputs]
        assert hits == [name == "second"] * 2
    assert len(scores(tmp_path / "second")[1]) == 3


@pytest.mark.exhaustive
def test_a_workdir_that_one_process_cannot_see_is_refused(tmp_path):
    homes = [{"HOME": str(tmp_path / name)} for name in "ab"]
    for name in "ab":
        (tmp_path / name).mkdir()
    outputs = together(*train("lda", "run"), status=2, environments=homes)
    assert all("Process 1 does not see" in errors for _, errors in outputs)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("mesh", "devices"), [("4x2", 4), ("1x4", 2)])
def test_split_batches_sent_ahead_from_the_host_give_one_device_s(tmp_path, mesh, devices):
    settings = UNCALIBRATED | {"classifier.optimizer": "sgd", "seeds": "0,1"}
    emgjax.train(helpers.config("supervised", settings), tmp_path / "one")
    tuned = "from emgjax import cli; from emgjax._base import backend\n"
    tuned += "backend.platform = lambda: 'gpu'; cli.main()"
    tight = {"engine.device_memory_gb": 1e-5, "engine.wave_size": 4}
    arguments = [*train("supervised", tmp_path / "two", settings, tight), f"--mesh={mesh}"]
    outputs = together(*arguments, program=[sys.executable, "-c", tuned], devices=devices)
    assert all("supervised reads its signals from the host" in errors for _, errors in outputs)
    assert_same(results_of(tmp_path / "two"), results_of(tmp_path / "one"), atol=1e-4)


@pytest.mark.parametrize(("tasks", "gpus"), [("2", [0, 1, 2, 3]), ("8", None)])
def test_under_slurm_a_node_s_only_task_takes_all_its_gpus(monkeypatch, tasks, gpus):
    monkeypatch.setenv("SLURM_NTASKS", tasks)
    monkeypatch.setenv("SLURM_STEP_NUM_NODES", "2")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    assert hosts.slurm_gpus() == gpus
