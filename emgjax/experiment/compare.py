"""Compares finished experiments, subject by subject."""

import collections
import itertools
import re
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import pandas as pd

from emgjax._base import files
from emgjax._base.errors import InputError, unknown
from emgjax._base.files import PathLike
from emgjax.evaluation import pages, plots, results, statistics
from emgjax.evaluation.results import Row
from emgjax.experiment.workdir import Workdir, write_page, write_whole

_VISIT = ["subject", "session", "condition", "trained_on"]

Side = tuple[str, int]  # a variant and its number of shots


def compare(
    workdirs: Sequence[PathLike],
    output: PathLike,
    *,
    metric: str | None = None,
    pairs: Sequence[str | Sequence[str]] = (),
) -> list[Row]:
    """Tests whether the scores of two variants differ, with subjects as the sample.

    Args:
        workdirs: Finished experiments on the same test trials. One is enough if it has several
            variants.
        output: The folder for `comparison.csv` and `comparison.html`.
        metric: A score column of `results.csv`. By default `accuracy`, or `r2` for regression.
        pairs: Those to test, such as `("recommended_unlabelled@1", "recommended@0")`, with the
            number of shots after the `@`. By default, all pairs of variants at equal shots.

    Returns:
        The rows of `comparison.csv`, as dictionaries.
    """
    folders = [Workdir(path) for path in workdirs]
    if len({files.resolved(folder.path) for folder in folders}) < len(folders):
        raise InputError("A workdir is named twice. Name each once.")
    rows = _labelled_rows(folders)
    notes = [note for pair in itertools.combinations(folders, 2) for note in _check_pair(*pair)]
    known = results.metrics_of(rows)
    if (metric := metric or known[0]) not in known:
        raise unknown("metric", metric, known)
    tests = _paired_tests(rows, metric, pairs)
    if not tests:
        raise InputError(
            "There is nothing to compare. Name workdirs that hold two or more variants, tested on "
            "the same subjects with the same number of shots, or name each --pair."
        )
    if (fewest := min(test["n_subjects"] for test in tests)) < 6:
        notes.append(
            f"With {fewest} subject{'s' * (fewest > 1)}, Wilcoxon's test cannot give a p below "
            f"{2 / 2**fewest:g}, and the t test rests on normality that cannot be checked."
        )
    summary = results.summarise(rows, metric)
    page = pages.render(
        "comparison.html",
        title="Comparison",
        warnings=list(dict.fromkeys(notes)),
        summary=summary,
        subject_plot=plots.scores_by_subject(summary),
        differences=plots.differences(tests),
        tests=tests,
    )
    target = files.locate(output)
    write_whole(target / "comparison.csv", results.to_csv(tests))
    write_page(target / "comparison.html", page)
    return tests


def _labelled_rows(folders: Sequence[Workdir]) -> list[Row]:
    """All workdirs' rows. A variant that several have gets its folder's name as a prefix."""
    if not folders:
        raise InputError("Name one or more workdirs to compare.")
    for folder in folders:
        folder.read("models.json")  # explains an unfinished workdir
    tables = [results.read_csv(folder.path / "results.csv") for folder in folders]
    variants = [variant for table in tables for variant in {row["variant"] for row in table}]
    levels = zip(*(folder.path.parent.parts for folder in folders), strict=False)
    common = len(list(itertools.takewhile(lambda names: len(set(names)) == 1, levels)))
    for folder, table in zip(folders, tables, strict=True):
        for row in table:
            if variants.count(row["variant"]) > 1:
                row["variant"] = "/".join([*folder.path.parts[common:], row["variant"]])
    return [row for table in tables for row in table]


