"""Keeps a second job out of a folder."""

import contextlib
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from emgjax._base import console, files, stopping
from emgjax._base.errors import InputError

LOCK_FILE = ".lock"

_RENEWAL_SECONDS = 4.0
_EXPIRY_SECONDS = 20.0
_RACE_SECONDS = 1.0


def locked(folder: Path) -> contextlib.AbstractContextManager[None]:
    return _lease(folder) if files.in_bucket(folder) else _file_lock(folder)


@contextlib.contextmanager
def _file_lock(folder: Path) -> Iterator[None]:
    """A lock that the operating system releases when the process ends."""
    files.make_folder(folder)
    try:
        lock = filelock.FileLock(folder / LOCK_FILE).acquire(blocking=False)
    except filelock.Timeout:
        raise _taken(folder) from None
    with lock:
        yield


@contextlib.contextmanager
def _lease(folder: Path) -> Iterator[None]:
    """A bucket's lock: an object that its holder keeps rewriting, and that expires otherwise."""
    path, holder, over = folder / LOCK_FILE, uuid.uuid4().hex, threading.Event()

    def read() -> str:
        with contextlib.suppress(FileNotFoundError):
            return path.read_text(encoding="utf-8")
        return ""

    def write() -> None:
        files.write(path, f"{holder} {time.time()}".encode())

    def renew() -> None:
        while not over.wait(_RENEWAL_SECONDS):
            with contextlib.suppress(InputError):  # if it lasts, the next checkpoint says so
                write()

    def release() -> None:
        over.set()
        renewing.join()
        path.unlink(missing_ok=True)

    if found := read():
        console.say(f"Watching for {_EXPIRY_SECONDS:g} s whether another job works in {folder}.")
        expiry = time.monotonic() + _EXPIRY_SECONDS
        while (now := read()) and time.monotonic() < expiry:
            if now != found:
                raise _taken(folder)
            time.sleep(_RACE_SECONDS)
    write()
    time.sleep(_RACE_SECONDS)  # of two that start together, the later writer stays
    if not read().startswith(holder):
        raise _taken(folder)
    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    with stopping.afterwards(release):
        yield


def _taken(folder: Path) -> InputError:
    return InputError(f"Another job is working in {folder}. Wait for it, or use another folder.")
