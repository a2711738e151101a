"""Swept settings that change shapes or data. Each combination gets a workdir within the workdir."""

import copy
import itertools
from collections.abc import Mapping, Sequence

from ml_collections import ConfigDict

from emgjax.configs import checks, overrides
from emgjax.evaluation import pages, plots, results
from emgjax.evaluation.results import Row
from emgjax.experiment.report import warnings
from emgjax.experiment.workdir import Workdir, write_whole


def in_turn(config: ConfigDict) -> dict[str, ConfigDict]:
    """A config for each combination, by name. None if one cohort can hold the whole sweep."""
    settings = dict(overrides.leaves(config))
    apart = {
        key: values
        for key, values in config.sweep
        if type(settings[key]) is not float or key.startswith(("task.", "preprocess."))
    }
    turns = {}
    for values in itertools.product(*apart.values()) if apart else ():
        changes, part = dict(zip(apart, values, strict=True)), copy.deepcopy(config).unlock()
        part.sweep = tuple(pair for pair in config.sweep if pair[0] not in apart)
        overrides.apply(part, changes)
        checks.check(part)
        turns[",".join(f"{key}={value}" for key, value in changes.items())] = part.lock()
    return turns


def gather(folder: Workdir, tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    """Writes one table and one page for all the turns."""
    rows = [
        row | {"variant": _named(row["variant"], name)}
        for name, table in tables.items()
        for row in table
    ]
    write_whole(folder.path / "results.csv", results.to_csv(rows))
    summary, config = results.summarise(rows), folder.config
    found = [text for name in tables for text in warnings(folder.part(name), swept=True)]
    page = pages.render(
        "sweep.html",
        title=f"{config.method} on {config.task.name}",
        warnings=list(dict.fromkeys(found)),
        summary=summary,
        plot=plots.scores_by_setting({n: results.summarise(t) for n, t in tables.items()}),
        parts=list(tables),
    )
    write_whole(folder.path / "report.html", page)
    return rows


def _named(variant: str, setting: str) -> str:
    return f"{variant[:-1]},{setting}]" if variant.endswith("]") else f"{variant}[{setting}]"
