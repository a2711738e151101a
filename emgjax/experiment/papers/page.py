"""Our figures beside the published ones: a page, a CSV file and text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from emgjax.engine import hosts
from emgjax.evaluation import pages, results
from emgjax.evaluation.results import Row
from emgjax.experiment import report
from emgjax.experiment.papers.outcome import RECORD, Outcome
from emgjax.experiment.papers.tables import Table, jobs_of
from emgjax.experiment.workdir import Workdir, write_page, write_whole

_REDUCED = "At the budget `cpu`, networks are smaller and train for less long than the paper's."


def paths(root: Workdir, paper: str) -> tuple[Path, Path]:
    """The paths of a paper's page and CSV file. Several papers may share a folder."""
    return root.path / f"{paper}.html", root.path / f"{paper}.csv"


def write(
    root: Workdir,
    marker: Mapping[str, Any],
    tables: Sequence[Table],
    states: Mapping[str, str],
    failures: Sequence[str],
) -> list[Row]:
    """Writes and returns the cells, from every job that has finished in `root`.

    `states` says, by job, why a figure is missing.
    """
    done = {
        name: Outcome(Workdir(root.path / name))
        for name in jobs_of(tables)
        if (root.path / name / RECORD).exists() and states.get(name) != "failed"
    }
    rows = [row for table in tables for row in _cells(table, done, states)]
    if not hosts.is_first():
        return rows
    cases = {
        report.SIMULATED: marker["simulated"],
        _REDUCED: marker["budget"] == "cpu",
        report.SMOKE: marker["budget"] == "smoke",
    }
    general = [text for text, applies in cases.items() if applies]
    notes = dict.fromkeys(note for outcome in done.values() for note in outcome.record["notes"])
    page = pages.render(
        "page.html",
        __package__,
        title=f"{marker['paper']} beside its paper",
        warnings=[*general, *notes, *failures],
        tables=tables,
        grids=_grids(rows),
        # A table has every swept value, so the warning on choosing among them does not apply.
        jobs=[_job(name, one, [*general, report.SWEPT]) for name, one in done.items()],
        figure=_figure,
    )
    page_path, table_path = paths(root, marker["paper"])
    write_page(page_path, page)
    write_whole(table_path, results.to_csv(rows))
    return rows


def _cells(table: Table, done: Mapping[str, Outcome], states: Mapping[str, str]) -> Iterator[Row]:
    for row, column, published, (job, read, lack) in table.cells():
        ours, name = math.nan, job.name if job else ""
        if read and name in done:
            ours = read(done[name])
            lack = "no result" if math.isnan(ours) else ""
        elif job:
            lack = states.get(name, "not run")
        place = {"table": table.name, "row": row, "column": column}
        yield place | {"ours": ours, "published": published, "lack": lack, "job": name}


def _grids(cells: Sequence[Row]) -> dict[str, dict[str, dict[str, Row]]]:
    """The cells by table, row and column."""
    grids: dict[str, Any] = {}
    for cell in cells:
        grids.setdefault(cell["table"], {}).setdefault(cell["row"], {})[cell["column"]] = cell
    return grids


def _job(name: str, outcome: Outcome, left_out: Sequence[str]) -> Row:
    """A finished job's line on the page, without the warnings in `left_out`."""
    folder = outcome.folder
    return {
        "name": name,
        "subjects": len({row["subject"] for row in outcome.rows}),
        "classes": next(iter(folder.parts().values()), folder).layout.classes,
        "seeds": len(folder.config.seeds),
        "compared": (folder.path.parent / f"{name}-comparison" / "comparison.html").exists(),
        "warnings": [text for text in report.warnings(folder) if text not in left_out],
    }


def _figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f}"


def as_text(cells: Sequence[Row]) -> str:
    """The tables in which we have a figure, with each cell as `ours (published)`."""

    def pair(cell: Row) -> str:
        published = _figure(cell["published"])
        return (_figure(cell["ours"]) or cell["lack"]) + (published and f" ({published})")

    filled, texts = {cell["table"] for cell in cells if not math.isnan(cell["ours"])}, []
    for name, grid in _grids([cell for cell in cells if cell["table"] in filled]).items():
        header = [f"table {name}" if name.isdigit() else name, *next(iter(grid.values()))]
        lines = [[title, *map(pair, row.values())] for title, row in grid.items()]
        texts.append(pages.aligned([header, *lines], text_columns=1))
    return "\n\n".join(texts)


def costs_as_text(jobs: Sequence[Row]) -> str:
    """The rows of a dry run, and a last line with the sum of what is left to do."""

    def total(some: Sequence[Row]) -> list[str]:
        runs, steps, flops = (sum(job[key] for job in some) for key in ("runs", "steps", "flops"))
        return [f"{runs:,}", f"{steps:,}", f"{flops / 1e12:,.3f}"] if some else [""] * 3

    header = "job", "data", "state", "runs", "steps", "TFLOPs"
    lines = [(j["job"], j["data"], j["state"], *total([j] if "runs" in j else [])) for j in jobs]
    left = total([job for job in jobs if job["state"] in ("to run", "begun")])
    return pages.aligned([header, *lines, ("left to do", "", "", *left)], text_columns=3)
