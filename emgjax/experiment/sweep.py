"""Sweeps beyond one cohort: settings that run in turn, and the choice on validation trials."""

import collections
import copy
import itertools
import statistics
from collections.abc import Mapping, Sequence

from ml_collections import ConfigDict

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.configs import checks, overrides
from emgjax.configs.leaves import leaves
from emgjax.evaluation import pages, plots, results
from emgjax.evaluation.results import Row
from emgjax.experiment.report import warnings
from emgjax.experiment.workdir import Workdir, write_page, write_whole
from emgjax.methods import METHODS


def in_turn(config: ConfigDict) -> dict[str, ConfigDict]:
    """A config for each setting that must run in turn, by name. Empty if one cohort holds all."""
    settings, method = dict(leaves(config)), METHODS.find(config.method)
    apart = {
        key: values
        for key, values in config.sweep
        if not (type(settings[key]) is float or key in method.padded)
        or key in method.in_turn
        or key.startswith(("task.", "preprocess.", "regression."))
    }
    turns = {}
    for values in itertools.product(*apart.values()) if apart else ():
        changes, part = dict(zip(apart, values, strict=True)), copy.deepcopy(config).unlock()
        part.sweep = tuple(pair for pair in config.sweep if pair[0] not in apart)
        overrides.apply(part, changes)
        checks.check(part)
        turns[",".join(f"{key}={value}" for key, value in changes.items())] = part.lock()
    return turns


def on_validation(config: ConfigDict) -> ConfigDict:
    """The config of the tuning run, which scores the sweep on validation trials."""
    if not config.sweep or config.protocol.tune:
        raise InputError(
            "`choose` tests the winner of a sweep. Give `sweep`, without protocol.tune."
        )
    tuning = copy.deepcopy(config)
    tuning.choose, tuning.protocol.tune = False, True
    checks.check(tuning)
    return tuning


def winner(config: ConfigDict, rows: Sequence[Row], tuning: Workdir) -> ConfigDict:
    """The config whose main variant did best over all subjects, seeds and shots.

    Every setting's score goes to sweep.csv in `tuning`.
    """
    main, scores = rows[0]["variant"].partition("[")[0], collections.defaultdict(list)
    metric = results.metrics_of(rows)[0]
    for row in rows:
        variant, _, setting = row["variant"].rstrip("]").partition("[")
        if variant == main:
            scores[setting].append(row[metric])
    # A setting under which some runs diverged cannot win on the rest.
    most = max(map(len, scores.values()))
    best = max(
        scores,
        key=lambda setting: (len(scores[setting]) == most, statistics.fmean(scores[setting])),
    )
    table = [
        {"setting": setting, metric: statistics.fmean(own), "chosen": setting == best}
        for setting, own in scores.items()
    ]
    write_whole(tuning.path / "sweep.csv", results.to_csv(table))
    console.say(f"The validation trials chose {best}.")
    chosen = copy.deepcopy(config).unlock()
    chosen.sweep, chosen.choose = (), False
    overrides.apply(chosen, dict(pair.split("=") for pair in best.split(",")))
    return chosen.lock()


def gather(folder: Workdir, tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    """Writes and returns the results of all settings that ran in turn, and writes their page."""
    rows = [
        row | {"variant": _with_setting(row["variant"], name)}
        for name, table in tables.items()
        for row in table
    ]
    write_whole(folder.path / "results.csv", results.to_csv(rows))
    summary, config = results.summarise(rows), folder.config
    page = pages.render(
        "sweep.html",
        title=f"{config.method} on {config.task.name}",
        warnings=warnings(folder),
        summary=summary,
        plot=plots.scores_by_setting({n: results.summarise(t) for n, t in tables.items()}),
        parts=list(tables),
    )
    write_page(folder.path / "report.html", page)
    return rows


def _with_setting(variant: str, setting: str) -> str:
    return f"{variant[:-1]},{setting}]" if variant.endswith("]") else f"{variant}[{setting}]"
