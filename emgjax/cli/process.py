"""Settings for a process that runs one command. A library must not make them for its caller."""

import atexit
import contextlib
import gc
import os
import sys
from pathlib import Path

_TUNABLES = "GLIBC_TUNABLES"
_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")
_LONG_COMMANDS = ("train", "demo", "reproduce", "evaluate", "calibrate", "sample")


def start() -> None:
    is_long = any(word in _LONG_COMMANDS for word in sys.argv[1:2])
    if is_long and "jax" not in sys.modules and (wanted := with_huge_pages()):
        with contextlib.suppress(OSError):
            os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | wanted)
    gc.set_threshold(50_000)  # importing and tracing make many objects, and hardly any garbage
    atexit.register(gc.freeze)  # or the last collections take a second
    from emgjax.cli import main

    main()


def with_huge_pages() -> dict[str, str]:
    """The environment in which glibc asks for huge pages, if Linux gives them only on request.

    XLA maps a large step's temporaries anew for every call, and small pages then fault by the
    thousand. glibc reads the variable only when a process starts.
    """
    with contextlib.suppress(OSError):
        if _TUNABLES not in os.environ and "[madvise]" in _HUGE_PAGES.read_text(encoding="ascii"):
            return {_TUNABLES: "glibc.malloc.hugetlb=1"}
    return {}
