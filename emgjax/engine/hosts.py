"""The processes of one job. They share the workdir, and otherwise work on their own runs.

With one process, everything here does nothing. JAX has no public way to pass a message or to let
every host cache, so this module alone uses its private state, and tests/experiment/test_hosts.py
guards that.
"""

import contextlib
import functools
import itertools
import json
import os
import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src.distributed import global_state
from jax.experimental import multihost_utils
from jax.experimental.compilation_cache import compilation_cache

from emgjax._base.errors import InputError, PreemptedError

T = TypeVar("T")

LEFT = "left"  # the topic of those that take no further part

_POLL_SECONDS = 0.001, 0.05  # at first, and at most
_exchanges = itertools.count()


def join(coordinator: str, processes: int | None, process: int | None) -> None:
    """Joins a job's other processes. With `auto`, JAX finds them, under Slurm or on TPU VMs."""
    jax.config.update("jax_enable_preemption_service", False)  # it would take SIGTERM for itself
    if coordinator != "auto":
        loopback = coordinator.startswith(("127.", "localhost:"))
        jax.distributed.initialize(
            coordinator,
            processes,
            process,
            cluster_detection_method="deactivate",
            coordinator_bind_address=coordinator if loopback else None,
        )
    elif "SLURM_STEP_NODELIST" in os.environ:
        jax.distributed.initialize(local_device_ids=slurm_gpus(), cluster_detection_method="slurm")
    else:
        jax.distributed.initialize()
    # The first collective gives up soon, so it comes while all are in step.
    multihost_utils.process_allgather(np.zeros(()))


def slurm_gpus() -> list[int] | None:
    """All of a node's GPUs, if this task has the node to itself. JAX would give it only one."""
    if os.environ["SLURM_NTASKS"] != os.environ.get("SLURM_STEP_NUM_NODES"):
        return None
    return list(range(len(os.environ.get("CUDA_VISIBLE_DEVICES", "").split(","))))


def count() -> int:
    return jax.process_count() if jax.distributed.is_initialized() else 1


def index() -> int:
    return jax.process_index() if count() > 1 else 0


def is_first() -> bool:
    """Whether this is process 0, which writes what belongs to the whole job."""
    return index() == 0


def coordinates() -> bool:
    """Whether the others' messages go through this process. On TPUs it need not be the first."""
    return global_state.service is not None


def share(work: Sequence[T]) -> Sequence[T]:
    """This process's part of the work. It is contiguous, as neighbours tend to share trials."""
    first, end = (-(-len(work) * n // count()) for n in (index(), index() + 1))
    return work[first:end]


def post(topic: str, value: Any = None, process: int | None = None) -> None:
    """Publishes a JSON value to all processes, in place of this one's last on the topic."""
    key = _key(topic, index() if process is None else process)
    _client().key_value_set(key, json.dumps(value), allow_overwrite=True)


def posted(topic: str) -> dict[int, Any]:
    entries = sorted(_client().key_value_dir_get(f"emgjax/{topic}"))
    return {int(key.rpartition("/")[2]): json.loads(text) for key, text in entries}


def gather(value: Any = None) -> list[Any]:
    """Every process's value, and so a barrier. Raises `PreemptedError` if one has left."""
    if count() == 1:
        return [value]
    number, pause, gone = next(_exchanges), _POLL_SECONDS[0], False
    post(f"exchange/{number}", value)
    while len(values := posted(f"exchange/{number}")) < count():
        if gone:  # it was known before this last look, so that process will never post
            raise PreemptedError
        gone = bool(posted(LEFT))
        time.sleep(pause := min(2 * pause, _POLL_SECONDS[1]))
    _client().key_value_delete(_key(f"exchange/{number - 1}", index()))
    return list(values.values())


@contextlib.contextmanager
def first_before_the_others() -> Iterator[None]:
    if not is_first():
        gather()
    yield
    if is_first():
        gather()


def require_shared(found: bool, path: object) -> None:
    """Raises in every process, unless all have `found` the path."""
    if not all(everywhere := gather(found)):
        raise InputError(
            f"Process {everywhere.index(False)} does not see {path}. All processes need it on a "
            "shared file system, or at a gs:// address."
        )


@functools.cache
def cache_on_every_host() -> None:
    """Gives each process a compilation cache of its own, as they may share a disk."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if folder and not is_first():
        jax.config.update("jax_compilation_cache_dir", f"{folder}/process{index()}")
        compilation_cache.reset_cache()
    # JAX writes the cache only in process 0. Once the devices are up, it reads that number for
    # nothing else but these two options.
    if not any(map(jax.config.values.get, ("jax_enable_pgle", "jax_share_binary_between_hosts"))):
        global_state.process_id = 0


def _key(topic: str, process: int) -> str:
    return f"emgjax/{topic}/{process:06d}"


def _client() -> Any:
    return global_state.client
