"""Reads the figures of a finished job from its workdir."""

import functools
import math
from typing import Any

import jax
import pandas as pd

from emgjax.engine import storage
from emgjax.engine.checkpoints import Checkpoints
from emgjax.evaluation import measures, results
from emgjax.evaluation.results import Row
from emgjax.experiment.workdir import Workdir

RECORD = "job.json"  # is written last, and so marks a job as finished
_NETWORKS = ("generator", "autoencoder")
_TICK_SECONDS = 1e-3  # to which a stage's time is rounded


class Outcome:
    """The figures of a finished job. One that it lacks is NaN."""

    def __init__(self, folder: Workdir) -> None:
        self.folder, self.record = folder, folder.read(RECORD)
        self.rows = results.read_csv(folder.path / "results.csv")
        self._means = functools.cache(self._read_means)

    def _read_means(self, table: str, **where: Any) -> dict[str, dict[str, float]]:
        path = self.folder.path / f"{table}.csv"
        rows = self.rows if table == "results" else measures.read_csv(path)
        return measures.means([row for row in rows if where.items() <= row.items()])

    def mean(self, table: str, variant: str, column: str, **where: Any) -> float:
        """The mean of a column of `table`.csv, over the variant's rows that match `where`."""
        return self._means(table, **where).get(variant, {}).get(column, math.nan)

    def percent(
        self, variant: str, metric: str = "accuracy", shots: int = 0, **where: Any
    ) -> float:
        return 100 * self.mean("results", variant, metric, shots=shots, **where)

    def model_seconds(self, variant: str, shots: int = 0, **where: Any) -> float:
        """The mean time of all a model's stages or, with `shots`, of its calibration."""
        models = [
            model
            for model in self.folder.read("models.json")["models"]
            if where.items() <= model.items() and shots in (t[2] for t in model["targets"])
        ]
        return measures.means(models).get(variant, {}).get("seconds", math.nan)

    def stage_seconds(self, stage: str) -> float:
        """The mean time of a stage's runs."""
        runs = (self.folder.path / "checkpoints" / stage).glob("*/seconds")
        return float(pd.Series([Checkpoints(run.parent).seconds for run in runs]).mean())

    def megabytes(self, stage: str) -> float:
        return self.record["bytes"].get(stage, math.nan) / 1e6

    def generator(self, variant: str, cost: str) -> float:
        """One of the variant's `generator_costs`."""
        return self.record.get("generators", {}).get(variant, {}).get(cost, math.nan)


def generator_costs(folder: Workdir) -> dict[str, Row]:
    """The size and speed of each variant's first generator.

    They are kept in the job's record, since a generated set may take gigabytes to read.
    """

    def seconds(checkpoint: str) -> float:
        return max(Checkpoints((folder.path / checkpoint).parent).seconds, _TICK_SECONDS)

    costs = {}
    for entry in folder.read("models.json")["generators"]:
        if entry["variant"] in costs:
            continue
        parts, windows = entry["parts"], entry["windows"]
        stored = {n: storage.load(folder.path / parts[n]) for n in _NETWORKS if n in parts}
        weights = jax.tree.leaves([one["result"]["params"] for one in stored.values()])
        steps = int(stored["generator"]["history"]["step"][-1])
        costs[entry["variant"]] = {
            "million_parameters": sum(leaf.size for leaf in weights) / 1e6,
            "step_seconds": seconds(parts["generator"]) / steps,
            "windows_per_second": int(folder.result(windows)["count"]) / seconds(windows),
        }
    return costs
