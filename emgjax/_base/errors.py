"""The exceptions that stand for a user's mistake, and for being told to stop."""

import difflib
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class InputError(Exception):
    """A file, setting or folder that emgjax cannot use. The message gives cause and remedy."""


class PreemptedError(KeyboardInterrupt):
    """The job was told to end. Like Ctrl-C, it makes the runs under way save first."""


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a device ran out of memory. JAX has no exception of its own for that."""
    text = str(error).lower() if isinstance(error, RuntimeError | ValueError) else ""
    return "resource_exhausted" in text or "out of memory" in text


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the `known`, with the closest as a hint."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")


def look_up(kind: str, name: str, table: Mapping[str, T]) -> T:
    if name not in table:
        raise unknown(kind, name, table)
    return table[name]
