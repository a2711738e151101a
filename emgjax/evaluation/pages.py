"""Self-contained HTML pages, and the same numbers as plain-text tables."""

import math
from collections.abc import Sequence
from typing import Any

import jinja2

from emgjax.evaluation.results import Row, in_percent, metrics_of, summarise, title_of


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
    environment.filters.update(score=score, heading=heading)
    return environment.get_template(template).render(**values)


def results_table(rows: Sequence[Row]) -> str:
    """The rows of results.csv as text, with a line for each variant and number of shots."""
    main, *others = metrics_of(rows)
    titles = {name: name for name in others}
    if in_percent(main):
        titles = {"balanced_accuracy": "balanced %", "f1": "f1 %"}
    first = f"{main}{' %' * in_percent(main)}"
    lines: list[Any] = [("variant", "shots", "subjects", first, "sd", *titles.values())]
    for variant, shots, means, by_subject, spread, _ in summarise(rows):
        scores = [score(means[main], main), score(spread, main)]
        lines.append(
            (variant, shots, len(by_subject), *scores, *(score(means[k], k) for k in titles))
        )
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
    header = ("a", "b", "shots", "subjects", "a - b", "95% interval", "dz")
    lines: list[Any] = [(*header, "p t (Holm)", "p Wilcoxon (Holm)")]
    for test in tests:
        shots = ", ".join(map(str, dict.fromkeys((test["shots"], test["shots_b"]))))
        gain, *ends = (
            score(test[k], test["metric"]) for k in ("difference", "ci95_low", "ci95_high")
        )
        statistics = map(number, (test["cohens_dz"], test["p_t_holm"], test["p_wilcoxon_holm"]))
        pair = test["a"], test["b"], shots, test["n_subjects"]
        lines.append((*pair, gain, " to ".join(dict.fromkeys(ends)), *statistics))
    return aligned(lines, text_columns=2)


def aligned(lines: Sequence[Sequence[Any]], text_columns: int) -> str:
    """A text table, whose first `text_columns` are aligned left and the others right."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
    cells = [f"{{!s:{'<' if n < text_columns else '>'}{width}}}" for n, width in enumerate(widths)]
    return "\n".join("  ".join(cells).format(*line) for line in lines)


def score(value: float | None, metric: str) -> str:
    """A score as tables show it: in percent, to three decimals, or to three digits of its unit."""
    return (
        percent(value)
        if in_percent(metric)
        else number(value, ".3g" if metric in ("mae", "rmse") else ".3f")
    )


def heading(metric: str) -> str:
    return title_of(metric)[0].upper() + title_of(metric)[1:]


def percent(value: float | None) -> str:
    return number(None if value is None else 100 * value, ".1f")


def number(value: float | None, spec: str = ".3g") -> str:
    return "n/a" if value is None or math.isnan(value) else format(value, spec)
