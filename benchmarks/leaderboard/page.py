"""The results page, from the records."""

import collections
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import jinja2
import numpy as np

from benchmarks.leaderboard import entries, records
from benchmarks.leaderboard.entries import ABLATED, ABLATIONS, ENTRIES, LIBEMG, TASKS, Entry
from benchmarks.leaderboard.outcome import Outcome
from benchmarks.leaderboard.records import Record
from emgjax.evaluation import statistics

Outcomes = Mapping[str, Outcome]

_UNLABELLED = ("recommended_unlabelled", "recommended_adabn")  # which have a table of their own


def render(folder: Path) -> str:
    done = {
        name: Outcome(entry, record)
        for name, entry in ENTRIES.items()
        if (record := records.read(folder, name))
    }
    codes = collections.Counter(one.record["code"] for one in done.values())
    code = max(codes, key=lambda one: (codes[one], one == records.code()))
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    options = {"trim_blocks": True, "lstrip_blocks": True, "keep_trailing_newline": True}
    environment = jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, **options)  # type: ignore[arg-type]
    environment.filters |= {"f1": "{:.1f}".format, "f2": "{:.2f}".format, "gain": _signed}
    return environment.get_template("results.md.jinja").render(
        done=done,
        entries=entries,
        missing=[name for name in ENTRIES if name not in done],
        outdated=[name for name, one in done.items() if _differs(one, code)],
        diverged=[name for name, one in done.items() if one.record.get("diverged")],
        versions=sorted({one.record["version"] for one in done.values()}),
        tasks={task: _task(task, done) for task in TASKS if f"lda-{task}" in done},
        recipes=[done[name] for task in TASKS if (name := f"recommended-{task}") in done],
        ablation=_ablation(done),
        episodes=_episodes(done),
    )


def _differs(one: Outcome, code: str) -> bool:
    """Whether a record is from other code than `code`, or from other settings than its entry's.

    Defaults change with the code, so for other code than today's only the entry's changes count.
    """
    origin = records.origin(one.entry)
    if origin["code"] != code:
        origin |= {"code": code, "settings": one.record["settings"]}
    return not origin.items() <= one.record.items()


def _signed(gain: float) -> str:
    return f"{round(gain, 1) + 0.0:+.1f}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) if lines[1:] else ""


def _task(task: str, done: Outcomes) -> dict[str, object]:
    own = [one for one in done.values() if one.entry.task == task and not one.entry.aside]
    own.sort(key=lambda one: one.entry.method == LIBEMG)
    lda = {k: score for (name, k), score in done[f"lda-{task}"].scores.items() if name == "lda"}
    tested = {
        (one.entry.name, variant, shots): _p(score, lda[shots])
        for one in own
        for (variant, shots), score in one.scores.items()
        if variant == one.entry.method not in ("lda", LIBEMG)
    }
    p = dict(zip(tested, statistics.holm(list(tested.values())), strict=True))

    def rows(one: Outcome) -> Iterator[list[str]]:
        method = one.entry.method
        for variant in (name for name in one.variants if name not in _UNLABELLED):
            cells = [
                _cell(one.scores.get((variant, k)), p.get((one.entry.name, variant, k), math.nan))
                for k in lda
            ]
            if method == LIBEMG:
                pairs = zip(cells, one.record["chosen"], strict=True)
                yield ["LibEMG", *(f"{cell} ({chosen})" for cell, chosen in pairs), "", ""]
            elif variant == method:
                title = ", ".join(filter(None, (f"**`{method}`**", one.entry.remark)))
                yield [title, *cells, *one.cost]
            else:
                yield [f"· `{variant}`", *cells, "", ""]

    columns = [f"{k} trial{'s' * (k != 1)}" for k in lda] if len(lda) > 1 else ["Accuracy"]
    body = [row for one in own for row in rows(one)]
    table = _table(["Method and its controls", *columns, "Seconds", "GFLOP/s"], body)
    return {"subjects": len(lda[0]["subjects"]), "table": table}


def _p(ours: Record, lda: Record) -> float:
    theirs = [lda["subjects"][subject] for subject in ours["subjects"]]
    return statistics.paired(list(ours["subjects"].values()), theirs)["p_t"]


def _cell(score: Record | None, p: float) -> str:
    if score is None:
        return ""
    each = list(score["subjects"].values())
    spread = f" ± {100 * np.std(each, ddof=1):.1f}" if each[1:] else ""
    test = "" if math.isnan(p) else " (p < 0.001)" if p < 0.001 else f" (p = {p:.2g})"
    return f"{100 * score['accuracy']:.1f}{spread}{test}"


def _ablation(done: Outcomes) -> str:
    whole = {task: done[name] for task in ABLATED if (name := f"recommended-{task}") in done}
    columns = [
        (task, shots)
        for task, one in whole.items()
        for shots in (0, 1)
        if ("recommended", shots) in one.scores
    ]
    rows = []
    for remark in ABLATIONS:
        names = {task: Entry("recommended", task, {}, remark).name for task in whole}
        if names and set(names.values()) <= set(done):
            gains = (done[names[t]].first_seed(k) - whole[t].first_seed(k) for t, k in columns)
            rows.append([remark, *map(_signed, gains)])
    return _table(["Change", *(f"`{task}`" + ", 1 trial" * k for task, k in columns)], rows)


def _episodes(done: Outcomes) -> str:
    variants = ("emg_adapt", "random_start", "nearest_centroid")
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for one in done.values():
        for row in () if one.entry.aside else one.record.get("episodes", ()):
            key = (f"`{one.entry.task}`", f"`{row['sampling']}`", str(row["shots"]))
            text = f"{100 * row['accuracy']:.1f} ± {100 * row['ci95']:.1f}"
            cells.setdefault(key, {})[row["variant"]] = text
    rows = ([*key, *(own[variant] for variant in variants)] for key, own in cells.items())
    return _table(["Task", "Sampling", "K", *(f"`{variant}`" for variant in variants)], rows)
