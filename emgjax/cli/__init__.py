"""The `emgjax` command. Each command's file has `define(flags)` and `run(flags, arguments)`.

Those files import the rest of the package only inside `run`, so that help comes at once.
"""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType

from absl import flags

from emgjax._base import discovery
from emgjax._base.errors import InputError, unknown
from emgjax.cli.supervisor import Ending

_COMMANDS = (
    *("demo", "list", "inspect", "record", "prepare"),
    *("train", "reproduce", "evaluate", "sample", "compare"),
    *("calibrate", "predict", "stream", "export"),
)
_HELP = {"-h", "--help", "-help", "help"}


def main(argv: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        sys.stdout.reconfigure(errors="backslashreplace")  # a locale may lack the users' letters
    try:
        _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except BrokenPipeError:  # whoever read the output has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)
    except (InputError, OSError, KeyboardInterrupt) as error:
        (ending := Ending.of(error)).say()
        sys.exit(ending.status)


def _dispatch(argv: list[str]) -> None:
    if not argv or argv[0] in _HELP:
        print("Hand gesture recognition from surface EMG.\n\nUsage: emgjax COMMAND [--help]\n")
        for name in _COMMANDS:
            print(f"  {name:<10}{(_command(name).__doc__ or '').splitlines()[0]}")
        return
    command, values = _command(argv[0]), flags.FlagValues()
    values.set_gnu_getopt()
    command.define(values)
    text = "A .py file or a module with your own methods, models or data sets"
    flags.DEFINE_multi_string("plugin", [], text, flag_values=values)
    if _HELP.intersection(argv[1:]):
        print(command.__doc__)
        for name in values:
            default = f" Default: {values[name].default}" if values[name].default else ""
            print(f"  --{name:<16}{values[name].help}{default}")
        return
    try:
        arguments = values(getattr(command, "completed", list)(argv), known_only=True)[1:]
    except flags.Error as error:
        raise InputError(f"{error} See `emgjax {argv[0]} --help`.") from None
    accepts = getattr(command, "accepts", lambda argument: False)
    for argument in arguments:
        if not accepts(argument):
            raise InputError(
                f"`{argv[0]}` does not take {argument}. See `emgjax {argv[0]} --help`."
            )
    discovery.requested[:] = values.plugin
    command.run(values, arguments)


def _command(name: str) -> ModuleType:
    if name not in _COMMANDS:
        raise unknown("command", name, _COMMANDS)
    module = "catalogue" if name == "list" else name  # which would shadow the built-in here
    return importlib.import_module(f"emgjax.cli.{module}")
