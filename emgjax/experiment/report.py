"""The HTML report of a workdir or of one scored model, and the warnings that go with scores."""

import collections
import functools
import json
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from ml_collections import ConfigDict
from natsort import natsorted

from emgjax.configs import sections
from emgjax.configs.leaves import leaves
from emgjax.data.conditions import EACH
from emgjax.data.loader import Loader
from emgjax.data.protocols import Protocol
from emgjax.engine import storage
from emgjax.evaluation import commands, measures, pages, plots, regression, results
from emgjax.evaluation.results import Row
from emgjax.experiment import provenance
from emgjax.experiment.workdir import Workdir, write_page
from emgjax.nn import backbones
from emgjax.nn.cost import Cost

SIMULATED = "The data is simulated, so these scores say nothing about real EMG."
SMOKE = "The budget `smoke` only checks that the code runs."
SWEPT = (
    "To choose among swept values, set `choose`. The best of these test scores is too high as an "
    "estimate."
)
_WITH_THE_DIAGONAL = (
    "Without calibration, the means include each model's own condition. The report's matrix parts "
    "those from the new ones."
)
_MAX_CURVES_PER_STAGE = 40
_WITHOUT_LABELS = (
    "Variants that end in _unlabelled or _adabn got the calibration trials joined in a random "
    "order, without labels or boundaries."
)

Confusions = Mapping[tuple[str, int], collections.Counter[tuple[int, int]]]


def scores_page(
    title: str,
    facts: Mapping[str, str],
    rows: list[Row],
    confusions: Confusions,
    gestures: Mapping[int, str],
    notes: Sequence[str] = (),
    commands: str = "",
) -> str:
    """The self-contained HTML report of one model, scored on labelled recordings.

    Args:
        title: The page's heading.
        facts: What was scored, shown as a table.
        rows: As in `results.csv`, one for each subject and session.
        confusions: Counts of (true, predicted) gestures, by (variant, shots).
        gestures: The name of each gesture in `confusions`.
        notes: Sentences shown below the facts.
        commands: The HTML of a section on commands or traces, which is all there is without `rows`.
    """
    shown: dict[str, Any] = {"title": title, "facts": facts, "notes": notes, "commands": commands}
    if not rows:
        return pages.render("activity.html", **shown)
    return pages.render("scores.html", **shown, **_scores(rows, confusions, gestures))


def write_report(
    folder: Workdir,
    loader: Loader,
    rows: Sequence[Row],
    confusions: Confusions,
    measured: Sequence[tuple[str, str]],
    streamed: str | None,
) -> None:
    """Writes `report.html`. `measured` has (heading, HTML) pairs, and `streamed` is HTML too."""
    config, record = folder.config, folder.read("config.json")
    scores = _scores(rows, confusions, loader.setup.gestures, config.protocol.condition)
    page = pages.render(
        "report.html",
        **scores,
        title=f"{config.method} on {config.task.name}",
        budget=config.budget,
        warnings=warnings(folder),
        published=_published(folder),
        shots_plot=scores["calibrated"] and plots.scores_by_shots(scores["summary"]),
        commands=streamed,
        protocol=_describe_protocol(config, loader),
        chosen=(folder.path / "tuning" / "sweep.csv").exists(),
        notes=folder.read("split.json")["notes"],
        costs=_costs(folder.read("models.json")["models"], loader),
        sections=measured,
        curves={stage: plots.curves(runs) for stage, runs in _histories(folder).items()},
        settings=dict(leaves(config)),
        versions=record["versions"],
        data=record["data"],
    )
    write_page(folder.path / "report.html", page)


def _scores(
    rows: Sequence[Row], confusions: Confusions, gestures: Mapping[int, str], condition: str = ""
) -> dict[str, Any]:
    """The values of scores.html, which report.html extends."""
    summary = results.summarise(rows)
    return {
        "rows": rows,
        "summary": summary,
        "subjects": sorted({row["subject"] for row in rows}),
        "calibrated": any(row["shots"] for row in rows),
        "subject_plot": plots.scores_by_subject(summary),
        "sessions": results.summarise_by(rows, "session"),
        "conditions": condition and _by_condition(rows, summary[0], condition),
        "confusions": {
            key: plots.confusion(counts, gestures) for key, counts in confusions.items()
        },
    }


def _by_condition(rows: Sequence[Row], main: results.Summary, condition: str) -> dict[str, Any]:
    """The scores by the values that were trained and tested on, and their figures."""
    cells = {
        trained: results.summarise_by([r for r in rows if r["trained_on"] == trained], "condition")
        for trained in natsorted({row["trained_on"] for row in rows})
    }
    own = {
        (trained, tested): one
        for trained, columns in cells.items()
        for tested, summary in columns.items()
        for one in summary
        if one[:2] == main[:2]
    }
    return {
        "cells": cells,
        "tested": natsorted({row["condition"] for row in rows}),
        "matrix": plots.matrix(own, condition),
        "lines": len(cells) == 1 and plots.scores_by_value(cells[rows[0]["trained_on"]], condition),
    }


