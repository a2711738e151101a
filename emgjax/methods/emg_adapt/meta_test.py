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

from emgjax import backend, console, precision
from emgjax.data import episodes
from emgjax.data.episodes import Pool
from emgjax.data.loader import Size
from emgjax.methods.emg_adapt.adaptation import Adapter
from emgjax.methods.emg_adapt.learning import features_of
from emgjax.methods.method import Findings, Measure, Row
from emgjax.methods.trained import Entry, Trained
from emgjax.training import hosts, storage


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
            rows = test.rows(_of(learners, fold), target)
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
        self._features = jax.jit(functools.partial(features_of, self.config.classifier.model))
        self._program = functools.cache(self._compile)

    def sessions(self) -> list[tuple[str, dict[str, Any]]]:
        """Each with the most calibration trials that it has."""
        return list(
            {
                (name, target["subject"], target["session"]): (name, target)
                for name, fold in self.trained.folds.items()
                for target in sorted(fold["targets"], key=lambda target: target["shots"])
            }.values()
        )

    def rows(self, learners: list[Entry], target: dict[str, Any]) -> list[Row]:
        from emgjax.evaluation import statistics

        pool, rows = self._pool(target, learners[0]), []
        where = f"{target['subject']}/{target['session']}"
        samplings = {"calibration_trials": episodes.FIRST_BLOCK}
        if not target["calibration"]:
            samplings = {name: name for name in (episodes.OTHER_TRIALS, episodes.OVERLAPPING)}
        for entry in learners:
            weights = self.trained.weights(entry)
            start = {kind: weights[kind] for kind in ("params", "stats")}
            key = jax.random.fold_in(jax.random.key(entry["seed"]), zlib.crc32(where.encode()))
            for name, sampling in samplings.items():
                for shots in self.config.episodes.shots:
                    setting = json.dumps(entry["setting"])
                    run = self._program(entry["adaptation"], setting, shots)
                    scores, whole = map(
                        np.asarray, run(start, *self._draw(key, pool, shots, sampling))
                    )
                    if whole.any():  # else the trials are too few or too short for such episodes
                        rows.append(
                            {key: target[key] for key in ("subject", "session")}
                            | {key: entry[key] for key in ("seed", "variant")}
                            | {"sampling": name, "ways": self._adapter("", "{}").ways}
                            | {"shots": shots, "episodes": int(whole.sum())}
                            | {"accuracy": float(scores[whole].mean())}
                            | {"ci95": statistics.half_interval(scores[whole])}
                        )
        return rows

    def _pool(self, target: dict[str, Any], entry: Entry) -> Pool:
        trials = [self._by_id[name] for name in (*target["calibration"], *target["test"])]
        examples = self.trained.examples(
            entry, trials, self.config.task.train_step_ms, size=self._size
        )
        tested = examples.trial >= len(target["calibration"])
        block = tested.astype(np.int32) if target["calibration"] else examples.trial
        real = np.asarray(examples.real) & (examples.label >= 0)
        # A class without calibration trials has one block, so no episode takes it.
        return jax.jit(Pool.of)(self._features(examples), examples.label, block, real)

    @functools.cached_property
    def _size(self) -> Size:
        groups = [
            [self._by_id[name] for name in (*target["calibration"], *target["test"])]
            for _, target in self.sessions()
        ]
        return self.loader.size(groups, self.config.task.train_step_ms)

    def _draw(self, key: jax.Array, pool: Pool, shots: int, sampling: str) -> Any:
        settings, ways = self.config.episodes, self._adapter("", "{}").ways
        sizes = (self.loader.layout.classes, ways, shots, settings.queries)
        keys = jax.random.split(key, settings.count)
        return *_draw_all(keys, pool, *sizes, sampling), keys

    def _adapter(self, rule: str, setting: str) -> Adapter:
        config = ConfigDict(self.config.to_dict())
        config.update_from_flattened_dict(json.loads(setting))
        return Adapter(config, self.loader.layout, rule)

    def _compile(self, rule: str, setting: str, shots: int) -> Callable[..., Any]:
        adapter = self._adapter(rule, setting)
        at_once = backend.tuning().episodes_at_once

        @jax.jit
        def run(start: Any, support: Any, query: Any, keys: jax.Array) -> Any:
            drawn = (support, query, keys)
            scores = jax.lax.map(
                lambda one: adapter.accuracy(start, *one), drawn, batch_size=at_once
            )
            return scores, support.real.all(1) & query.real[:, : adapter.ways].all(1)

        return run


@functools.partial(jax.jit, static_argnums=range(2, 7))
def _draw_all(keys: jax.Array, pool: Pool, *sizes: Any) -> Any:
    return jax.vmap(lambda key: episodes.draw(key, pool, *sizes))(keys)
