"""The results page, from the workdirs that have finished."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import jinja2

from benchmarks.leaderboard.entries import ABLATED, ABLATIONS, ENTRIES, LIBEMG, TASKS, Entry
from benchmarks.leaderboard.outcome import Outcome
from emgjax.evaluation import statistics
from emgjax.evaluation.results import Summary
from emgjax.experiment.workdir import Workdir

Outcomes = Mapping[str, Outcome]


def render(folder: Path) -> str:
    done = {
        name: Outcome(entry, folder / name)
        for name, entry in ENTRIES.items()
        if (folder / name / "report.html").exists()
    }
    versions = {Workdir(one.path).read("config.json")["versions"]["jax"] for one in done.values()}
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    options = {"trim_blocks": True, "lstrip_blocks": True, "keep_trailing_newline": True}
    environment = jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, **options)  # type: ignore[arg-type]
    environment.filters |= {"f1": "{:.1f}".format, "f2": "{:.2f}".format, "gain": "{:+.1f}".format}
    return environment.get_template("results.md.jinja").render(
        done=done,
        missing=[name for name in ENTRIES if name not in done],
        diverged=[name for name, one in done.items() if one.manifest["diverged"]],
        versions=sorted(versions),
        tasks={task: _task(task, done) for task in TASKS if f"lda-{task}" in done},
        recipes=[done[name] for task in TASKS if (name := f"recommended-{task}") in done],
        ablation=_ablation(done),
        episodes=_episodes(done),
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) if lines[1:] else ""


def _task(task: str, done: Outcomes) -> dict[str, object]:
    own = [one for one in done.values() if one.entry.task == task and not one.entry.aside]
    lda = {s.shots: s for s in done[f"lda-{task}"].summaries.values() if s.variant == "lda"}
    tested = [
        (one.entry.name, summary)
        for one in own
        for summary in one.summaries.values()
        if summary.variant == one.entry.method != "lda"
    ]
    adjusted = statistics.holm([_p(summary, lda[summary.shots]) for _, summary in tested])
    p = {(name, s.variant, s.shots): v for (name, s), v in zip(tested, adjusted, strict=True)}

    def rows(one: Outcome) -> Iterator[list[str]]:
        method = one.entry.method
        for variant in dict.fromkeys(variant for variant, _ in one.summaries):
            cells = [
                _cell(
                    one.summaries.get((variant, k)), p.get((one.entry.name, variant, k), math.nan)
                )
                for k in lda
            ]
            if variant == method:
                title = ", ".join(filter(None, (f"**`{method}`**", one.entry.remark)))
                yield [title, *cells, f"{one.seconds:.{1 if one.seconds < 10 else 0}f}"]
            else:
                yield [f"· `{variant}`", *cells, ""]

    theirs = [["LibEMG", *(str(v or "") for v in LIBEMG[task]), ""]] if task in LIBEMG else []
    columns = [f"{k} trial{'s' * (k != 1)}" for k in lda] if len(lda) > 1 else ["Accuracy"]
    body = [*(row for one in own for row in rows(one)), *theirs]
    table = _table(["Method and its controls", *columns, "Seconds"], body)
    return {"subjects": len(lda[0].by_subject), "table": table}


def _p(ours: Summary, lda: Summary) -> float:
    theirs = [lda.by_subject[subject] for subject in ours.by_subject]
    return statistics.paired(list(ours.by_subject.values()), theirs)["p_t"]


def _cell(summary: Summary | None, p: float) -> str:
    if summary is None:
        return ""
    spread = "" if math.isnan(summary.spread) else f" ± {100 * summary.spread:.1f}"
    test = "" if math.isnan(p) else " (p < 0.001)" if p < 0.001 else f" (p = {p:.2g})"
    return f"{100 * summary.means['accuracy']:.1f}{spread}{test}"


def _ablation(done: Outcomes) -> str:
    whole = {task: done[name] for task in ABLATED if (name := f"recommended-{task}") in done}
    columns = [
        (task, shots)
        for task, one in whole.items()
        for shots in (0, 1)
        if ("recommended", shots) in one.summaries
    ]
    rows = []
    for remark in ABLATIONS:
        names = {task: Entry("recommended", task, {}, remark).name for task in whole}
        if names and set(names.values()) <= set(done):
            gains = (done[names[t]].first_seed(k) - whole[t].first_seed(k) for t, k in columns)
            rows.append([remark, *(f"{round(gain, 1) + 0.0:+.1f}" for gain in gains)])
    return _table(["Change", *(f"`{task}`" + ", 1 trial" * k for task, k in columns)], rows)


def _episodes(done: Outcomes) -> str:
    variants = ("emg_adapt", "random_start", "nearest_centroid")
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for one in done.values():
        for row in one.episodes:
            key = (f"`{one.entry.task}`", f"`{row['sampling']}`", str(row["shots"]))
            text = f"{100 * row['accuracy']:.1f} ± {100 * row['ci95']:.1f}"
            cells.setdefault(key, {})[row["variant"]] = text
    rows = ([*key, *(own[variant] for variant in variants)] for key, own in cells.items())
    return _table(["Task", "Sampling", "K", *(f"`{variant}`" for variant in variants)], rows)
