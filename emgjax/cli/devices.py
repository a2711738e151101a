"""The flags for devices and processes, and how a job ends when it is told to."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any

from absl import flags

from emgjax.errors import InputError, PreemptedError


def define(values: flags.FlagValues) -> None:
    text = "HOST:PORT of process 0, for a job of several. `auto` asks Slurm or the TPU VM."
    flags.DEFINE_string("coordinator", None, text, flag_values=values)
    text = "How many processes the job has."
    flags.DEFINE_integer("num_processes", None, text, lower_bound=1, flag_values=values)
    text = "This one's number, from 0."
    flags.DEFINE_integer("process_id", None, text, lower_bound=0, flag_values=values)


@contextlib.contextmanager
def job(values: flags.FlagValues) -> Iterator[bool]:
    """Joins the other processes. Gives whether this is the first, which prints the results."""
    address, count, number = values.coordinator, values.num_processes, values.process_id
    given = [one is not None for one in (address, count, number)]
    whole = all(given) and address.rpartition(":")[2].isdecimal() and number < count
    if address != "auto" and any(given) and not whole:
        raise InputError(
            "A job of several processes needs --coordinator=HOST:PORT, --num_processes, and a "
            "--process_id below that."
        )
    from emgjax.training import hosts

    if address:
        hosts.join(address, count, number)
    before = {one: signal.signal(one, _preempt) for one in (signal.SIGTERM, signal.SIGUSR1)}
    try:
        yield hosts.is_first()
    except BaseException as error:
        hosts.report_failure(str(error) if isinstance(error, Exception) else None)
        raise
    finally:
        for one, handler in before.items():
            signal.signal(one, handler)


def _preempt(number: int, frame: Any) -> None:
    for one in (signal.SIGTERM, signal.SIGUSR1):  # a second signal must not cut the saving short
        signal.signal(one, signal.SIG_IGN)
    raise PreemptedError
