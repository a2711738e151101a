"""Whatever happens to one of two processes, and whenever, both save and leave."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import emgjax
import helpers
from helpers import SMALL, UNCALIBRATED, flags, two_processes

pytestmark = pytest.mark.slow

ENDLESS = {"classifier.epochs": 1_000_000, "engine.checkpoint_seconds": 3600}


def train(workdir, *overrides):
    settings = flags(SMALL, UNCALIBRATED, *overrides)
    return ["train", "--config=supervised:simulated:smoke", f"--workdir={workdir}", *settings]


def in_trouble(tmp_path, moment, trouble, *arguments):
    emgjax.prepare("simulated", options=helpers.config().task.options)
    script = [sys.executable, Path(__file__).with_name("troubled.py"), moment, trouble]
    under_way = {"UNDER_WAY": str(tmp_path / "under way")}
    with two_processes(*arguments, program=script, environments=[under_way] * 2) as jobs:
        errors = [job.communicate(timeout=300)[1] for job in jobs]
    assert not any("Not all was saved" in one for one in errors), errors
    saved = {path.parent.name for path in tmp_path.glob("run/checkpoints/*/*/step-*[0-9]")}
    return [job.returncode for job in jobs], errors, saved


def case(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("moment", "trouble", "statuses", "told"),
    [
        case("compiling", "SIGUSR1", [143, 143], "Interrupted"),
        case("stepping", "SIGUSR1", [143, 143], "Interrupted"),
        case("loading", "SIGTERM", [143, 143], "Interrupted"),
        case("loading", "mistake", [2, 2], "Process 1 failed: Its disk is gone."),
        case("compiling", "bug", [1, 1], "Process 1 failed: ZeroDivisionError: by nothing"),
        case("stepping", "SIGKILL", [2, -9], "Process 1 was killed"),
    ],
)
def test_the_other_process_saves(tmp_path, moment, trouble, statuses, told):
    found, errors, saved = in_trouble(tmp_path, moment, trouble, *train(tmp_path / "run", ENDLESS))
    assert found == statuses and told in errors[0], errors
    own = {"subject3-seed0"} if (moment, trouble) == ("stepping", "SIGUSR1") else set()
    assert saved == {"subject1-seed0", "subject2-seed0", *own}


@pytest.mark.exhaustive
@pytest.mark.parametrize("moment", ["joining", "testing"])
def test_a_signal_before_or_after_training_ends_both(tmp_path, moment):
    """While one tests, the other waits at a barrier."""
    statuses, errors, _ = in_trouble(tmp_path, moment, "SIGTERM", *train(tmp_path / "run"))
    assert statuses == [143, 143], errors
    assert len(emgjax.train(helpers.config("supervised", UNCALIBRATED), tmp_path / "run")) == 3


@pytest.mark.exhaustive
def test_an_error_in_a_shared_run_is_saved_by_the_other(tmp_path):
    arguments = [*train(tmp_path / "run", ENDLESS, {"subjects": 1}), "--mesh=1x4"]
    statuses, errors, saved = in_trouble(tmp_path, "stepping", "mistake", *arguments)
    assert (statuses, saved) == ([2, 2], {"subject1-seed0"}), errors


@pytest.mark.exhaustive
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_one_process_saves_too(tmp_path, number, status):
    command = helpers.command(*train(tmp_path, ENDLESS, {"subjects": 1}))
    default = {"preexec_fn": helpers.interruptible}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **default) as job:
        try:
            assert any("remaining" in line for line in job.stderr)
            job.send_signal(number)
            assert "The same command resumes" in job.communicate(timeout=120)[1]
        finally:
            job.kill()
    assert job.returncode == status and list(tmp_path.glob("checkpoints/*/*/step-*[0-9]"))
