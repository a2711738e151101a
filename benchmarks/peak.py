"""The peak memory of an emgjax command."""

import os
import subprocess
import sys
from typing import IO


def megabytes(*arguments: str, log: IO[str] | None = None) -> float:
    job = subprocess.Popen(
        [sys.executable, "-m", "emgjax", *arguments], stdout=subprocess.DEVNULL, stderr=log
    )
    _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise SystemExit(f"`emgjax {arguments[0]}` failed.")
    return usage.ru_maxrss / 1000
