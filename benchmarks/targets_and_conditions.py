"""Prints the tables of docs/regression.md and docs/conditions.md, for all tasks or those named.

python -m benchmarks.targets_and_conditions [db5_glove ...]

LibEMG's pipeline is picked on the validation trials: for regression, on those of two subjects.
"""

import itertools
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import emgjax
from benchmarks import timing
from benchmarks.leaderboard import records, workdirs
from emgjax.evaluation import pages
from emgjax.evaluation.results import read_csv, summarise
from emgjax.evaluation.statistics import half_interval

TASKS = ("db5_glove", "db1_glove", "ciil_shift", "disco_position")
_FEATURES = ("HTD", "LS4", "TDPSD")
_REGRESSORS, _CLASSIFIERS = ("LR", "RF", "MLP"), ("LDA", "RF")


def ours(task: str) -> list[tuple[str, ...]]:
    lines = []
    for method, seeds in {"recommended": (0, 1, 2), "supervised": (0,), "lda": (0,)}.items():
        config = emgjax.load_config(f"{method}:{task}:cpu", {"seeds": seeds})
        folder = workdirs.trained(config, workdirs.FOLDER / records.code() / f"{method}-{task}")
        for one in summarise(read_csv(folder / "results.csv")):
            if one.variant != "calibration_only" or method == "recommended":
                scores = (pages.score(x, one.metric) for x in (one.means[one.metric], one.interval))
                lines.append((one.variant, str(one.shots), *scores))
        if (path := folder / "targets.csv").exists():
            print(method, pd.read_csv(path).filter(regex="r2|lag|jitter").mean().round(3).to_dict())
    return lines


def libemg(task: str, pipelines: list[Any], tune: bool, most: int | None = None) -> pd.DataFrame:
    """Returns each subject's score under each pipeline, without calibration."""
    source = timing.recordings(emgjax.load_config(f"lda:{task}").task.dataset)
    settings = {"protocol.tune": tune, "protocol.shots": 0, "protocol.in_turns": False}
    scores = {}
    for fold in emgjax.load_folds(task, source=source, settings=settings)[:most]:
        with tempfile.TemporaryDirectory() as folder:
            for number, (x, y, _) in enumerate([fold.train, *(one.test for one in fold.targets)]):
                np.savez(Path(folder) / f"{number}.npz", *(x if isinstance(x, list) else [x]), y=y)
            scores[fold.name] = timing.libemg("fitted", folder, json.dumps(pipelines))
    return pd.DataFrame(scores, list(map(", ".join, pipelines))).T


def theirs(task: str) -> list[tuple[str, ...]]:
    regresses = "regression" in emgjax.load_config(f"lda:{task}")
    every = list(itertools.product(_FEATURES, _REGRESSORS if regresses else _CLASSIFIERS))
    tried = libemg(task, every, True, 2 if regresses else None).mean()
    print("LibEMG on validation trials:", tried.round(3).to_dict())
    tested = libemg(task, [every[tried.argmax()]] if regresses else every, False)
    picks = {"picked on validation": tried.idxmax(), "best on test": tested.mean().idxmax()}
    metric = "r2" if regresses else "accuracy"
    return [
        (f"LibEMG, {how}: {name}", "0", *(pages.score(x, metric) for x in scores))
        for how, name in list(picks.items())[: 2 - regresses]
        for scores in [(tested[name].mean(), half_interval(tested[name].to_numpy()))]
    ]


if __name__ == "__main__":
    for name in sys.argv[1:] or TASKS:
        table = [(name, "shots", "score", "95% ±"), *ours(name), *theirs(name)]
        print(pages.aligned(table, text_columns=1), end="\n\n", flush=True)
