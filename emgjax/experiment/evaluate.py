"""Tests the models of a workdir. Test signals are read only from here."""

import io
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax._base import files, phases
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.data.conditions import in_file_names
from emgjax.data.loader import Loader
from emgjax.engine import hosts, runtime
from emgjax.evaluation import pages, results
from emgjax.evaluation.measures import means, read_csv
from emgjax.evaluation.results import Row
from emgjax.experiment import background as activity
from emgjax.experiment import signal_statistics, sweep
from emgjax.experiment.commands import write_commands
from emgjax.experiment.loading import located
from emgjax.experiment.predictions import predictions
from emgjax.experiment.report import write_report
from emgjax.experiment.scoring import score
from emgjax.experiment.tally import Tally
from emgjax.experiment.workdir import Workdir, exclusive, write_whole
from emgjax.methods.method import Findings, Measure
from emgjax.methods.trained import Trained
from emgjax.model.model import Model


def evaluate(
    workdir: PathLike | Model,
    *,
    data_dir: PathLike | None = None,
    source: PathLike | None = None,
    output: PathLike | None = None,
    background: PathLike | None = None,
    **options: Any,
) -> list[Row]:
    """Scores an experiment's models again or, with a `source`, any one model on new recordings.

    Without a source, it rewrites the workdir's predictions, scores and `report.html`.

    Args:
        workdir: A folder in which `train` has finished. With a source, any workdir, a model file
            or a `Model`, which is only read.
        data_dir: Where the prepared data set is, if it has moved.
        source: Labelled recordings, as for `calibrate`, of any number of people and sessions.
            Trials that the model has learned from are left out.
        output: With a source or a background, a folder for `results.csv`, `commands.csv` and
            `report.html`.
        background: Recordings of ordinary activity, in which every command is false. Without a
            source, the meant gestures are the test trials of a workdir's model.
        **options: With either, which model and how to read the files, and `gestures`, `caution`,
            `wake`, `wake_ms` and `sleep_ms`, as for `predict`.

    Returns:
        The rows of `results.csv`, as dictionaries. For a single causal model, each also has
        `commanded`, `false_per_hour` and `active`.
    """
    if source is not None or background is not None:
        return score(workdir, source, background, output, data_dir, options)
    given = [key for key, value in {"output": output, **options}.items() if value is not None]
    if given:
        raise InputError(
            f"--{given[0]} is for scoring on new recordings. Add --source, or leave it out."
        )
    if isinstance(workdir, Model) or (folder := Workdir(located(workdir))).path.is_file():
        raise InputError("A model holds no test trials. Give --source some labelled recordings.")
    if parts := folder.parts():
        return sweep.gather(
            folder, {n: evaluate(p.path, data_dir=data_dir) for n, p in parts.items()}
        )
    folder.read("models.json")
    if folder.without_trials:
        raise InputError(
            f"{folder.path} holds {folder.without_trials} and no test trials. Give --source "
            "some labelled recordings."
        )
    folder.require_plugins("model")
    runtime.configure()
    with exclusive(folder.path):
        return evaluate_locked(folder, folder.loader(data_dir), folder.config.engine)


def evaluate_locked(
    folder: Workdir, loader: Loader, engine: ConfigDict, background: PathLike | None = None
) -> list[Row]:
    phases.begin("testing")
    measures, trained = folder.method.measures, folder.trained(lambda: loader)
    models, tally = folder.read("models.json")["models"], Tally(folder.config, loader)
    variants = list(dict.fromkeys(entry["variant"] for entry in models))
    for key, made in predictions(folder, loader, engine):
        tally.add(key, made, is_main=key["variant"] == variants[0])
        file = "subject{subject}-session{session}-seed{seed}-shots{shots}".format(**key)
        file += "".join(
            f"-{in_file_names(key[name])}" for name in results.CONDITIONS if name in key
        )
        np.savez_compressed(content := io.BytesIO(), **made._asdict())
        files.write(
            folder.path / "predictions" / key["variant"] / f"{file}.npz", content.getvalue()
        )
    found = {one.name: _measured(one, trained) for one in measures if one.collective}
    tally.gather(variants)
    signal_statistics.write_all(folder, loader)
    if background is not None:
        activity.write(folder, background)
    streamed = write_commands(folder, loader, variants) if loader.continuous else None
    if not hosts.is_first():
        return tally.rows
    for name, table in tally.tables.items():
        write_whole(folder.path / name, results.to_csv(table))
    sections = [
        _written(folder, one, found[one.name] if one.collective else _measured(one, trained))
        for one in measures
    ]
    phases.begin("report")
    streamed = streamed or tally.traces()
    write_report(
        folder, loader, tally.rows, tally.confusions, list(filter(None, sections)), streamed
    )
    return tally.rows


def _measured(measure: Measure, trained: Trained) -> Findings:
    phases.begin(measure.name)
    found = measure.compute(trained)
    phases.begin("testing")
    return found


def _written(folder: Workdir, measure: Measure, found: Findings) -> tuple[str, str] | None:
    """Stores a measure's rows, and returns the heading and the HTML of its section."""
    if not isinstance(found, Findings) or any("variant" not in row for row in found.rows):
        raise InputError(
            f"The measure {measure.name} must return Findings, whose rows each have a `variant`. "
            "Mend it, and repeat the command. The trained models are kept."
        )
    if not found.rows:
        return None
    write_whole(path := folder.path / measure.file, results.to_csv(found.rows))
    return measure.title, found.html or pages.render(
        "means.html", means=means(read_csv(path)), file=measure.file
    )