def _test_set(folder: Workdir) -> dict[str, Any]:
    """What a workdir was tested on, by the words that an error names it with."""
    task, trials = folder.config.task, collections.defaultdict(set)
    for fold in folder.read("split.json")["folds"].values():
        for target in fold["targets"]:
            name = f"the test trials of subject {target['subject']}, session {target['session']}"
            name += f", at {target['condition']}" if "condition" in target else ""
            trials[name].update(target["test"])
    shared = {key: task[key] for key in ("dataset", "window_ms", "step_ms")}
    return shared | {"their targets": folder.read("models.json")["targets"]} | trials


def _check_pair(a: Workdir, b: Workdir) -> list[str]:
    """Warnings on comparing two workdirs. Raises if their scores cannot be paired at all."""
    first, second = _test_set(a), _test_set(b)
    for key, value in first.items():
        if second.get(key, value) != value:
            raise InputError(
                f"{a.path} and {b.path} differ in {key}, so their scores cannot be paired. "
                "Compare experiments on the same task."
            )
    notes = [
        f"Runs in {folder.path.name} diverged, and are left out."
        for folder in (a, b)
        if folder.read("models.json")["diverged"]
    ]
    if len({folder.read("config.json")["data"]["fingerprint"] for folder in (a, b)}) > 1:
        notes.append(f"{a.path.name} and {b.path.name} were trained from different source files.")
    if first.keys() != second.keys():
        notes.append("Each test uses only the subjects and sessions that both of its sides have.")
    return notes


def _paired_tests(
    rows: Sequence[Row], metric: str, named: Sequence[str | Sequence[str]]
) -> list[Row]:
    """A test for each pair, on the sessions and conditions that both of its sides have."""
    table = pd.DataFrame(results.in_order(rows), columns=["variant", "shots", *_VISIT, metric])
    table = table.fillna({"condition": "", "trained_on": ""}).dropna()
    if table.groupby("variant").trained_on.nunique().max() == 1:  # as it is but for a matrix
        table["trained_on"] = ""  # so that two ways to train can be compared
    table = table.set_index(_VISIT)
    groups = dict(iter(table.groupby(["variant", "shots"], sort=False)[metric]))
    pairs = [_sides(pair, list(groups)) for pair in named]
    every = (pair for pair in itertools.combinations(groups, 2) if pair[0][1] == pair[1][1])
    tests = []
    for a, b in dict.fromkeys(pairs or every):
        if len(shared := groups[a].index.intersection(groups[b].index)):
            sides = (own[own.index.isin(shared)] for own in (groups[a], groups[b]))
            paired = statistics.paired(*(list(x.groupby("subject").agg(fmean)) for x in sides))
            tests.append({"a": a[0], "b": b[0], "shots": int(a[1]), **paired})
            tests[-1] |= dict.fromkeys(("p_t_holm", "p_wilcoxon_holm"))
            tests[-1] |= {"shots_b": int(b[1]), "metric": metric}
        elif pairs:
            raise InputError(f"{a[0]} and {b[0]} share no tested session. Name another --pair.")
    for name in ("p_t", "p_wilcoxon"):
        for test, p in zip(tests, statistics.holm([test[name] for test in tests]), strict=True):
            test[f"{name}_holm"] = p
    return tests


def _sides(pair: str | Sequence[str], known: Sequence[Side]) -> tuple[Side, Side]:
    """Reads `A@1,B@0`. A variant with one number of shots needs no `@`."""
    words = re.split(r",(?![^\[]*\])", pair) if isinstance(pair, str) else pair
    names = {f"{variant}@{shots}": (variant, shots) for variant, shots in known}
    counts = collections.Counter(variant for variant, _ in known)
    short = {variant: (variant, shots) for variant, shots in known if counts[variant] == 1}
    if len(words) != 2 or words[0].strip() == words[1].strip():
        raise InputError(
            f"--pair={pair} does not name two sides. Write it like {','.join(list(names)[:2])}."
        )
    for word in words:
        if word.strip() not in names | short:
            raise unknown("variant@shots", word.strip(), names)
    first, second = ((names | short)[word.strip()] for word in words)
    return first, second
