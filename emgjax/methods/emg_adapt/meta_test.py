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
from emgjax.data.episodes import Labelled, Pool
from emgjax.data.examples import Examples
from emgjax.engine import hosts, storage
from emgjax.engine.compiled import Compiled
from emgjax.methods.emg_adapt import prototypes
from emgjax.methods.emg_adapt.meta import InnerLoop
from emgjax.methods.lda import features_of
from emgjax.methods.method import Findings, Measure, Row
from emgjax.methods.trained import Entry, Trained

_FEW_SHOTS = 5  # fewer are padded to this, which costs less than a program of their own


def measure(trained: Trained) -> Findings:
    from emgjax.evaluation import pages  # late, as live use needs no plots
    from emgjax.methods.emg_adapt import figures

    if not (learners := trained.manifest["learners"]):
        return Findings([])
    rows = [row for share in hosts.gather(_MetaTest(trained).own_rows()) for row in share]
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


class _MetaTest:
    """Scores episodes. A session's variants and numbers of shots share classes and queries."""

    def __init__(self, trained: Trained) -> None:
        self.trained, self.config, self.layout = trained, trained.config, trained.loader.layout
        self.learners: list[Entry] = trained.manifest["learners"]
        self.ways = InnerLoop(self.config, self.layout, "").ways
        # Each session, with the most calibration trials that it has.
        self.sessions = {
            (name, target["subject"], target["session"], target.get("condition")): (name, target)
            for name, fold in trained.folds.items()
            for target in sorted(fold["targets"], key=lambda target: target["shots"])
        }.values()
        groups = [self._trials(target) for _, target in self.sessions]
        self._size = trained.loader.size(groups, self.config.task.train_step_ms)
        self._programs: dict[Any, Compiled] = {}

    def own_rows(self) -> list[Row]:
        """Scores this process's share of the sessions, on all its cores or devices."""
        folds, devices = {entry["fold"] for entry in self.learners}, jax.local_devices()
        work = [one for one in hosts.share(list(self.sessions)) if one[0] in folds]
        progress = console.Progress("Episodes", len(work), "sessions")

        def of_session(number: int) -> list[Row]:
            with jax.default_device(devices[number % len(devices)]), precision.full():
                rows = self._rows(*work[number], number)
            progress.advance()
            return rows

        at_once = backend.cores() if backend.tuning().run_per_core else len(devices)
        with concurrent.futures.ThreadPoolExecutor(at_once) as threads:
            rows = [row for rows in threads.map(of_session, range(len(work))) for row in rows]
        progress.close()
        return rows

    def _rows(self, fold: str, target: dict[str, Any], turn: int) -> list[Row]:
        """Scores a session. `turn` rotates the shots, so threads compile different programs."""
        from emgjax.evaluation import statistics

        learners = [entry for entry in self.learners if entry["fold"] == fold]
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
                    | {"sampling": name, "ways": self.ways, "shots": shots}
                    | {"episodes": len(scored[shots]), "accuracy": float(scored[shots].mean())}
                    | {"ci95": statistics.half_interval(scored[shots])}
                    for shots in every
                    if len(scored[shots])  # else the trials are too few or too short
                ]
        return rows

    def _scores(
        self, entry: Entry, start: Any, where: int, pool: Pool, shots: int, sampling: str
    ) -> np.ndarray:
        """Returns the accuracy of each episode that has all its windows."""
        rule, most = entry["adaptation"], max(self.config.episodes.shots)
        padded = most if rule == "nearest_centroid" else max(shots, min(_FEW_SHOTS, most))
        numbers = np.uint32(entry["seed"]), np.uint32(where), np.int32(shots)
        support, query, keys = self._run(self._draw, (sampling,), pool, *numbers)
        is_random = np.bool_(rule == "random_start")  # a control that shares Reptile's program
        program = "reptile" if is_random else rule, json.dumps(entry["setting"]), padded
        scores = self._run(self._accuracies, program, start, is_random, support, query, keys)
        real = np.asarray(support.real)[:, : shots * self.ways], np.asarray(query.real)
        return np.asarray(scores)[real[0].all(1) & real[1][:, : self.ways].all(1)]

    def _run(self, function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any) -> Any:
        """Calls a function, which is compiled once for each device however many threads ask."""
        key = function, static, jax.config.values["jax_default_device"]
        if key not in self._programs:
            jitted = jax.jit(functools.partial(function, *static))
            self._programs.setdefault(key, Compiled(jitted, len(self.learners)))
        return self._programs[key](*arguments)

    def _trials(self, target: dict[str, Any]) -> list[Any]:
        by_id = self.trained.loader.dataset.by_id
        return [by_id[name] for name in (*target["calibration"], *target["test"])]

    def _pool(self, target: dict[str, Any], entry: Entry) -> Pool:
        step_ms = self.config.task.train_step_ms
        examples = self.trained.examples(entry, self._trials(target), step_ms, size=self._size)
        tested = examples.trial >= len(target["calibration"])
        # A class without calibration trials has one block, so no episode takes it.
        block = tested.astype(np.int32) if target["calibration"] else examples.trial
        real = np.asarray(examples.real) & (examples.label >= 0)
        return self._run(self._pooled, (), examples, block, real)

    def _pooled(self, examples: Examples, block: Any, real: Any) -> Pool:
        values = features_of(self.config.classifier.model, examples)
        return Pool.of(values, examples.label, block, real)

    def _draw(self, sampling: str, pool: Pool, seed: Any, where: Any, shots: Any) -> Any:
        settings = self.config.episodes
        sizes = self.layout.classes, self.ways, max(settings.shots), settings.queries
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), where), settings.count)
        draw = jax.vmap(lambda key: episodes.draw(key, pool, *sizes, sampling, taken=shots))
        return *draw(keys), keys

    def _accuracies(
        self, rule: str, setting: str, shots: int, start: Any, is_random: Any, *drawn: Any
    ) -> jax.Array:
        config = ConfigDict(self.config.to_dict())
        config.update_from_flattened_dict(json.loads(setting))
        inner = InnerLoop(config, self.layout, rule)

        def accuracy(episode: tuple[Labelled, Labelled, jax.Array]) -> jax.Array:
            support, query, key = episode
            support = jax.tree.map(lambda rows: rows[: shots * self.ways], support)
            if rule == "nearest_centroid":
                kernel, bias = prototypes.nearest_centroid(support, self.ways)
                return prototypes.accuracy(query.values @ kernel + bias[None], query)
            own = jax.random.fold_in(key, 1)
            weights = jax.lax.cond(is_random, lambda: inner.network.init(own), lambda: start)
            logits = inner.embed(inner.adapt(weights, support, key)[0], query.values)[1]
            return prototypes.accuracy(logits, query)

        return jax.lax.map(accuracy, drawn, batch_size=backend.tuning().episodes_at_once)
