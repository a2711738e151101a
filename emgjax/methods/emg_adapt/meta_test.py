"""The meta-test: learned starts adapt to many N-way K-shot episodes of each tested session."""

import concurrent.futures
import functools
import json
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax._base import backend, console, precision
from emgjax.data import episodes
from emgjax.data.episodes import Pool
from emgjax.data.examples import Examples
from emgjax.data.loader import Size
from emgjax.engine import hosts, storage
from emgjax.engine.compiled import Compiled
from emgjax.methods.emg_adapt.adaptation import Adapter
from emgjax.methods.emg_adapt.learning import features_of
from emgjax.methods.method import Findings, Measure, Row
from emgjax.methods.trained import Entry, Trained

_FEW_SHOTS = 5  # fewer are padded to this, which costs less than a program of their own


def measure(trained: Trained) -> Findings:
    from emgjax.evaluation import pages  # late, as live use needs no plots
    from emgjax.methods.emg_adapt import figures

    if not (learners := trained.manifest["learners"]):
        return Findings([])
    rows = [row for share in hosts.gather(_own_rows(trained, learners)) for row in share]
    if not rows or not hosts.is_first():
        return Findings([])
    rows.sort(key=lambda row: (row["subject"], row["session"]))
    summary, first = figures.summarise(rows), learners[0]
    stored = storage.load(trained.path / first["weights"])
    html = pages.render(
        "meta_test.html",
        __package__,
        summary=summary,
        plot=figures.accuracy_by_shots(summary),
        title=f"{first['variant']}, subject {first['subject']}",
        prototypes=figures.prototype_paths(stored["result"]["probes"], stored["history"]["step"]),
    )
    return Findings(rows, html)


def table(rows: Sequence[Row]) -> str:
    from emgjax.methods.emg_adapt import figures

    return figures.table(figures.summarise(rows))


META_TEST = Measure("episodes", "Few-shot episodes", measure, table=table, collective=True)


def _own_rows(trained: Trained, learners: list[Entry]) -> list[Row]:
    """All variants and numbers of shots of a session meet the same classes and queries."""
    test = _MetaTest(trained)
    work = [(fold, target) for fold, target in hosts.share(test.sessions()) if _of(learners, fold)]
    progress = console.Progress("Episodes", len(work), "sessions")
    devices = jax.local_devices()

    def of_session(number: int) -> list[Row]:
        fold, target = work[number]
        with jax.default_device(devices[number % len(devices)]), precision.full():
            rows = test.rows(_of(learners, fold), target, number)
        progress.advance()
        return rows

    at_once = backend.cores() if backend.tuning().run_per_core else len(devices)
    with concurrent.futures.ThreadPoolExecutor(at_once) as threads:
        rows = [row for rows in threads.map(of_session, range(len(work))) for row in rows]
    progress.close()
    return rows


def _of(learners: list[Entry], fold: str) -> list[Entry]:
    return [entry for entry in learners if entry["fold"] == fold]


