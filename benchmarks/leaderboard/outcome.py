"""The figures in an experiment's record."""

import dataclasses
import functools
import statistics
from typing import Any

from benchmarks.leaderboard.entries import Entry
from benchmarks.leaderboard.records import Record


@dataclasses.dataclass(frozen=True)
class Outcome:
    entry: Entry
    record: Record

    @functools.cached_property
    def scores(self) -> dict[tuple[str, int], Record]:
        return {(one["variant"], one["shots"]): one for one in self.record["scores"]}

    @property
    def variants(self) -> list[str]:
        return list(dict.fromkeys(variant for variant, _ in self.scores))

    @property
    def cost(self) -> list[str]:
        """The experiment's seconds, and the GFLOP/s of the machine that took them."""
        seconds = self.record["seconds"]
        return [f"{seconds:.{1 if seconds < 10 else 0}f}", str(self.record["gflops"])]

    def percent(self, variant: str, shots: int = 0, metric: str = "accuracy") -> float:
        return 100 * self.scores[variant, shots][metric]

    def first_seed(self, shots: int = 0, variant: str = "") -> float:
        return 100 * self.scores[variant or self.entry.method, shots]["seeds"]["0"]

    def episode(self, sampling: str, variant: str = "emg_adapt", shots: int = 5) -> float:
        return (
            100 * self._row("episodes", sampling=sampling, variant=variant, shots=shots)["accuracy"]
        )

    def mean(self, table: str, variant: str, column: str) -> float:
        """A column's mean over the runs, from quality.csv or motion.csv."""
        return self._row(table, variant=variant)[column]

    def gain(self, variant: str, control: str, shots: int = 0) -> str:
        """The gain in points, with its standard error over seeds, which share the test trials."""
        ours, theirs = (self.scores[name, shots]["seeds"] for name in (variant, control))
        gains = [100 * (ours[seed] - theirs[seed]) for seed in ours]
        gain = self.percent(variant, shots) - self.percent(control, shots)
        error = f" ± {statistics.stdev(gains) / len(gains) ** 0.5:.1f}" if gains[1:] else ""
        return f"{round(gain, 1) + 0.0:+.1f}{error}"

    def _row(self, table: str, **wanted: Any) -> Record:
        (row,) = (one for one in self.record[table] if wanted.items() <= one.items())
        return row
