"""Nested dictionaries of arrays in Orbax's format, with a checksum.

Orbax takes each save in a job of several processes for their joint work, and leaves NumPy arrays to
the first. Here each has runs of its own, so it hands its saves to a child that knows of no others.
"""

import functools
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from emgjax.errors import InputError
from emgjax.training import hosts

_LOCK = threading.Lock()  # Orbax numbers its operations in one global sequence


def save(path: Path, tree: dict[str, Any]) -> None:
    """It appears whole or not at all."""
    _call("save", path, jax.tree.map(np.asarray, tree))


def load(path: Path) -> dict[str, Any]:
    return _call("load", path)


def _save(path: Path, arrays: dict[str, Any]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _checkpointer().save(path, {**arrays, "checksum": _checksum(arrays)}, force=True)
    except Exception as error:  # Orbax and TensorStore raise many kinds
        for partial in path.parent.glob(f"{path.name}.orbax*"):
            shutil.rmtree(partial, ignore_errors=True)
        raise InputError(
            f"{path} cannot be written ({str(error)[:200]}). If the disk is full, make room and "
            "repeat the command, which goes on from the last good checkpoint."
        ) from error


def _load(path: Path) -> dict[str, Any]:
    try:
        arrays = _checkpointer().restore(path)
        if "checksum" in arrays and arrays.pop("checksum") != _checksum(arrays):
            raise ValueError("its checksum is wrong")
    except Exception as error:
        raise InputError(
            f"The checkpoint {path} is missing or damaged ({str(error)[:200]}). Delete that "
            "folder and repeat the train command, which then redoes only that part."
        ) from error
    return arrays


def _checkpointer() -> ocp.Checkpointer:
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler())


def _checksum(arrays: dict[str, Any]) -> np.ndarray:
    total = 0
    for leaf in jax.tree.leaves(arrays):
        total = zlib.crc32(np.asarray(leaf).tobytes(), total)
    return np.array(total, np.uint32)


_OPERATIONS: dict[str, Any] = {"save": _save, "load": _load}


def _call(operation: str, *arguments: Any) -> Any:
    with _LOCK:
        if hosts.count() == 1:
            return _OPERATIONS[operation](*arguments)
        child: Any = _child()
        pickle.dump((operation, arguments), child.stdin)
        child.stdin.flush()
        answer = pickle.load(child.stdout)  # from our own child, never from a file
    if isinstance(answer, InputError):
        raise answer
    return answer


@functools.cache
def _child() -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", __name__]
    environment = {**os.environ, "JAX_PLATFORMS": "cpu"}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _serve() -> None:
    """Until the parent is gone. A signal to the whole job must leave time for the last save."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        try:
            operation, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = _OPERATIONS[operation](*arguments)
            except InputError as error:
                answer = InputError(str(error))
            pickle.dump(answer, answers)
            answers.flush()
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            return


if __name__ == "__main__":
    _serve()
