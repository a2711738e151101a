"""Self-contained HTML pages, and the same numbers as plain-text tables."""

import math
from collections.abc import Sequence
from typing import Any

import jinja2

from emgjax.evaluation.results import Row, summarise


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("emgjax.evaluation", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=_percent, number=_number)
    environment.filters.update(count="{:,}".format, seconds=_seconds)
    return environment.get_template(template).render(**values)


def results_table(rows: Sequence[Row]) -> str:
    header = ("variant", "shots", "subjects", "accuracy %", "sd", "balanced %", "f1 %")
    lines = [
        (
            *(entry.variant, entry.shots, len(entry.by_subject)),
            *map(_percent, (entry.means["accuracy"], entry.spread)),
            *map(_percent, (entry.means["balanced_accuracy"], entry.means["f1"])),
        )
        for entry in summarise(rows)
    ]
    return _aligned([header, *lines], text_columns=1)


def episodes_table(summary: Sequence[Row]) -> str:
    shots = sorted({row["shots"] for row in summary})
    lines: dict[tuple[str, str], dict[int, float]] = {}
    for row in summary:
        lines.setdefault((row["variant"], row["sampling"]), {})[row["shots"]] = row["accuracy"]
    header = (f"{summary[0]['ways']}-way episodes", "support", *(f"K={k}" for k in shots))
    cells = [(*key, *(_percent(line.get(k)) for k in shots)) for key, line in lines.items()]
    return _aligned([header, *cells], text_columns=2)


def cost_table(stages: Sequence[Row]) -> str:
    header = ("stage", "runs", "wave size", "steps", "parameters", "MFLOPs a step", "MB per device")
    lines = [
        (
            *(stage[name] for name in ("stage", "runs", "wave")),
            *(f"{stage[name]:,}" for name in ("steps", "parameters")),
            *(f"{stage[name] / 1e6:,.1f}" for name in ("flops", "bytes")),
        )
        for stage in stages
    ]
    return _aligned([header, *lines], text_columns=1)


def comparison_table(tests: Sequence[Row]) -> str:
    header = ("a", "b", "shots", "subjects", "a - b", "dz", "p t (Holm)", "p Wilcoxon (Holm)")
    lines = [
        (
            *(test[name] for name in ("a", "b", "shots", "n_subjects")),
            _percent(test["difference"]),
            *(_number(test[name]) for name in ("cohens_dz", "p_t_holm", "p_wilcoxon_holm")),
        )
        for test in tests
    ]
    return _aligned([header, *lines], text_columns=2)


def _aligned(lines: Sequence[Sequence[Any]], text_columns: int) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            f"{cell!s:{'<' if number < text_columns else '>'}{widths[number]}}"
            for number, cell in enumerate(line)
        )
        for line in lines
    )


def _percent(value: float | None) -> str:
    return "n/a" if value is None or math.isnan(value) else f"{100 * value:.1f}"


def _seconds(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.1f}"


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3g}"
