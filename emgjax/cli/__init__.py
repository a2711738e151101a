"""The `emgjax` command.

A command imports the rest of the package only when it runs, so that help comes at once.
"""

import io
import os
import signal
import sys
from collections.abc import Sequence

from emgjax._base.errors import InputError, look_up
from emgjax.cli import experiments, models, recordings
from emgjax.cli.supervisor import Ending

COMMANDS = {
    "demo": experiments.demo,
    "list": experiments.catalogue,
    "inspect": recordings.inspect,
    "record": recordings.record,
    "prepare": recordings.prepare,
    "train": experiments.train,
    "reproduce": experiments.reproduce,
    "pretrain": experiments.pretrain,
    "evaluate": experiments.evaluate,
    "sample": experiments.sample,
    "compare": experiments.compare,
    "calibrate": models.calibrate,
    "predict": models.predict,
    "stream": models.stream,
    "export": models.export,
}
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
        for name, command in COMMANDS.items():
            print(f"  {name:<10}{command.usage.splitlines()[0]}")
        return
    command = look_up("command", argv[0], COMMANDS)
    if _HELP.intersection(argv[1:]):
        command.print_help()
    else:
        command.run(recordings.with_plot_file(argv) if argv[0] == "inspect" else argv)
