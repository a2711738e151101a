"""Tests the classifiers of a workdir. Test signals are read only from here."""

import collections
import io
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax import files
from emgjax.data.loader import Loader
from emgjax.errors import InputError
from emgjax.evaluation import results
from emgjax.evaluation.results import Row
from emgjax.experiment import episodes, motion, quality, sweep
from emgjax.experiment.plan import make_loader
from emgjax.experiment.predictions import predictions
from emgjax.experiment.report import write_report
from emgjax.experiment.workdir import Workdir, exclusive, write_whole
from emgjax.files import PathLike
from emgjax.training import hosts, runtime


def evaluate(workdir: PathLike, *, data_dir: PathLike | None = None) -> list[Row]:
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
        config, classes = folder.config, folder.read("split.json")["classes"]
        loader = make_loader(config, folder.dataset(data_dir), classes)
        return evaluate_locked(folder, loader, config.engine)


def evaluate_locked(folder: Workdir, loader: Loader, engine: ConfigDict) -> list[Row]:
    rows = []
    confusions: dict[Any, collections.Counter[Any]] = collections.defaultdict(collections.Counter)
    for key, made in predictions(folder, loader, engine):
        rows.append({**key, **results.scores(made, loader.gestures)})
        file = "subject{subject}-session{session}-seed{seed}-shots{shots}.npz".format(**key)
        np.savez_compressed(content := io.BytesIO(), **made._asdict())
        files.write(folder.path / "predictions" / key["variant"] / file, content.getvalue())
        counts = confusions[key["variant"], key["shots"]]
        counts.update(zip(made.gesture.tolist(), made.predicted.tolist(), strict=True))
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
    counted.sort(key=lambda one: (variants.index(one[0]), *one[1:]))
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
