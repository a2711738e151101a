"""Nested dictionaries of arrays in Orbax's format, with a checksum.

In a job of several processes, Orbax treats each save as their joint work and lets only the first
write NumPy arrays. Here each process has runs of its own, so it saves through a child process that
knows of no others. Orbax does one save at a time, so a large machine has several children.
For a bucket, Orbax works in a local folder that is uploaded or downloaded.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import backend, files, stopping
from emgjax._base.errors import InputError
from emgjax.engine import hosts
from emgjax.engine.transfers import tree_bytes

LAST_FILE = "commit_success.txt"  # by which Orbax, too, knows a whole checkpoint in a bucket
SAVES_AT_ONCE = 8

_CORES_PER_CHILD, _RUNS_PER_CHILD = 4, 16
_LOCK = threading.Lock()  # Orbax numbers its operations in one global sequence
_RECENT_BYTES, _RECENT_COUNT = 32e6, 128
_recent: dict[bytes, dict[str, Any]] = {}
_children: list[Any] = []
_idle: queue.SimpleQueue[Any] = queue.SimpleQueue()


class DamagedError(InputError):
    """A checkpoint that is missing or corrupt, as opposed to a bucket that cannot be reached."""


def save(path: Path, tree: dict[str, Any]) -> None:
    """Saves a checkpoint, which appears whole or not at all."""
    arrays = jax.tree.map(np.asarray, tree)
    if not files.in_bucket(path):
        _call(_save, path, arrays)
        return
    with files.scratch(path) as here:
        _call(_save, here / path.name, arrays)
        (here / path.name / LAST_FILE).touch()
        remove(path)  # what an interrupted save left
        files.publish(here / path.name, path, LAST_FILE)


def load(path: Path) -> dict[str, Any]:
    with files.fetched(path) as here:
        digest = digest_of(here)
        if (known := _recent.get(digest)) is None:
            known = _call(_load, here, str(path))
            _remember(digest, known)
        return jax.tree.map(np.copy, known) if digest else known


def exists(path: Path) -> bool:
    return files.is_whole(path, LAST_FILE)


def find(root: Path, pattern: str) -> list[Path]:
    return files.whole_folders(root, pattern, LAST_FILE)


def remove(path: Path) -> None:
    files.remove(path, LAST_FILE)


def get_ready(runs: int = 0) -> None:
    """Starts the children for that many runs, so that a save in a hurry need not wait for them."""
    importlib.import_module("orbax.checkpoint")
    useful = min(SAVES_AT_ONCE, backend.cores() // _CORES_PER_CHILD, runs // _RUNS_PER_CHILD)
    with _LOCK:
        while len(_children) < max(useful, hosts.count() > 1):
            _children.append(_child())
            _idle.put(_children[-1])


def digest_of(folder: Path) -> bytes:
    """A hash of a small checkpoint's files, 50 times faster than restoring. Empty for others."""
    with contextlib.suppress(OSError):
        paths = sorted(path for path in folder.rglob("*") if path.is_file())
        if 0 < sum(path.stat().st_size for path in paths) < _RECENT_BYTES / 8:
            parts = (os.fsencode(path.relative_to(folder)) + path.read_bytes() for path in paths)
            return hashlib.sha256(b"".join(parts)).digest()
    return b""


def _remember(digest: bytes, arrays: dict[str, Any]) -> None:
    """Caches a loaded checkpoint, since later stages, the test and the report read it again."""
    with _LOCK:
        if digest:
            _recent[digest] = arrays
        while len(_recent) > _RECENT_COUNT or tree_bytes(list(_recent.values())) > _RECENT_BYTES:
            del _recent[next(iter(_recent))]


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


def _without_late_reads(report: Any, event: Any) -> None:
    """Hides the errors of reads that end after Orbax has given up on a damaged checkpoint."""
    if str(event.exc_value) != "Event loop is closed":
        report(event)


def _load(path: Path, name: str) -> dict[str, Any]:
    if getattr(sys.unraisablehook, "func", None) is not _without_late_reads:
        sys.unraisablehook = functools.partial(_without_late_reads, sys.unraisablehook)
    try:
        arrays = _checkpointer().restore(path)
        if "checksum" in arrays and arrays.pop("checksum") != _checksum(arrays):
            raise ValueError("its checksum is wrong")
    except Exception as error:
        raise DamagedError(
            f"The checkpoint {name} is missing or damaged ({str(error)[:200]}). Delete that "
            "folder and repeat the train command, which then redoes only that part."
        ) from error
    return arrays


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # late, as live use may do without

    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler())


def _checksum(arrays: dict[str, Any]) -> np.ndarray:
    total = 0
    for leaf in jax.tree.leaves(arrays):
        total = zlib.crc32(np.asarray(leaf).tobytes(), total)
    return np.array(total, np.uint32)


def _call(operation: Callable[..., Any], *arguments: Any) -> Any:
    """Does the operation in an idle child, or in this process if it has no children."""
    get_ready()
    if not _children:
        with _LOCK:
            return operation(*arguments)
    child = _idle.get()
    try:
        pickle.dump((operation, arguments), child.stdin)
        child.stdin.flush()
        answer = pickle.load(child.stdout)  # from our own child, never from a file
    except BaseException:  # its next answer would be this one's
        child.kill()
        _children.remove(child)
        _children.append(child := _child())
        raise
    finally:
        _idle.put(child)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _child() -> subprocess.Popen[bytes]:
    """Starts a child that blocks signals, so that one to the whole job spares the last save."""
    command = [sys.executable, "-c", f"from {__name__} import _serve; _serve()"]
    environment = {**os.environ, "JAX_PLATFORMS": "cpu"}
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, stopping.SIGNALS)
    try:
        pipe = subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _serve() -> None:
    """The child's loop, which answers `_call` until the parent is gone."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    _checkpointer()
    while True:
        try:
            operation, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = operation(*arguments)
            except InputError as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            return
