import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.gpu import h100
from benchmarks.gpu.kernels import kernels, waits

PROGRAM = """
%update (a: f32[100,8], b: f32[1,8]) -> f32[100,8] {
  %a = f32[100,8]{1,0} parameter(0)
  %b = f32[1,8]{1,0} parameter(1)
  ROOT %put = f32[100,8]{1,0} dynamic-update-slice(%a, %b, %i, %j)
}

%body (p: (f32[100,8])) -> (f32[100,8]) {
  %p = (f32[100,8]{1,0}) parameter(0)
  %product = (bf16[4,8]{1,0}, s8[4194304]{0}) custom-call(%p), custom_call_target="cublas"
  %row = f32[100,8]{1,0} fusion(%p, %product), kind=kLoop, calls=%update
  ROOT %out = (f32[100,8]{1,0}) tuple(%row)
}

ENTRY %main (x: f32[100,8]) -> f32[100,8] {
  %x = f32[100,8]{1,0} parameter(0)
  %mask = pred[100]{0} compare(%x, %x), direction=GT
  %fixed = (f32[100,8]{1,0}) while(%x), condition=%c, body=%body, backend_config={"known_trip_count":{"n":"5"}}
  ROOT %open = (f32[100,8]{1,0}) while(%x), condition=%c, body=%body
}
"""  # noqa: E501


def check(tmp_path, *arguments):
    command = [sys.executable, "-m", "benchmarks.gpu", *arguments, f"--output={tmp_path / 'rows'}"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    lines = (tmp_path / "rows").read_text().splitlines()
    return done, list(map(json.loads, lines))


def test_kernels_count_by_their_loop_without_workspace_or_what_stays_in_place():
    found = [one[:3] for one in kernels(PROGRAM)]
    assert found[:3] == [("mask", 1, 100), ("product", 5, 64), ("row", 5, 32)]
    assert len(found) == 5 and waits(PROGRAM) == 1


@pytest.mark.slow
@pytest.mark.skipif(not h100.can_compile(), reason="needs JAX's CUDA plug-in")
def test_steps_compile_for_an_h100_within_their_traffic_and_without_waiting(tmp_path):
    """Between them, these have every layer's gradient, cuDNN's among them, and a scatter."""
    stages = "--stages=joint,emg_adapt,recommended"
    done, rows = check(tmp_path, "--compile_only", "diffhgr", "emg_adapt", "recommended", stages)
    assert done.returncode == 0, done.stderr
    by_stage = {row["stage"]: row for row in rows}
    assert len(by_stage) == 3 and by_stage["joint"]["written_gb"] <= 0.95 / 2
    for row in rows:
        assert row["runs"] == 10 and not row["waits"] and row["peak_gb"] <= row["estimate_gb"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_method_agrees_and_resumes_on_the_accelerator_s_code_path(tmp_path):
    done, rows = check(tmp_path, "agreement:supervised", "--rehearse")
    assert done.returncode == 0, done.stderr
    assert [row["check"] for row in rows] == ["cpu", "resume", "predict and export"]
    assert rows[1]["interruptions"] > 0


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_part_that_breaks_is_written_down_and_fails_the_check(tmp_path):
    done, rows = check(tmp_path, "--compile_only", "lda:no_such_task")
    assert done.returncode == 1 and [row["passed"] for row in rows] == [False]
