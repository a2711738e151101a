"""Prints the tables of docs/adaptation.md on what adapting without labels can cost.

python -m benchmarks.safe_adaptation [losses] [daily_activity]

It shares the leaderboard's workdirs, and trains those that are missing. EMGJAX_TEST_DATA names the
folder with the data sets.
"""

import io
import itertools
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import emgjax
from benchmarks import timing
from benchmarks.adaptation import TASKS, row, workdir
from benchmarks.leaderboard import records, workdirs
from emgjax.data.host_windows import window_blocks
from emgjax.model import closed_form
from emgjax.online.learner import Learner

_FEW = (0, 2, 4, 6), (0, 1, 2, 3)
_LOSS = 3  # points
_WEARERS, _ACTIVITIES = range(11), ("other", "phone", "type", "walk", "write")


def _folder(name: str) -> Path:
    return workdirs.FOLDER / records.code() / name


def _workdirs() -> Iterator[tuple[str, Path]]:
    yield from ((f"`{task}`", workdir(task)) for task in TASKS)
    for task, channels in itertools.product(("kanoga_crossday", "myo_crossuser"), _FEW):
        changes = {"task.channels": channels, "protocol.shots": (0, 2)}
        config = emgjax.load_config(f"recommended:{task}:cpu", changes)
        path = workdirs.trained(config, _folder(f"{task}-{channels[-1]}"))
        yield f"`{task}`, channels {', '.join(map(str, channels))}", path


def losses() -> None:
    """After two trials' worth of use, with the mean over the seeds for each session."""
    for name, path in _workdirs():
        keys = ["variant", "shots", "subject", "session"]
        scores = 100 * pd.read_csv(path / "results.csv").groupby(keys).accuracy.mean()
        before, after = scores["recommended", 0], scores["recommended_unlabelled", 2]
        gains = after - before
        lost = f"{(gains < -_LOSS).sum()} of {len(gains)}"
        row(
            name,
            before.mean(),
            after.mean(),
            lost,
            gains.min(),
            gains.groupby("subject").mean().min(),
        )


def daily_activity() -> None:
    """Each of CIIL's wearers gets the five activities, each from another of the six people."""
    changes = {"task.options.rate_hz": 200.0, "task.sessions": (1,), "with_lda": False}
    changes |= {"protocol.across": "trials", "adaptation.geometry": "ring"}
    config = emgjax.load_config("own", changes | {"protocol.test_repetitions": (3, 4)})
    if not ((path := _folder("ciil")) / "report.html").exists():
        emgjax.train(config, path, source=timing.recordings("ciil"))
    changed = []
    with zipfile.ZipFile(next(timing.recordings("daily_activity").glob("*.zip"))) as archive:
        for wearer, (n, activity) in itertools.product(_WEARERS, enumerate(_ACTIVITIES)):
            content = archive.read(f"S{(wearer + n) % 6 + 1}/{activity}.csv")
            model = emgjax.load(path, variant="recommended", subject=wearer)
            raw = np.loadtxt(io.BytesIO(content), delimiter=",")
            signal = model.preprocessing.apply(raw, model.rate_hz)
            use = list(window_blocks([signal], model.grid.width, model.grid.step))
            learner = Learner(model)
            for window in itertools.chain.from_iterable(use):
                learner.add(window)
            learner.settle()
            found = closed_form.unlabelled(model.network, [use], model.grid.step_ms), learner.found
            changed.append([one.head is not None for one in found])
    row("Recordings, and changed by calibrate and by a stream", len(changed), *np.sum(changed, 0))


if __name__ == "__main__":
    for table in (losses, daily_activity):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            print(f"\n{table.__name__}", flush=True)
            table()