class _MetaTest:
    def __init__(self, trained: Trained) -> None:
        self.trained, self.loader, self.config = trained, trained.loader, trained.config
        self._by_id = self.loader.dataset.by_id
        self._ways = Adapter(self.config, self.loader.layout, "").ways
        self._programs: dict[Any, Compiled] = {}
        self._calls = len(trained.manifest["learners"])

    def sessions(self) -> list[tuple[str, dict[str, Any]]]:
        """Each with the most calibration trials that it has."""
        return list(
            {
                (name, target["subject"], target["session"]): (name, target)
                for name, fold in self.trained.folds.items()
                for target in sorted(fold["targets"], key=lambda target: target["shots"])
            }.values()
        )

    def rows(self, learners: list[Entry], target: dict[str, Any], turn: int) -> list[Row]:
        """Each `turn` begins with other shots, so that threads compile different programs."""
        from emgjax.evaluation import statistics

        pool, every = self._pool(target, learners[0]), list(self.config.episodes.shots)
        where = zlib.crc32(f"{target['subject']}/{target['session']}".encode())
        samplings = {"calibration_trials": episodes.FIRST_BLOCK}
        if not target["calibration"]:
            samplings = {name: name for name in (episodes.OTHER_TRIALS, episodes.OVERLAPPING)}
        rows, order = [], np.roll(every, turn).tolist()
        for entry in learners:
            weights = self.trained.weights(entry)
            start = {kind: weights[kind] for kind in ("params", "stats")}
            for name, sampling in samplings.items():
                scored = {n: self._scores(entry, start, where, pool, n, sampling) for n in order}
                rows += [
                    {key: target[key] for key in ("subject", "session")}
                    | {key: entry[key] for key in ("seed", "variant")}
                    | {"sampling": name, "ways": self._ways}
                    | {"shots": shots, "episodes": len(scored[shots])}
                    | {"accuracy": float(scored[shots].mean())}
                    | {"ci95": statistics.half_interval(scored[shots])}
                    for shots in every
                    if len(scored[shots])  # else the trials are too few or too short
                ]
        return rows

    def _scores(
        self, entry: Entry, start: Any, where: int, pool: Pool, shots: int, sampling: str
    ) -> np.ndarray:
        """Of the episodes that have all their windows."""
        rule, most = entry["adaptation"], max(self.config.episodes.shots)
        padded = most if rule == "nearest_centroid" else max(shots, min(_FEW_SHOTS, most))
        numbers = np.uint32(entry["seed"]), np.uint32(where), np.int32(shots)
        drawn = self._run(self._draw, (sampling,), pool, *numbers)
        is_random = np.bool_(rule == "random_start")
        program = "reptile" if is_random else rule, json.dumps(entry["setting"]), padded
        scores = self._run(self._adapt, program, start, *drawn, is_random)
        support, query, _ = drawn
        real = np.asarray(support.real)[:, : shots * self._ways], np.asarray(query.real)
        return np.asarray(scores)[real[0].all(1) & real[1][:, : self._ways].all(1)]

    def _run(self, function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any) -> Any:
        """Compiled once for each device, however many threads ask."""
        key = function, static, jax.config.values["jax_default_device"]
        if key not in self._programs:
            jitted = jax.jit(functools.partial(function, *static))
            self._programs.setdefault(key, Compiled(jitted, self._calls))
        return self._programs[key](*arguments)

    def _pool(self, target: dict[str, Any], entry: Entry) -> Pool:
        trials = [self._by_id[name] for name in (*target["calibration"], *target["test"])]
        examples = self.trained.examples(
            entry, trials, self.config.task.train_step_ms, size=self._size
        )
        tested = examples.trial >= len(target["calibration"])
        block = tested.astype(np.int32) if target["calibration"] else examples.trial
        real = np.asarray(examples.real) & (examples.label >= 0)
        # A class without calibration trials has one block, so no episode takes it.
        return self._run(self._pooled, (), examples, block, real)

    def _pooled(self, examples: Examples, block: Any, real: Any) -> Pool:
        values = features_of(self.config.classifier.model, examples)
        return Pool.of(values, examples.label, block, real)

    @functools.cached_property
    def _size(self) -> Size:
        groups = [
            [self._by_id[name] for name in (*target["calibration"], *target["test"])]
            for _, target in self.sessions()
        ]
        return self.loader.size(groups, self.config.task.train_step_ms)

    def _draw(self, sampling: str, pool: Pool, seed: Any, where: Any, shots: Any) -> Any:
        settings = self.config.episodes
        sizes = self.loader.layout.classes, self._ways, max(settings.shots), settings.queries
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), where), settings.count)
        draw = jax.vmap(lambda key: episodes.draw(key, pool, *sizes, sampling, taken=shots))
        return *draw(keys), keys

    def _adapt(self, rule: str, setting: str, shots: int, start: Any, *drawn: Any) -> jax.Array:
        config = ConfigDict(self.config.to_dict())
        config.update_from_flattened_dict(json.loads(setting))
        adapter, (support, query, keys, is_random) = (
            Adapter(config, self.loader.layout, rule),
            drawn,
        )
        support = jax.tree.map(lambda rows: rows[:, : shots * self._ways], support)
        return jax.lax.map(
            lambda one: adapter.accuracy(start, one[0], one[1], one[2], is_random),
            (support, query, keys),
            batch_size=backend.tuning().episodes_at_once,
        )
