"""The processes of one job. They share a file system, and otherwise work on their own runs.

With one process, everything here does nothing.
"""

import contextlib
import itertools
import json
import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src.distributed import global_state
from jax.experimental import multihost_utils

from emgjax.errors import InputError, PreemptedError

T = TypeVar("T")

_POLL_SECONDS = 0.02
_FAILURES = "emgjax/failed"
_exchanges = itertools.count()


def join(coordinator: str, processes: int | None, process: int | None) -> None:
    """`auto` leaves it to JAX to find the others, under Slurm or on TPU VMs."""
    if coordinator == "auto":
        jax.distributed.initialize()
    else:
        loopback = coordinator.startswith(("127.", "localhost:"))
        jax.distributed.initialize(
            coordinator,
            processes,
            process,
            cluster_detection_method="deactivate",
            coordinator_bind_address=coordinator if loopback else None,
        )
    agree(False)  # the first collective gives up soon, so it comes while all are in step


def count() -> int:
    return jax.process_count() if jax.distributed.is_initialized() else 1


def is_first() -> bool:
    """The first process writes what belongs to the whole job."""
    return count() == 1 or jax.process_index() == 0


def share(work: Sequence[T]) -> Sequence[T]:
    return work if count() == 1 else work[jax.process_index() :: count()]


def gather(value: Any = None) -> list[Any]:
    """Every process's value, as JSON can carry it. Without a value, it waits for them all.

    It polls instead of blocking, so that a signal or another's failure ends the wait.
    """
    if count() == 1:
        return [value]
    client: Any = global_state.client
    folder = f"emgjax/{next(_exchanges)}"
    client.key_value_set(f"{folder}/{jax.process_index():06d}", json.dumps(value))
    while len(posted := client.key_value_dir_get(folder)) < count():
        for _, message in client.key_value_dir_get(_FAILURES):
            raise InputError(message) if message else PreemptedError
        time.sleep(_POLL_SECONDS)
    return [json.loads(text) for _, text in sorted(posted)]


def agree(flag: bool) -> bool:
    """Whether any process has the flag set. This is for processes that step together."""
    return flag if count() == 1 else bool(multihost_utils.process_allgather(np.bool_(flag)).any())


def report_failure(message: str | None) -> None:
    """Ends the others' waiting. None stands for an interruption."""
    if count() > 1:
        client: Any = global_state.client
        text = "" if message is None else f"Process {jax.process_index()} failed: {message}"
        client.key_value_set(f"{_FAILURES}/{jax.process_index()}", text)


@contextlib.contextmanager
def first_before_the_others() -> Iterator[None]:
    if not is_first():
        gather()
    yield
    if is_first():
        gather()
