import shlex
import subprocess
from pathlib import Path

import pytest

from emgjax.experiment.papers.reproduce import PAPERS

LAUNCH = Path(__file__).parents[1] / "launch"
pytestmark = pytest.mark.skipif(not LAUNCH.exists(), reason="needs the checkout")

AWKWARD = "--workdir=runs/my run's $HOME"


def dry_run(script, *arguments):
    command = [LAUNCH / script, "--dry_run", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()


def test_local_numbers_its_processes():
    commands = [shlex.split(line) for line in dry_run("local.sh", "3", "2", "train", AWKWARD)]
    assert [words[-1] for words in commands] == [f"--process_id={n}" for n in range(3)]
    assert all(
        AWKWARD in words and words[-3].startswith("--coordinator=127.") for words in commands
    )


@pytest.mark.parametrize(("status", "requeued"), [(0, False), (2, False), (143, True)])
def test_slurm_requeues_only_a_job_that_was_stopped(status, requeued):
    script = "\n".join(dry_run("slurm.sh", "2", "4", "train", AWKWARD)[1:-1])
    mocks = f'srun() {{ printf "%s\\n" "$@"; return {status}; }}; scontrol() {{ echo "$1"; }}\n'
    done = subprocess.run(["bash", "-c", mocks + script], capture_output=True, text=True)
    expected = ["--cpus-per-task=32", "emgjax", "train", AWKWARD, "--coordinator=auto"]
    expected += ["requeue"] * requeued
    assert (done.returncode, done.stdout.splitlines()) == (status, expected)


def test_slurm_asks_for_a_node_s_gpus_cpus_and_memory_for_one_process(monkeypatch):
    monkeypatch.setenv("MEMORY", "100G")
    lines = dry_run("slurm.sh", "2", "4", "train")
    asked = {word for line in lines if line.startswith("#SBATCH") for word in line.split()}
    assert {"--ntasks-per-node=1", "--gpus-per-node=4", "--cpus-per-task=32", "--mem=100G"} < asked


def test_tpu_workers_get_the_environment_the_variables_and_the_command(tmp_path):
    (scripts := tmp_path / "my venv/bin").mkdir(parents=True)
    (scripts / "activate").write_text(f'PATH="{scripts}:$PATH"')
    (scripts / "emgjax").write_text('#!/bin/sh\nprintf "%s\\n" "$DATA" "$@"')
    (scripts / "emgjax").chmod(0o755)
    options = "--venv=~/my venv", "DATA=gs://it's; $here"
    (line,) = dry_run("tpu.sh", "name", "zone", *options, "train", AWKWARD)
    mock = 'gcloud() { local last="${*: -1}"; bash -c "${last#--command=}"; }; '
    printed = subprocess.check_output(["bash", "-c", mock + line], cwd=tmp_path, text=True)
    assert printed.splitlines() == ["gs://it's; $here", "train", AWKWARD, "--coordinator=auto"]


@pytest.mark.parametrize("paper", PAPERS)
def test_reproduce_hands_a_paper_and_further_flags_to_the_launcher(paper, monkeypatch):
    monkeypatch.setenv("LAUNCH", "launch/local.sh 2 2")
    (line,) = dry_run("reproduce.sh", paper, "my runs", "--bfloat16")
    expected = ["launch/local.sh", "2", "2", "reproduce", paper, "--workdir=my runs", "--bfloat16"]
    assert shlex.split(line) == expected
