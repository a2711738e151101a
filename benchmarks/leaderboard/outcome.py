"""What a finished workdir says."""

import collections
import dataclasses
import functools
import statistics
from pathlib import Path
from typing import Any

from benchmarks.leaderboard import conditions
from benchmarks.leaderboard.entries import Entry
from emgjax.evaluation import measures, results
from emgjax.evaluation.results import Row, Summary
from emgjax.experiment.workdir import Workdir
from emgjax.methods.emg_adapt import figures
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
        return figures.summarise(measures.read_csv(self.path / "episodes.csv"))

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

    def mean(self, table: str, variant: str, column: str) -> float:
        """Over the runs, from quality.csv or motion.csv."""
        return measures.means(measures.read_csv(self.path / f"{table}.csv"))[variant][column]

    def gain(self, variant: str, control: str, shots: int = 0) -> str:
        """In points, with the standard error over seeds, which all share the test trials."""
        by_seed = collections.defaultdict(list)
        for row in self.rows:
            if row["shots"] == shots:
                by_seed[row["variant"], row["seed"]].append(100 * row["accuracy"])
        gains = [
            statistics.fmean(own) - statistics.fmean(by_seed[control, seed])
            for (name, seed), own in by_seed.items()
            if name == variant
        ]
        gain = self.percent(variant, shots) - self.percent(control, shots)
        error = f" ± {statistics.stdev(gains) / len(gains) ** 0.5:.1f}" if gains[1:] else ""
        return f"{round(gain, 1) + 0.0:+.1f}{error}"

    @functools.cached_property
    def conditions(self) -> dict[str, list[float]]:
        return conditions.measure(self.path)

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
