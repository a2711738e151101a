"""The figures of a finished job. One that it lacks is NaN."""

import dataclasses
import functools
import math
import statistics
from collections.abc import Iterable
from typing import Any

from emgjax.engine.checkpoints import Checkpoints
from emgjax.evaluation import measures, results
from emgjax.evaluation.results import Row
from emgjax.experiment.workdir import Workdir

RECORD = "job.json"  # is written last


@dataclasses.dataclass(frozen=True)
class Outcome:
    folder: Workdir

    @functools.cached_property
    def rows(self) -> list[Row]:
        return results.read_csv(self.folder.path / "results.csv")

    @functools.cached_property
    def record(self) -> dict[str, Any]:
        return self.folder.read(RECORD)

    def percent(
        self, variant: str, metric: str = "accuracy", shots: int = 0, **which: Any
    ) -> float:
        return 100 * _mean(self.rows, metric, variant=variant, shots=shots, **which)

    def mean(self, table: str, variant: str, column: str, **which: Any) -> float:
        """From a measure's file, such as quality.csv."""
        rows = measures.read_csv(self.folder.path / f"{table}.csv")
        return _mean(rows, column, variant=variant, **which)

    def model_seconds(self, variant: str, shots: int = 0, **which: Any) -> float:
        """For one model: all its stages or, with `shots`, those of its calibration."""
        models = self.folder.read("models.json")["models"]
        own = (one for one in models if any(target[2] == shots for target in one["targets"]))
        return _mean(own, "seconds", variant=variant, **which)

    def stage_seconds(self, stage: str) -> float:
        """For one run."""
        runs = (self.folder.path / "checkpoints" / stage).glob("*/seconds")
        return _mean(({"seconds": Checkpoints(one.parent).seconds} for one in runs), "seconds")

    def generator(self, variant: str, cost: str) -> float:
        return self.record.get("generators", {}).get(variant, {}).get(cost, math.nan)

    def megabytes(self, stage: str) -> float:
        return self.record["bytes"].get(stage, math.nan) / 1e6


def _mean(rows: Iterable[Row], column: str, **wanted: Any) -> float:
    values = [row[column] for row in rows if wanted.items() <= row.items() and column in row]
    return statistics.fmean(values) if values else math.nan
