"""Run by a released emgjax: stores each kind of output, and writes down what it made of them.

Usage: python store.py FOLDER..., where each FOLDER/request.json says what to train.
"""

import atexit
import gc
import json
import shutil
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import emgjax
from emgjax.configs import BUDGETS
from emgjax.configs.tasks import TASKS
from emgjax.training.checkpoints import Checkpoints


def defaults(methods):
    names = (f"{m}:{task}:{budget}" for m in methods for task in TASKS for budget in BUDGETS)
    return {name: emgjax.load_config(name).to_dict() for name in names}


def train(folder, request):
    """Also keeps the workdir as a kill would have left it, in the middle of one stage."""
    config = emgjax.load_config(request["config"], request["flags"])
    save, killed_in = Checkpoints.save_progress, request.get("killed_in")

    def save_and_copy(self, carry, step, history):
        if self.folder.parent.name == killed_in and step == 2:
            save(self, carry, step, history)
            shutil.copytree(folder / "run", folder / "killed")

    if killed_in:
        config.engine.checkpoint_seconds = 0.0
        Checkpoints.save_progress = save_and_copy
    emgjax.train(config, folder / "run", source=request.get("source"), data_dir=folder / "data")
    Checkpoints.save_progress = save


def use(folder, request):
    run, decided = folder / "run", {}
    emgjax.calibrate(
        run, folder / "day2", folder / "calibrated", data_dir=folder / "data", **request["reading"]
    )
    for name in ("run", "calibrated"):
        decisions = emgjax.predict(folder / name, folder / "emg.npy")
        decided[name] = [(one.gesture, one.confidence) for one in decisions]
    for name in request["exports"]:
        emgjax.export(run, folder / name, samples=len(np.load(folder / "emg.npy")))
    for name in request["samples"]:
        emgjax.sample(run, 30, folder / name, data_dir=folder / "data")
    if request["config"].startswith("virtual_imu"):
        emgjax.virtual_imu(run, folder / "emg.npy", folder / "imu.csv")
    return decided


def answer(folder, request):
    if "defaults" in request:
        return defaults(request["defaults"])
    train(folder, request)
    return use(folder, request) if "reading" in request else None


if __name__ == "__main__":
    gc.set_threshold(50_000)  # for speed, as today's command line does
    atexit.register(gc.freeze)
    Figure.savefig = lambda *_, **__: None  # a report's pictures, which nothing reads back
    for folder in map(Path, sys.argv[1:]):
        found = answer(folder, json.loads((folder / "request.json").read_text()))
        (folder / "answer.json").write_text(json.dumps({"code": emgjax.__file__, "answer": found}))
