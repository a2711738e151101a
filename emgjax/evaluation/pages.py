"""Self-contained HTML pages, and the same numbers as plain-text tables."""

import math
from collections.abc import Sequence
from typing import Any

import jinja2

from emgjax.evaluation.results import Row, summarise


def render(template: str, package: str = "emgjax.evaluation", **values: Any) -> str:
    """The HTML of a template in `package`. Values are escaped unless the template says `safe`."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(p, ".") for p in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, number=number, count="{:,}".format)
    return environment.get_template(template).render(**values)


def results_table(rows: Sequence[Row]) -> str:
    """The rows of results.csv as text, with a line for each variant and number of shots."""
    lines: list[Any] = [("variant", "shots", "subjects", "accuracy %", "sd", "balanced %", "f1 %")]
    for variant, shots, means, by_subject, spread in summarise(rows):
        scores = means["accuracy"], spread, means["balanced_accuracy"], means["f1"]
        lines.append((variant, shots, len(by_subject), *map(percent, scores)))
    return aligned(lines, text_columns=1)


def cost_table(stages: Sequence[Row]) -> str:
    """The rows of a dry run as text."""
    header = ("stage", "runs", "wave size", "steps", "parameters", "MFLOPs a step", "MB per device")
    lines = [header]
    for stage in stages:
        counts = f"{stage['steps']:,}", f"{stage['parameters']:,}"
        millions = f"{stage['flops'] / 1e6:,.1f}", f"{stage['bytes'] / 1e6:,.1f}"
        lines.append((stage["stage"], stage["runs"], stage["wave"], *counts, *millions))
    return aligned(lines, text_columns=1)


def comparison_table(tests: Sequence[Row]) -> str:
    """The rows of comparison.csv as text."""
    header = ("a", "b", "shots", "subjects", "a - b", "dz", "p t (Holm)", "p Wilcoxon (Holm)")
    lines: list[Any] = [header]
    for test in tests:
        pair = test["a"], test["b"], test["shots"], test["n_subjects"]
        statistics = test["cohens_dz"], test["p_t_holm"], test["p_wilcoxon_holm"]
        lines.append((*pair, percent(test["difference"]), *map(number, statistics)))
    return aligned(lines, text_columns=2)


def aligned(lines: Sequence[Sequence[Any]], text_columns: int) -> str:
    """A text table, whose first `text_columns` are aligned left and the others right."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
    cells = [f"{{!s:{'<' if n < text_columns else '>'}{width}}}" for n, width in enumerate(widths)]
    return "\n".join("  ".join(cells).format(*line) for line in lines)


def percent(value: float | None) -> str:
    return number(None if value is None else 100 * value, ".1f")


def number(value: float | None, spec: str = ".3g") -> str:
    return "n/a" if value is None or math.isnan(value) else format(value, spec)
