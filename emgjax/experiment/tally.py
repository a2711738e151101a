"""Turns predictions into the rows of results.csv, and keeps what the report draws of them."""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

from ml_collections import ConfigDict

from emgjax.data.loader import Loader
from emgjax.engine import hosts
from emgjax.evaluation import regression, results, traces
from emgjax.evaluation.results import Predictions, Row
from emgjax.signal.windows import to_samples


class Tally:
    """`classes` are the gestures' numbers in the predictions, by default the loader's."""

    def __init__(self, config: ConfigDict, loader: Loader, classes: Sequence[int] = ()) -> None:
        self.rows: list[Row] = []
        self.confusions: dict[Any, collections.Counter[Any]] = collections.defaultdict(
            collections.Counter
        )
        self._classes, self._names = classes or loader.gestures, loader.target_names
        self._by_target: list[Row] = []
        self._shown: traces.Shown | None = None
        if self._names:
            step = to_samples(config.task.step_ms, loader.layout.rate_hz)
            self._times_ms = 1000 * step / loader.layout.rate_hz, config.regression.smooth_ms

    def add(self, key: Row, made: Predictions | regression.Estimates, is_main: bool = True) -> None:
        if isinstance(made, Predictions):
            self.rows.append(results.row_of(key, results.scores(made, self._classes)))
            pairs = zip(made.gesture.tolist(), made.predicted.tolist(), strict=True)
            self.confusions[key["variant"], key["shots"]].update(pairs)
            return
        each = regression.by_target(made, self._names, *self._times_ms)
        self.rows.append(results.row_of(key, regression.scores(made, each)))
        self._by_target += [key | row for row in each]
        if is_main and (not self._shown or key["shots"] > self._shown.key["shots"]):
            self._shown = traces.Shown(key, made)

    def gather(self, variants: Sequence[str]) -> None:
        """Adds the shares of a job's other processes, and sorts all with the variants so."""
        counted = [
            {"variant": variant, "shots": shots, "pair": pair, "count": count}
            for (variant, shots), pairs in self.confusions.items()
            for pair, count in pairs.items()
        ]
        shares = zip(*hosts.gather([self.rows, self._by_target, counted]), strict=True)
        self.rows, self._by_target, counted = (
            results.in_order(
                sorted(itertools.chain(*some), key=lambda x: variants.index(x["variant"]))
            )
            for some in shares
        )
        self.confusions.clear()
        for one in counted:
            self.confusions[one["variant"], one["shots"]][tuple(one["pair"])] += one["count"]

    @property
    def tables(self) -> dict[str, list[Row]]:
        """The rows of each file."""
        return {"results.csv": self.rows} | (
            {regression.FILE: self._by_target} if self._names else {}
        )

    def traces(self) -> str:
        """Returns a regressor's section of the report."""
        return traces.section(self._by_target, self._shown, *self._times_ms) if self._names else ""
