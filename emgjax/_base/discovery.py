"""Imports plug-ins: those of installed packages, and those that the user names.

Nothing that is stored decides what is imported here.
"""

import functools
import hashlib
import importlib
import importlib.metadata
import inspect
import os
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from emgjax._base import console
from emgjax._base.errors import InputError

GROUP = "emgjax.plugins"
VARIABLE = "EMGJAX_PLUGINS"

requested: list[str] = []  # files and modules that `discover` is yet to import
_busy = False


class Origin(NamedTuple):
    """Where a plug-in was registered. All fields are empty for one from a notebook."""

    package: str = ""  # to install, if an entry point leads to it
    file: str = ""
    digest: str = ""

    @classmethod
    def of(cls, module: Mapping[str, Any]) -> "Origin":
        """The origin of the module with these globals."""
        path, top = Path(module.get("__file__") or ""), module.get("__name__", "").partition(".")[0]
        if not path.is_file():
            return cls()
        points = [one for one in _entry_points() if one.module.partition(".")[0] == top]
        digest = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        return cls(_package(points[0]) if points else "", str(path.resolve()), digest)

    @property
    def remedy(self) -> str:
        if self.package:
            return f"Install the package {self.package}"
        ways = "pass it with --plugin=FILE or, in Python, to emgjax.plugins.load"
        if self.file:
            return f"It came from {self.file}. If you trust that file, {ways}"
        return f"Put the code that registers it in a file, and {ways}"


def discover() -> None:
    """Imports the installed and the requested plug-ins, when a name is first looked up.

    That is after a job's processes have joined, which an array made on import would prevent.
    """
    global _busy
    if _busy:  # a plug-in may look names up too
        return
    _busy = True
    try:
        _load_installed()
        while requested:
            load(requested.pop(0))
    finally:
        _busy = False


def load(plugin: str | os.PathLike[str]) -> None:
    """Imports a plug-in, as `--plugin` does on the command line.

    Args:
        plugin: A file that ends in `.py`, or the name of a module.

    Example:
        >>> plugins.load("missing.py")
        Traceback (most recent call last):
        emgjax._base.errors.InputError: The plug-in missing.py does not exist. Check its path.
    """
    name = os.fspath(plugin)
    path = Path(name).expanduser()
    if name.endswith(".py") and not path.is_file():
        raise InputError(f"The plug-in {name} does not exist. Check its path.")
    try:
        _run(path.resolve()) if name.endswith(".py") else importlib.import_module(name)
    except Exception as error:  # it is the user's own code
        raise InputError(
            f"The plug-in {name} cannot be imported ({_cause(error, path.resolve())}). "
            "Mend it, or name another .py file or installed module."
        ) from error


@functools.cache
def _load_installed() -> None:
    """Imports the entry points. A broken package gets a note, and stops nothing."""
    requested[:0] = filter(None, os.environ.get(VARIABLE, "").split(os.pathsep))
    for point in _entry_points():
        try:
            if inspect.isfunction(loaded := point.load()):
                loaded()
        except Exception as error:
            console.say(
                f"Note: the plug-in {point.module} cannot be imported ({_cause(error)}). "
                f"Upgrade or uninstall the package {_package(point)}."
            )


@functools.cache
def _entry_points() -> list[importlib.metadata.EntryPoint]:
    return sorted(importlib.metadata.entry_points(group=GROUP), key=lambda point: point.value)


def _package(point: importlib.metadata.EntryPoint) -> str:
    return point.dist.name if point.dist else point.module


def _run(path: Path) -> None:
    """Executes a file as a module that, like a script, can import the files beside it."""
    module = types.ModuleType(f"emgjax_plugin_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(path.read_bytes(), path, "exec"), vars(module))


def _cause(error: Exception, path: Path | None = None) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{''.join(lines[-1:])}{kind}{error}".removesuffix(".")
