"""Tests the classifiers of a workdir. This is the only code that reads test signals."""

import collections
import dataclasses
import functools
import itertools
import json
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from emgjax import console, models
from emgjax.data.dataset import Dataset
from emgjax.data.examples import Examples, Layout
from emgjax.data.loader import Loader
from emgjax.data.trial import TrialInfo
from emgjax.errors import InputError
from emgjax.evaluation import results
from emgjax.evaluation.results import Predictions, Row
from emgjax.experiment import episodes, motion, quality, sweep
from emgjax.experiment.plan import make_loader
from emgjax.experiment.report import write_report
from emgjax.experiment.workdir import Workdir, exclusive, write_whole
from emgjax.training import hosts, runtime


def evaluate(
    workdir: str | os.PathLike[str], *, data_dir: str | os.PathLike[str] | None = None
) -> list[Row]:
    """Rewrites a workdir's predictions, `results.csv` and `report.html` from its checkpoints.

    Args:
        workdir: A folder in which `train` has finished.
        data_dir: Where the prepared data set is, if it has moved.

    Returns:
        The rows of `results.csv`, as dictionaries.
    """
    folder = Workdir(workdir)
    if parts := folder.parts():
        return sweep.gather(
            folder, {n: evaluate(p.path, data_dir=data_dir) for n, p in parts.items()}
        )
    folder.read("models.json")
    if "calibration" in folder.read("config.json"):
        raise InputError(
            f"{folder.path} holds a calibrated model and no test trials. Try it on a recording "
            "with `emgjax predict`."
        )
    runtime.configure()
    with exclusive(folder.path):
        return evaluate_locked(folder, folder.dataset(data_dir))


def evaluate_locked(folder: Workdir, dataset: Dataset) -> list[Row]:
    loader = make_loader(folder.config, dataset, folder.read("split.json")["classes"])
    rows = []
    confusions: dict[Any, collections.Counter[Any]] = collections.defaultdict(collections.Counter)
    for key, predictions in _pooled(folder, loader):
        rows.append({**key, **results.scores(predictions, loader.gestures)})
        file = "subject{subject}-session{session}-seed{seed}-shots{shots}.npz".format(**key)
        path = folder.path / "predictions" / key["variant"] / file
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(path, **predictions._asdict())
        counts = confusions[key["variant"], key["shots"]]
        counts.update(
            zip(predictions.gesture.tolist(), predictions.predicted.tolist(), strict=True)
        )
    meta_test = episodes.measure(folder, loader)
    counted: list[Any] = [
        [*key, *pair, n] for key, pairs in confusions.items() for pair, n in pairs.items()
    ]
    shares = hosts.gather([rows, meta_test, counted])
    rows, meta_test, counted = ([one for share in shares for one in share[k]] for k in range(3))
    variants = list(
        dict.fromkeys(entry["variant"] for entry in folder.read("models.json")["models"])
    )
    rows = results.in_order(sorted(rows, key=lambda row: variants.index(row["variant"])))
    if not hosts.is_first():
        return rows
    confusions.clear()
    for variant, shots, true, said, count in counted:
        confusions[variant, shots][true, said] += count
    meta_test.sort(key=lambda row: (row["subject"], row["session"]))
    write_whole(folder.path / "results.csv", results.to_csv(rows))
    measured, figures = quality.measure(folder, loader)
    tables = {"quality": measured, "episodes": meta_test}
    tables["motion"], figures["motion"] = motion.measure(folder, loader)
    for name, table in tables.items():
        if table:
            write_whole(folder.path / f"{name}.csv", results.to_csv(table))
    write_report(folder, loader, rows, confusions, meta_test, figures)
    return rows


def _pooled(folder: Workdir, loader: Loader) -> Iterator[tuple[Row, Predictions]]:
    """Folds that test one session in turns give one row together."""
    by_session = itertools.groupby(
        _predict_all(folder, loader), lambda one: (one[0]["subject"], one[0]["session"])
    )
    for _, tested in by_session:
        turns = collections.defaultdict(list)
        for key, predictions in tested:
            turns[tuple(key.items())].append(predictions)
        for items, parts in turns.items():
            yield dict(items), Predictions(*map(np.concatenate, zip(*parts, strict=True)))


def _predict_all(folder: Workdir, loader: Loader) -> Iterator[tuple[Row, Predictions]]:
    folds, step_ms = folder.read("split.json")["folds"], folder.config.task.step_ms
    by_id = loader.dataset.by_id
    tests = {
        (name, t["subject"], t["session"], t["shots"]): tuple(by_id[i] for i in t["test"])
        for name, fold in folds.items()
        for t in fold["targets"]
    }
    size = loader.size(tests.values(), step_ms)
    # Models that share test trials follow one another, so those are read and filtered once.
    entries = folder.read("models.json")["models"]
    work = [(entry, *target) for entry in entries for target in entry["targets"]]
    own = set(hosts.share(sorted({one[1:3] for one in work})))
    work = [one for one in work if one[1:3] in own]
    variants = list(dict.fromkeys(entry["variant"] for entry in entries))
    work.sort(key=lambda one: (*one[1:3], one[0]["fold"], variants.index(one[0]["variant"])))

    loaders = {False: loader, True: dataclasses.replace(loader, with_imu=True)}
    testing = not folder.config.protocol.tune

    @functools.lru_cache(maxsize=1)
    def examples(trials: tuple[TrialInfo, ...], scaler_path: str, with_imu: bool) -> Examples:
        scaler = folder.scaler(scaler_path)
        scaled = ((trial, scaler) for trial in trials)
        return jax.device_put(loaders[with_imu].load(scaled, step_ms, size, testing))

    progress = console.Progress("Testing", len(work), "models")
    for entry, subject, session, shots in work:
        trials = tests[entry["fold"], subject, session, shots]
        weights = folder.result(entry["weights"])
        decide = _decider(json.dumps(entry["model"]), loader.layout)
        probabilities = np.asarray(
            decide(weights, examples(trials, entry["scaler"], entry["takes_imu"]))
        )
        key = {"subject": subject, "session": session}
        key |= {"seed": entry["seed"], "variant": entry["variant"], "shots": shots}
        yield key, _label(loader, trials, step_ms, probabilities)
        progress.advance()
    progress.close()


@functools.lru_cache(maxsize=16)
def _decider(section: str, layout: Layout) -> Callable[[Any, Examples], Any]:
    network = models.classifier(json.loads(section), layout)

    @jax.jit
    def decide(weights: Any, examples: Examples) -> jax.Array:
        logits = examples.map(lambda batch: network.logits(weights, batch.x, batch.mask))
        return jax.nn.softmax(logits)

    return decide


def _label(
    loader: Loader,
    trials: Sequence[TrialInfo],
    step_ms: float,
    probabilities: np.ndarray,
) -> Predictions:
    starts = [loader.starts(trial, step_ms) for trial in trials]
    counts = [len(one) for one in starts]
    probabilities = probabilities[: sum(counts)]
    return Predictions(
        trial=np.repeat([trial.id for trial in trials], counts),
        start_ms=np.concatenate(starts) * 1000 / loader.layout.rate_hz,
        gesture=np.repeat([trial.gesture for trial in trials], counts),
        predicted=np.asarray(loader.gestures)[probabilities.argmax(1)],
        confidence=probabilities.max(1),
        probabilities=probabilities,
    )
