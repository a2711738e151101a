"""Our figures beside the published ones: a page, a CSV file and text."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emgjax.engine import hosts
from emgjax.evaluation import pages, results
from emgjax.evaluation.results import Row
from emgjax.experiment.papers.outcome import RECORD, Outcome
from emgjax.experiment.papers.tables import Cell, Table, jobs_of
from emgjax.experiment.report import warnings
from emgjax.experiment.workdir import Workdir, write_whole

_BUDGETS = {
    "cpu": "At the budget `cpu`, networks are smaller and train for less long than the paper's.",
    "smoke": "The budget `smoke` only checks that the code runs.",
}
_SIMULATED = "The data is simulated, so these scores say nothing about real EMG."


def paths(root: Workdir, paper: str) -> tuple[Path, Path]:
    """Of the page and of its cells. Several papers may share a folder."""
    return root.path / f"{paper}.html", root.path / f"{paper}.csv"


def write(
    root: Workdir,
    marker: Mapping[str, Any],
    tables: Sequence[Table],
    states: Mapping[str, str],
    failures: Sequence[str],
) -> list[Row]:
    """With every job that has finished here, whichever command ran it."""
    jobs = jobs_of(tables)
    done = {
        name: Outcome(Workdir(root.path / name))
        for name in jobs
        if (root.path / name / RECORD).exists() and states.get(name) != "failed"
    }
    rows = [
        {"table": table.name, "row": title, "column": column} | _filled(cell, done, states)
        for table in tables
        for title, cells in table.rows.items()
        for column, cell in zip(table.columns, cells, strict=True)
    ]
    if not hosts.is_first():
        return rows
    general = [_SIMULATED] * marker["simulated"] + list(
        filter(None, [_BUDGETS.get(marker["budget"])])
    )
    notes = dict.fromkeys(note for one in done.values() for note in one.record["notes"])
    page = pages.render(
        "page.html",
        __package__,
        title=f"{marker['paper']} beside its paper",
        warnings=[*general, *notes, *failures],
        tables=[
            (table, _by_row([r for r in rows if r["table"] == table.name])) for table in tables
        ],
        jobs=[_described(name, outcome, general) for name, outcome in done.items()],
        figure=_figure,
    )
    for path, text in zip(paths(root, marker["paper"]), (page, results.to_csv(rows)), strict=True):
        write_whole(path, text)
    return rows


def _filled(cell: Cell, done: Mapping[str, Outcome], states: Mapping[str, str]) -> Row:
    ours, lack = math.nan, cell.lack
    if cell.job and cell.read and cell.job.name in done:
        ours = cell.read(done[cell.job.name])
        lack = "no result" if math.isnan(ours) else ""
    elif cell.job:
        lack = states.get(cell.job.name, "not run")
    published, job = math.nan if cell.published is None else cell.published, cell.job
    return {"ours": ours, "published": published, "lack": lack, "job": job.name if job else ""}


def _by_row(rows: Sequence[Row]) -> dict[str, list[Row]]:
    return {title: list(own) for title, own in itertools.groupby(rows, lambda row: row["row"])}


def _described(name: str, outcome: Outcome, general: Sequence[str]) -> Row:
    folder = outcome.folder
    one = next(iter(folder.parts().values()), folder)
    return {
        "name": name,
        "subjects": len({row["subject"] for row in outcome.rows}),
        "classes": one.layout.classes,
        "seeds": len(folder.config.seeds),
        "compared": (folder.path.parent / f"{name}-comparison" / "comparison.html").exists(),
        # Its sweep chooses nothing: the table has every value.
        "warnings": [w for w in warnings(folder) if w not in general and "`choose`" not in w],
    }


def _figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f}"


def as_text(rows: Sequence[Row]) -> str:
    """The tables in which we have a figure, as ours (published)."""
    texts = []
    for name, group in itertools.groupby(rows, lambda row: row["table"]):
        cells = list(group)
        if all(math.isnan(row["ours"]) for row in cells):
            continue
        by_row = _by_row(cells)
        header = [f"table {name}" if name.isdigit() else name]
        header += [cell["column"] for cell in next(iter(by_row.values()))]
        lines = [[title, *map(_pair, own)] for title, own in by_row.items()]
        texts.append(pages.aligned([header, *lines], text_columns=1))
    return "\n\n".join(texts)


def _pair(cell: Row) -> str:
    published = _figure(cell["published"])
    return (_figure(cell["ours"]) or cell["lack"]) + (published and f" ({published})")


def costs_as_text(rows: Sequence[Row]) -> str:
    def line(job: str, data: str, state: str, of: Sequence[Row]) -> list[str]:
        runs, steps, flops = (sum(row[key] for row in of) for key in ("runs", "steps", "flops"))
        return [
            job,
            data,
            state,
            *([f"{runs:,}", f"{steps:,}", f"{flops / 1e12:,.3f}"] if of else [""] * 3),
        ]

    lines = [line(r["job"], r["data"], r["state"], [r] * ("runs" in r)) for r in rows]
    left = line("left to do", "", "", [r for r in rows if r["state"] in ("to run", "begun")])
    header = "job", "data", "state", "runs", "steps", "TFLOPs"
    return pages.aligned([header, *lines, left], text_columns=3)
