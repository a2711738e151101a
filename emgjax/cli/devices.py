"""The flags for devices and processes."""

import contextlib
from collections.abc import Iterator
from typing import Any

from absl import flags

from emgjax._base.errors import InputError
from emgjax.cli.supervisor import Supervisor


def define_engine(values: flags.FlagValues) -> None:
    text = "RUNSxBATCH devices, such as 4x2. Default: auto"
    flags.DEFINE_string("mesh", None, text, flag_values=values)
    text = "Train with activations in bfloat16. Default: if the device has it; --nobfloat16: never"
    flags.DEFINE_bool("bfloat16", None, text, flag_values=values)


def engine(values: flags.FlagValues) -> dict[str, Any]:
    """The flags of `define_engine` that were given, as config overrides."""
    given = {f"engine.{name}": values[name].value for name in ("mesh", "bfloat16")}
    return {key: value for key, value in given.items() if value is not None}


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
    with Supervisor(several=bool(address)) as supervisor:
        import jax

        from emgjax._base import backend
        from emgjax.engine import hosts

        backend.keep_cpu()
        if address:
            hosts.join(address, count, number)
        jax.devices()
        supervisor.joined(hosts)
        yield hosts.is_first()
