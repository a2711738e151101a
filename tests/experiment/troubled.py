"""Runs emgjax, in which process 1 meets trouble at one moment and then hangs there.

Usage: python troubled.py MOMENT TROUBLE COMMAND FLAG...
"""

import gc
import importlib
import os
import signal
import sys
import time
from pathlib import Path

from emgjax import InputError, cli

MOMENTS = {
    "joining": "engine.hosts:join",
    "loading": "data.records.dataset:Dataset.emg",
    "compiling": "engine.compiled:Compiled.compile",
    "stepping": "engine.loop:_Wave._end_epoch",
    "testing": "evaluation.results:scores",
}
ERRORS = {"mistake": InputError("Its disk is gone."), "bug": ZeroDivisionError("by nothing")}


def main(moment, trouble, *arguments):
    module, _, path = MOMENTS[moment].partition(":")
    *classes, name = path.split(".")
    owner = importlib.import_module(f"emgjax.{module}")
    owner = getattr(owner, classes[0]) if classes else owner
    usual, under_way = getattr(owner, name), Path(os.environ["UNDER_WAY"])

    def troubled(*given):
        while moment not in ("joining", "testing") and not under_way.exists():
            time.sleep(0.02)
        if trouble in ERRORS:
            raise ERRORS[trouble]
        os.kill(os.getpid(), getattr(signal, trouble))
        return usual(*given) if moment in ("joining", "stepping") else time.sleep(3600)

    if "--process_id=1" in arguments:
        setattr(owner, name, troubled)
    else:
        from emgjax.engine.jobs import Job

        record = Job.record
        Job.record = lambda *given: record(*given) or under_way.touch()
    cli.main(arguments)


if __name__ == "__main__":
    gc.set_threshold(50_000)  # for speed, as the command line does
    main(*sys.argv[1:])
