"""Compares finished experiments, subject by subject."""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.evaluation import pages, plots, results, statistics
from emgjax.evaluation.results import Row, Summary
from emgjax.experiment.workdir import Workdir, write_whole


def compare(
    workdirs: Sequence[PathLike],
    output: PathLike,
    *,
    metric: str = "accuracy",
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
    summary = results.summarise(rows, metric)
    pairs = [(a, b) for a, b in itertools.combinations(summary, 2) if a.shots == b.shots]
    tests = [test for a, b in pairs if (test := _test(a, b, rows, metric))]
    if not tests:
        raise InputError(
            "There is nothing to compare. Name workdirs that hold two or more variants, tested on "
            "the same subjects with the same number of shots."
        )
    for name in ("t", "wilcoxon"):
        adjusted = statistics.holm([test[f"p_{name}"] for test in tests])
        for test, p in zip(tests, adjusted, strict=True):
            test[f"p_{name}_holm"] = p
    if (fewest := min(test["n_subjects"] for test in tests)) < 6:
        notes.append(
            f"With {fewest} subject{'s' * (fewest > 1)}, Wilcoxon's test cannot give a p below "
            f"{2 / 2**fewest:g}, and the t test rests on normality that cannot be checked."
        )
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
    """All rows. Where two workdirs share a variant's name, the folder's name tells them apart."""
    for folder in folders:
        folder.read("models.json")
    tables = [results.read_csv(folder.path / "results.csv") for folder in folders]
    variants = [variant for table in tables for variant in {row["variant"] for row in table}]
    levels = zip(*(folder.path.parent.parts for folder in folders), strict=False)
    common = len(list(itertools.takewhile(lambda names: len(set(names)) == 1, levels)))
    for folder, table in zip(folders, tables, strict=True):
        for row in table:
            if variants.count(row["variant"]) > 1:
                row["variant"] = "/".join([*folder.path.parts[common:], row["variant"]])
    return [row for table in tables for row in table]


def _check_pair(a: Workdir, b: Workdir) -> list[str]:
    def tested(folder: Workdir) -> dict[Any, Any]:
        task = folder.config.task
        windows = {key: task[key] for key in ("dataset", "window_ms", "step_ms")}
        trials = collections.defaultdict(set)
        for fold in folder.read("split.json")["folds"].values():
            for target in fold["targets"]:
                trials[target["subject"], target["session"]].update(target["test"])
        return windows | {
            f"the test trials of subject {subject}, session {session}": sorted(ids)
            for (subject, session), ids in trials.items()
        }

    first, second = tested(a), tested(b)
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


def _test(a: Summary, b: Summary, rows: Sequence[Row], metric: str) -> Row | None:
    sides = [
        [r for r in rows if (r["variant"], r["shots"]) == (s.variant, s.shots)] for s in (a, b)
    ]
    shared = set.intersection(*({(r["subject"], r["session"]) for r in side} for side in sides))
    if not shared:
        return None
    first, second = (
        results.by_subject([r for r in side if (r["subject"], r["session"]) in shared], metric)
        for side in sides
    )
    paired = statistics.paired(list(first.values()), list(second.values()))
    return {"a": a.variant, "b": b.variant, "shots": a.shots, **paired}
