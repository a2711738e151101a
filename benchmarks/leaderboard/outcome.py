"""What a finished workdir says."""

import csv
import dataclasses
import functools
import statistics
from pathlib import Path
from typing import Any

from benchmarks.leaderboard.entries import Entry
from emgjax.evaluation import episodes, results
from emgjax.evaluation.results import Row, Summary
from emgjax.experiment.workdir import Workdir
from emgjax.training.checkpoints import Checkpoints


@dataclasses.dataclass(frozen=True)
class Outcome:
    entry: Entry
    path: Path

    @functools.cached_property
    def rows(self) -> list[Row]:
        return results.read_csv(self.path / "results.csv")

    @functools.cached_property
    def summaries(self) -> dict[tuple[str, int], Summary]:
        return {(one.variant, one.shots): one for one in results.summarise(self.rows)}

    @functools.cached_property
    def episodes(self) -> list[Row]:
        path = self.path / "episodes.csv"
        return episodes.summarise(episodes.read_csv(path)) if path.exists() else []

    @property
    def manifest(self) -> dict[str, Any]:
        return Workdir(self.path).read("models.json")

    def percent(self, variant: str, shots: int = 0, metric: str = "accuracy") -> float:
        return 100 * self.summaries[variant, shots].means[metric]

    def first_seed(self, shots: int) -> float:
        own = (self.entry.method, shots, 0)
        rows = [row for row in self.rows if (row["variant"], row["shots"], row["seed"]) == own]
        return 100 * statistics.fmean(row["accuracy"] for row in rows)

    def episode(self, sampling: str, variant: str = "emg_adapt", shots: int = 5) -> float:
        key = (sampling, variant, shots)
        (row,) = (r for r in self.episodes if (r["sampling"], r["variant"], r["shots"]) == key)
        return 100 * row["accuracy"]

    def correlation(self, variant: str) -> float:
        with (self.path / "motion.csv").open(encoding="utf-8") as file:
            rows = [row for row in csv.DictReader(file) if row["variant"] == variant]
        return statistics.fmean(float(row["correlation"]) for row in rows)

    @property
    def seconds(self) -> float:
        """Of all stages, for one subject and seed."""
        total = sum(Checkpoints(run).seconds for run in self.path.glob("checkpoints/*/*"))
        return total / len({(row["subject"], row["seed"]) for row in self.rows})

    def slowest(self, calibrated: bool) -> float:
        """The longest that one model of the main variant took."""
        own = [one for one in self.manifest["models"] if one["variant"] == self.entry.method]
        times = [one["seconds"] for one in own if any(t[2] for t in one["targets"]) == calibrated]
        return max(times, default=0.0)
