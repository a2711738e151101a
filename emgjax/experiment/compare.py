"""Compares finished experiments, subject by subject."""

import collections
import itertools
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import pandas as pd

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.evaluation import pages, plots, results, statistics
from emgjax.evaluation.results import Row
from emgjax.experiment.workdir import Workdir, write_whole

_SESSION = ["subject", "session"]


def compare(
    workdirs: Sequence[PathLike], output: PathLike, *, metric: str = "accuracy"
) -> list[Row]:
    """Tests every pair of variants at each number of shots, with subjects as the sample.

    Args:
        workdirs: Finished experiments on the same test trials. One is enough if it has several
            variants.
        output: The folder for `comparison.csv` and `comparison.html`.
        metric: A score column of `results.csv`.

    Returns:
        The rows of `comparison.csv`, as dictionaries.
    """
    results.require_metric(metric)
    folders = [Workdir(path) for path in workdirs]
    if len({files.resolved(folder.path) for folder in folders}) < len(folders):
        raise InputError("A workdir is named twice. Name each once.")
    rows = _labelled_rows(folders)
    notes = [note for pair in itertools.combinations(folders, 2) for note in _check_pair(*pair)]
    tests = _paired_tests(rows, metric)
    if not tests:
        raise InputError(
            "There is nothing to compare. Name workdirs that hold two or more variants, tested on "
            "the same subjects with the same number of shots."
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
        metric=metric.replace("_", " "),
        warnings=list(dict.fromkeys(notes)),
        summary=summary,
        subject_plot=plots.scores_by_subject(summary, metric),
        tests=tests,
    )
    target = files.locate(output)
    write_whole(target / "comparison.csv", results.to_csv(tests))
    write_whole(target / "comparison.html", page)
    return tests


def _labelled_rows(folders: Sequence[Workdir]) -> list[Row]:
    """All workdirs' rows. A variant that several have gets its folder's name as a prefix."""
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
            trials[name].update(target["test"])
    return {key: task[key] for key in ("dataset", "window_ms", "step_ms")} | trials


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


def _paired_tests(rows: Sequence[Row], metric: str) -> list[Row]:
    """A test for each pair of variants at equal shots, on the sessions that both have."""
    table = pd.DataFrame(results.in_order(rows), columns=["variant", "shots", *_SESSION, metric])
    groups, tests = table.set_index(_SESSION).groupby(["variant", "shots"], sort=False)[metric], []
    for ((a, shots), first), ((b, b_shots), second) in itertools.combinations(groups, 2):
        if shots == b_shots and len(shared := first.index.intersection(second.index)):
            means = (side.loc[shared].groupby("subject").agg(fmean) for side in (first, second))
            paired = statistics.paired(*map(list, means))
            tests.append({"a": a, "b": b, "shots": int(shots), **paired})
    for name in ("p_t", "p_wilcoxon"):
        for test, p in zip(tests, statistics.holm([test[name] for test in tests]), strict=True):
            test[f"{name}_holm"] = p
    return tests
