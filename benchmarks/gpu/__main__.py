"""The GPU check, on whatever device JAX sees. It needs no recordings.

python -m benchmarks.gpu [PART[:NAME] ...] [--output=FILE] [--rehearse]
python -m benchmarks.gpu --compile_only [METHOD[:TASK] ...] [--stages=NAME,...]

The parts, in their order:
  agreement    every method at `smoke` beside the CPU; resuming, `sample`, `predict` and `export`
  steps:NAME   a paper's step, for one run and for ten, beside PyTorch at its best
  usage:NAME   a short job at `paper`: waiting, memory, sampling and live decisions

Each ends within ten minutes. Results are printed and added to FILE as they come, a line of JSON
each. --rehearse lets a CPU take an accelerator's code path, at a small size. --compile_only
compiles for an H100 that need not be there: docs/scaling.md says what to install.
"""

import argparse
import concurrent.futures
import contextlib
import importlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

PAPERS = ("sasg_da", "diffhgr", "virtual_imu", "rtcan", "emg_adapt")
METHODS = (*PAPERS, "recommended", "supervised", "lda")

_PARTS = {"agreement": METHODS, "steps": PAPERS, "usage": PAPERS[:3]}
_SECONDS = 570
_CORES = len(os.sched_getaffinity(0))


def write(output: Path, **row: Any) -> None:
    print(line := json.dumps(row), flush=True)
    with output.open("a", encoding="utf-8") as file:
        file.write(line + "\n")


def in_this_process(part: str, name: str, given: argparse.Namespace) -> None:
    module = importlib.import_module(f"benchmarks.gpu.{part}")
    option = given.stages if part == "compiling" else given.rehearse
    passed = True
    for row in module.check(name, option):
        write(
            given.output,
            part=part,
            name=name,
            **row,
            **{"rehearsed": True} if given.rehearse else {},
        )
        passed &= row.get("passed", True)
    sys.exit(not passed)


def in_a_process(part: str, name: str, given: argparse.Namespace, deadline: float | None) -> bool:
    """So that a crash, a hang or a card's memory ends with it."""
    command = [sys.executable, "-m", __package__, *sys.argv[1:], f"--only={part}:{name}"]
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}  # they share the card
    has_children = part == "steps"
    child = subprocess.Popen(command, env=environment, process_group=0 if has_children else None)
    problem = "ran out of time"
    try:
        with contextlib.suppress(subprocess.TimeoutExpired):
            status = child.wait(deadline and deadline - time.monotonic())
            problem = f"ended with status {status}" if status else ""
    finally:
        child.kill()
        if has_children:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
    if problem:
        write(given.output, part=part, name=name, passed=False, problem=problem)
    return not problem


def together(part: str, names: list[str], given: argparse.Namespace) -> list[bool]:
    is_limited = part != "compiling" and not given.rehearse
    deadline = time.monotonic() + _SECONDS if is_limited else None
    if len(names) == 1:
        return [in_a_process(part, names[0], given, deadline)]
    with concurrent.futures.ThreadPoolExecutor(_CORES) as threads:
        return list(threads.map(lambda name: in_a_process(part, name, given, deadline), names))


def planned(words: list[str], compile_only: bool) -> list[tuple[str, list[str]]]:
    """Each part, with the names that it takes at once. What is timed has the card to itself."""
    if compile_only:
        if {word.partition(":")[0] for word in words} - set(METHODS):
            raise SystemExit(f"--compile_only takes these methods: {', '.join(METHODS)}.")
        return [("compiling", words or list(METHODS))]
    plan = []
    for part, _, name in (word.partition(":") for word in words or _PARTS):
        if part not in _PARTS or name not in ("", *_PARTS[part]):
            known = "; ".join(f"{part}: {', '.join(names)}" for part, names in _PARTS.items())
            raise SystemExit(f"Choose a PART or PART:NAME among {known}.")
        names = [name] if name else list(_PARTS[part])
        plan += [(part, names)] if part == "agreement" else [(part, [one]) for one in names]
    return plan


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("--output", type=Path, default=Path("runs/gpu.jsonl"), help="%(default)s")
    parser.add_argument("--rehearse", action="store_true")
    parser.add_argument("--compile_only", action="store_true")
    parser.add_argument("--stages", type=lambda text: text.split(","), default=[])
    parser.add_argument("--only", help=argparse.SUPPRESS)
    given = parser.parse_intermixed_args()
    if given.only:
        part, _, name = given.only.partition(":")
        in_this_process(part, name, given)
    plan = planned(given.words, given.compile_only)
    given.output.parent.mkdir(parents=True, exist_ok=True)
    passed = [one for part, names in plan for one in together(part, names, given)]
    print(f"{sum(passed)} of {len(passed)} passed. The results are in {given.output}")
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
