"""A method at `smoke` on the device: beside the CPU, interrupted, and in use."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import emgjax
from benchmarks import emulation
from emgjax._base import stopping
from emgjax._base.errors import PreemptedError
from emgjax.engine import storage
from emgjax.engine.programs import Program
from emgjax.experiment.workdir import Workdir
from emgjax.methods import METHODS

_SETTINGS = {"task.options.subjects": 2, "task.options.gestures": 3, "protocol.shots": "0,1"}
_FEWER_STAGES = {  # so that they compile in time
    "sasg_da": {"protocol.shots": "0"},
    "diffhgr": {"protocol.shots": "0", "arms": "diffhgr"},
    "virtual_imu": {"protocol.shots": "0", "arms": "virtual_imu_paired"},
}
_ROUNDING = 0.01  # the mean difference between two devices' probabilities, after training
_SAMPLES = 400


def check(method: str, rehearse: bool) -> Iterator[dict[str, Any]]:
    name = f"{method}:simulated:smoke"
    settings = _SETTINGS | _FEWER_STAGES.get(method, {})
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if rehearse:
            stack.enter_context(emulation.tuning())
        flags = [f"--config.{key}={value}" for key, value in settings.items()]
        command = [sys.executable, "-m", "emgjax", "train", f"--config={name}", *flags]
        on_cpu = os.environ | {"JAX_PLATFORMS": "cpu"}
        command += [f"--workdir={folder / 'cpu'}"]
        reference = stack.enter_context(subprocess.Popen(command, env=on_cpu, stdout=sys.stderr))

        def train(workdir: str, **more: Any) -> None:
            emgjax.train(emgjax.load_config(name, settings | more), folder / workdir)

        with _in_float32():
            train("exact", **{"engine.bfloat16": False})
        if reference.wait():
            raise SystemExit(f"{method} failed on the CPU.")
        gap = np.abs(_probabilities(folder / "exact") - _probabilities(folder / "cpu")).mean()
        device = jax.devices()[0].device_kind
        yield {"check": "cpu", "passed": bool(gap < _ROUNDING), "gap": float(gap), "device": device}

        usual = {"engine.bfloat16": True} if rehearse else {}
        train("whole", **usual)
        interruptions = _with_interruptions(lambda: train("resumed", **usual))
        pairs = zip(_results(folder / "whole"), _results(folder / "resumed"), strict=True)
        is_same = all(np.array_equal(*pair) for pair in pairs)
        yield {"check": "resume", "passed": is_same, "interruptions": interruptions}
        yield from _in_use(method, folder)


@contextlib.contextmanager
def _in_float32() -> Iterator[None]:
    """On all threads, unlike JAX's context manager."""
    jax.config.update("jax_default_matmul_precision", "highest")
    yield
    jax.config.update("jax_default_matmul_precision", None)


def _with_interruptions(train: Any) -> int:
    """Stops each stage after its first call of steps, as SIGTERM would, and trains again."""
    advance, count = Program.advance, 0

    def stopping_once(
        program: Program, carry: Any, inputs: Any, now: Sequence[int], goals: Any
    ) -> Any:
        if not any(now):
            stopping.requested.set()
        return advance(program, carry, inputs, now, goals)

    with mock.patch.object(Program, "advance", stopping_once):
        while True:
            try:
                train()
                return count
            except PreemptedError:
                count += 1
            finally:
                stopping.requested.clear()


def _in_use(method: str, folder: Path) -> Iterator[dict[str, Any]]:
    workdir, recording = folder / "whole", folder / "emg.npy"
    dataset = Workdir(workdir).dataset(None)
    trial = dataset.trials[0]
    np.save(recording, emg := dataset.emg(trial)[trial.onset :][:_SAMPLES].astype("f4"))
    confidence = [decision.confidence for decision in emgjax.predict(workdir, recording)]
    path = emgjax.export(workdir, folder / "model.stablehlo", samples=len(emg))
    exported = jax.export.deserialize(bytearray(path.read_bytes())).call(emg)[0]
    gap = float(np.abs(exported.max(1) - np.array(confidence)).max())
    passed = gap < _ROUNDING and max(confidence) > 0  # which a fault's is not
    yield {"check": "predict and export", "passed": passed, "gap": gap}
    if METHODS[method].sampler:
        made = np.load(emgjax.sample(workdir, 12, folder / "windows.npz"))["emg"]
        yield {"check": "sample", "passed": len(made) == 12 and bool(0 < made.std() < np.inf)}
    if METHODS[method].signals:
        path = emgjax.virtual_imu(workdir, recording, folder / "imu.csv")
        made = np.loadtxt(path, delimiter=",", skiprows=1)
        yield {"check": "sample", "passed": bool(0 < made[:, 1:].std() < np.inf)}


def _probabilities(workdir: Path) -> np.ndarray:
    paths = sorted(workdir.glob("predictions/*/*.npz"))
    return np.concatenate([np.load(path)["probabilities"] for path in paths])


def _results(workdir: Path) -> list[np.ndarray]:
    paths = sorted(workdir.glob("checkpoints/*/*/final"))
    return jax.tree.leaves([storage.load(path)["result"] for path in paths])