def warnings(folder: Workdir, swept: bool = False) -> list[str]:
    """What a reader must know before trusting the scores."""
    if parts := folder.parts():
        return list(dict.fromkeys(text for part in parts.values() for text in warnings(part, True)))
    config, diverged = folder.config, folder.read("models.json")["diverged"]
    cases = {
        SIMULATED: folder.read("config.json")["data"]["simulated"],
        SMOKE: config.budget == "smoke",
        "This is a tuning run: the scores are on validation trials.": config.protocol.tune,
        _WITH_THE_DIAGONAL: config.protocol.train_on == (EACH,),
        SWEPT: (swept or config.sweep) and not config.protocol.tune,
        f"Left out of all scores, because they diverged: {', '.join(diverged)}.": diverged,
    }
    texts = [text for text, applies in cases.items() if applies]
    if "regression" in config:
        texts += regression.warnings(measures.read_csv(folder.path / regression.FILE))
    texts += provenance.warnings(folder.plugins)
    for measure in folder.method.measures:
        if measure.warnings and (rows := measures.read_csv(folder.path / measure.file)):
            texts += measure.warnings(rows, folder.layout)
    return texts


def further_tables(folder: Workdir) -> list[str]:
    """The text tables that the task and the method print after the scores."""
    if folder.parts():
        return []
    tables = [(measure.file, measure.table) for measure in folder.method.measures if measure.table]
    if "continuous" in folder.config:
        tables.insert(0, (commands.FILE, commands.table))
    stored = ((table, measures.read_csv(folder.path / file)) for file, table in tables)
    return [table(rows) for table, rows in stored if rows]


def _describe_protocol(config: ConfigDict, loader: Loader) -> list[str]:
    """Sentences on the data, the split, the windows and the filters."""
    task, layout, chain = config.task, loader.layout, loader.preprocessing
    examples = "Each whole trial is one example, with one decision."
    if task.window_ms:
        examples = (
            f"An example is a window of {task.window_ms:g} ms. Test windows start every "
            f"{task.step_ms:g} ms from a trial's first sample, never cross its end, and each "
            "counts once, without voting."
        )
    if loader.continuous:
        examples = (
            f"An example is a window of {task.window_ms:g} ms, every {task.step_ms:g} ms. It has "
            "the label of its last sample, so onsets, releases and rest count like the holds."
        )
    if loader.late_ms:
        examples += (
            f" For training, each label's edges move by up to {loader.late_ms:g} ms to where the "
            "signal changes. Test labels stay as they are."
        )
    if loader.targets:
        examples += (
            " Its targets are those at its last sample. A trial includes any rest before it."
        )
    if loader.memory_ms:
        scales = ", ".join(map(str, loader.memory_ms))
        examples += f" It also has each channel's running RMS, with time constants of {scales} ms."
    causality = "Every filter is causal."
    if chain.looks_ahead:
        causality = "The filters are zero phase: they look ahead in time, and cannot run live."
    return [
        f"The data set is {loader.dataset.name}: {layout.classes} "
        f"{'targets' if loader.targets else 'gestures'}, {layout.electrodes} "
        f"channels at {loader.dataset.setup.rate_hz:g} Hz.",
        Protocol(**config.protocol).describe(),
        *[_WITHOUT_LABELS] * (config.adaptation.unlabelled and any(config.protocol.shots)),
        examples,
        f"Preprocessing: {chain.describe()}. {causality}",
    ]


def _published(folder: Workdir) -> tuple[float, str] | None:
    """The published accuracy and its source, unless the settings depart from the paper's task."""
    config = folder.config
    if (figure := folder.method.published.get(config.task.name)) is None:
        return None
    papers = sections.base(config.method, config.task.name, config.budget)
    same_task = all(
        config.task[key] == papers.task[key] for key in ("dataset", "gestures", "window_ms")
    )
    papers.protocol.hold_out = config.protocol.hold_out
    return figure if same_task and config.protocol == papers.protocol else None


def _costs(entries: Sequence[dict[str, Any]], loader: Loader) -> dict[str, dict[str, Any]]:
    """Each variant's parameters, MACs and median seconds, from its entries in models.json."""
    layout = loader.layout
    samples = layout.samples or int(statistics.median(map(loader.length, loader.dataset.trials)))

    @functools.cache
    def inference(section: str, takes_imu: bool) -> Cost:
        channels = layout.channels + takes_imu * layout.imu_channels
        return backbones.classifier(json.loads(section), layout).cost(samples, channels)

    def median_seconds(group: Sequence[dict[str, Any]], calibrated: bool) -> float | None:
        times = [e["seconds"] for e in group if any(t[2] for t in e["targets"]) == calibrated]
        return statistics.median(times) if times else None

    costs = {}
    for variant in dict.fromkeys(entry["variant"] for entry in entries):
        group = [entry for entry in entries if entry["variant"] == variant]
        cost = inference(json.dumps(group[0]["model"]), group[0]["takes_imu"])
        costs[variant] = {
            "inference": cost,
            "training": group[0]["training_cost"] or cost,
            "training_seconds": median_seconds(group, calibrated=False),
            "calibration_seconds": median_seconds(group, calibrated=True),
        }
    return costs


def _histories(folder: Workdir) -> dict[str, list[dict[str, Any]]]:
    """The training curves of each stage's first runs."""
    histories: dict[str, list[dict[str, Any]]] = {}
    for stage in sorted(folder.path.glob("checkpoints/*")):
        for path in storage.find(stage, "*/final")[:_MAX_CURVES_PER_STAGE]:
            history = storage.load(path)["history"]
            if len(history) < 2:  # the stage is in closed form, or measures nothing
                break
            histories.setdefault(stage.name, []).append(history)
    return histories
