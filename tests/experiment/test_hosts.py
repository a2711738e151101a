"""Jobs of two processes on loopback, with two CPU devices each."""

import contextlib
import csv
import os
import signal
import socket
import subprocess
import time

import numpy as np
import pytest

import emgjax
import helpers
from helpers import SMALL, UNCALIBRATED, assert_same, flags, results_of

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def two_processes(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        place = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--num_processes=2"]
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "2"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    jobs = [
        subprocess.Popen(
            helpers.command(*arguments, *place, f"--process_id={n}"), env=environment, **pipes
        )
        for n in range(2)
    ]
    try:
        yield jobs
    finally:
        for job in jobs:
            job.kill()
            job.communicate()


def together(*arguments, status=0):
    with two_processes(*arguments) as jobs:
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
QUICKEST, *OTHERS = METHODS


@pytest.mark.parametrize(
    "method", [QUICKEST, *(pytest.param(one, marks=pytest.mark.exhaustive) for one in OTHERS)]
)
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
