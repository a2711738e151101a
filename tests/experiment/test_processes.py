"""What only real processes can show: a kill, and several devices."""

import os
import subprocess
import sys
import time

import pytest

import emgjax
import helpers
from helpers import SMALL, UNCALIBRATED, assert_same, command, flags, results_of, run_cli

pytestmark = pytest.mark.slow

CNN = {"classifier.model": "cnn", "classifier.model.width": 8}


def arguments(workdir, *overrides):
    settings = flags(SMALL, *overrides)
    return ["train", "--config=supervised:simulated:smoke", f"--workdir={workdir}", *settings]


@pytest.mark.exhaustive
def test_a_killed_job_resumes_to_the_same_numbers(tmp_path):
    settings = {**CNN, **UNCALIBRATED, "classifier.epochs": 6}
    run_cli(*arguments(tmp_path / "whole", settings))
    killed = tmp_path / "killed"
    job = subprocess.Popen(command(*arguments(killed, settings, {"engine.checkpoint_seconds": 0})))
    try:
        while not list(killed.glob("checkpoints/supervised/*/step-2[0-9]")):
            assert job.poll() is None
            time.sleep(0.02)
    finally:
        job.kill()
        job.wait()
    with pytest.raises(emgjax.InputError, match="has not finished"):
        emgjax.evaluate(killed)
    assert "resumes at step" in run_cli(*arguments(killed, settings)).stderr
    assert_same(results_of(killed), results_of(tmp_path / "whole"))
    assert (killed / "results.csv").read_text() == (tmp_path / "whole/results.csv").read_text()


@pytest.mark.parametrize("devices", [1, 4])
@pytest.mark.exhaustive
def test_a_run_alone_equals_that_run_in_a_sharded_cohort(tmp_path, devices):
    # Six runs do not divide four devices.
    cohort = {"seeds": "0,1", "engine.strategy": "vmap", "protocol.shots": "0,1"}
    run_cli(*arguments(tmp_path / "cohort", cohort), devices=devices)
    alone = {"subjects": 3, "seeds": 1, "protocol.shots": (0, 1)}
    emgjax.train(helpers.config("supervised", alone), tmp_path / "alone")
    expected, together = results_of(tmp_path / "alone"), results_of(tmp_path / "cohort")
    assert len(together) == 6 * len(expected)
    assert_same({name: together[name] for name in expected}, expected, atol=2e-4)


COLLECTIVES = """
import re, emgjax
from emgjax.experiment.dry_run import plan_stages
from emgjax.experiment.train import prepared

def count(stage):
    text = stage.program.compile(stage.inputs)["step"].as_text()
    print(len(re.findall("all-reduce|all-gather|all-to-all|collective-permute", text)))

for mesh in ("4x1", "1x4"):
    changes = {"engine.mesh": mesh, "protocol.shots": 0, "seeds": (0, 1)}
    config = emgjax.load_config("supervised:simulated:smoke", changes)
    plan_stages(config, prepared(config, None, None), count)
"""


@pytest.mark.exhaustive
def test_sharding_across_runs_compiles_to_no_collectives():
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4"}
    output = subprocess.check_output([sys.executable, "-c", COLLECTIVES], env=environment)
    across_runs, across_batches = map(int, output.split())
    assert across_runs == 0 < across_batches
