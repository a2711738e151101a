"""The tables of SASG-DA (Liu et al., 2026)."""

import itertools
import statistics
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from emgjax.experiment.papers import sasg_da_published as published
from emgjax.experiment.papers.outcome import Outcome
from emgjax.experiment.papers.tables import Cell, Figures, Job, Table

_ARMS = {
    "SASG-DA": "sass",
    "Jittering & Scaling": "jitter_scale",
    "Upsample": "upsample",
    "FreqMask": "freq_mask",
    "RIM": "rim",
    "Dominant Shuffle": "dominant_shuffle",
    "Mixup": "mixup",
    "STAug": "staug",
    "FreqMix": "freq_mix",
    "SimPSI": "simpsi",
    "DiffMix": "diffmix",
    "SSE-LDM": "sse_ldm",
    "NTD": "ntd",
    "PatchEMG": "patch_emg",
    "Minority": "minority",
    "CADS": "cads",
    "Label Condition": "label",
    "Classifier Guidance": "classifier_guidance",
    "Classifier-Free Guidance": "classifier_free",
    "GMSS": "gmss",
}
_EQUAL_UPDATES = "Baseline at equal updates (our control)"
_VARIANTS = _ARMS | {"SASG-DA": "sasg_da", "Baseline": "no_augmentation"}
_VARIANTS[_EQUAL_UPDATES] = "no_augmentation_long"
_BACKBONES = ("Crossformer", "TDCT", "STCNet")
_SUFFIXES = ("", "@tdct", "@stcnet")  # of a variant's name, for each backbone
_WIDTHS = {"cpu": 32, "smoke": 8}
_MEASURES = {"FID": "fid", "CAS": "cas", "class FID to the test set": "test_fid"}
_COSTS = {
    "Million parameters": "million_parameters",
    "Seconds a step": "step_seconds",
    "Windows a second": "windows_per_second",
}


def tables(budget: str) -> list[Table]:
    return [
        _main(budget, "2", 7, published.DB7),
        _main(budget, "3", 4, published.DB4),
        _main(budget, "4", 2, published.DB2),
        *(table(budget) for table in (_modules, _settings, _faithfulness, _guidance)),
        *(table(budget) for table in (_gains, _new_people, _sizes)),
    ]


def _model(budget: str, section: str, name: str) -> dict[str, Any]:
    width = {f"{section}.model.width": _WIDTHS[budget]} if budget in _WIDTHS else {}
    return {f"{section}.model": name, **width}


def _job(budget: str, name: str, changes: dict[str, Any], first: str = "crossformer") -> Job:
    """A job with the backbones `first`, TDCT and STCNet. Its name opens with its data set's."""
    usual = _model(budget, "classifier", first) | {"backbones": ("tdct", "stcnet")}
    usual |= {"backbone_width": _WIDTHS.get(budget, 0)}
    brief = {"classifier.batch_size": 16, "classifier.steps_per_epoch": 2}
    usual |= brief if budget == "smoke" else {"seeds": (0, 1, 2)}
    task = f"{name.partition('-')[0]}_sasg_da"
    return Job(name, task, usual | changes, compared="arms" in changes, costed=True)


def _arms(titles: Collection[str]) -> dict[str, tuple[str, ...]]:
    return {"arms": tuple(arm for title, arm in _ARMS.items() if title in titles)}


def _main_job(budget: str, db: int) -> Job:
    titles = [*published.DB7, *(published.GUIDANCE if db != 2 else ())]
    return _job(budget, f"db{db}", _arms(titles))


def _both(columns: Sequence[str]) -> list[str]:
    """The columns of a table that has DB7 on the left, and DB4 on the right."""
    return [f"DB{db} {column}" for db in (7, 4) for column in columns]


def _cells(job: Job, title: str, columns: Sequence[str]) -> list[Cell]:
    """For each column, a backbone's accuracy or one of the generated set's `_MEASURES`."""
    variant, suffixes = _VARIANTS[title], dict(zip(_BACKBONES, _SUFFIXES, strict=True))
    return [
        job.percent(variant + suffixes[c]) if c in suffixes else job.quality(variant, _MEASURES[c])
        for c in columns
    ]


def _on_both(budget: str, titles: Collection[str], columns: Sequence[str]) -> dict[str, list[Cell]]:
    """A row for each title, with `columns` from the main jobs of DB7 and of DB4."""
    db7, db4 = _main_job(budget, 7), _main_job(budget, 4)
    return {title: _cells(db7, title, columns) + _cells(db4, title, columns) for title in titles}


def _main(budget: str, name: str, db: int, figures: Mapping[str, Figures]) -> Table:
    job, rows = _main_job(budget, db), {title: list[Cell]() for title in (*figures, _EQUAL_UPDATES)}
    for title, suffix in itertools.product(rows.keys() & _VARIANTS.keys(), _SUFFIXES):
        variant = _VARIANTS[title] + suffix
        scores = [job.percent(variant, metric=m) for m in ("accuracy", "precision", "recall")]
        rows[title] += [*scores, job.cell(_f1, variant)]
    return Table(
        name,
        f"accuracy, precision, recall and F1 on DB{db}",
        [b + metric for b in _BACKBONES for metric in ("", " precision", " recall", " F1")],
        rows,
        figures,
        "We found no description to build E-TRGAN, EEG-Enhancing or DESAM from. F1 is the harmonic "
        "mean of the precision and recall beside it, as the paper's figures are. A job's report "
        "has the mean of the gestures' F1.",
    )


def _f1(outcome: Outcome, variant: str) -> float:
    precision, recall = (outcome.percent(variant, metric) for metric in ("precision", "recall"))
    return 2 * precision * recall / (precision + recall or 1)


def _modules(budget: str) -> Table:
    figures = {"Baseline": published.DB7["Baseline"][::4] + published.DB4["Baseline"][::4]}
    for title in ("Label Condition", "GMSS", "SASG-DA"):
        figures[title] = published.GUIDANCE[title][3:6] + published.GUIDANCE[title][9:]
    rows = _on_both(budget, figures, _BACKBONES)
    return Table("5", "accuracy with each module", _both(_BACKBONES), rows, figures)


def _settings(budget: str) -> Table:
    keys = ("sass.iterations", "sass.radius", "sass.k", "sass.min_confidence")
    columns = ("FID", "CAS", *_BACKBONES)

    def row(name: str, values: Sequence[float], **more: Any) -> list[Cell]:
        changes = dict(zip(keys, values, strict=True)) | more
        db7, db4 = (_job(budget, f"db{db}-{name}", changes) for db in (7, 4))
        return _cells(db7, "SASG-DA", columns) + _cells(db4, "SASG-DA", columns)

    rows, figures = {}, dict[str, Figures]()
    for values, stated in published.SETTINGS.items():
        title = "{} iterations, radius {}, k {}, threshold {}".format(*values)
        rows[title], figures[title] = row("-".join(map(str, values)), values), stated
    for backbone, stated in published.ENCODERS.items():
        title, name = f"{backbone} as encoder", backbone.lower()
        rows[title] = row(name, (200, 3.0, 50, 0.15), **_model(budget, "encoder", name))
        figures[title] = stated
    return Table("6", "SASS's settings", _both(columns), rows, figures)


def _faithfulness(budget: str) -> Table:
    columns = ("FID", "CAS")
    rows = _on_both(budget, ("Label Condition", "GMSS"), columns)
    figures = {t: published.GUIDANCE[t][:2] + published.GUIDANCE[t][6:8] for t in rows}
    return Table("7", "generated windows", _both(columns), rows, figures)


def _guidance(budget: str) -> Table:
    columns, real = (*_MEASURES, *_BACKBONES), []
    for job in (_main_job(budget, 7), _main_job(budget, 4)):
        distance = job.quality("sasg_da", "test_fid_real")
        real += [Cell(lack=""), Cell(lack=""), distance, *_cells(job, "Baseline", _BACKBONES)]
    return Table(
        "8",
        "ways to guide sampling",
        _both(columns),
        _on_both(budget, published.GUIDANCE, columns) | {"Real windows alone": real},
        {**published.GUIDANCE, "Real windows alone": (None, None, 5.97, *[None] * 5, 8.64)},
        "An FID depends on the scale of the encoder's features, so compare within a column.",
    )


def _gains(budget: str) -> Table:
    def row(title: str) -> list[Cell]:
        method, _, steps = title.rstrip(")").partition(" (")
        if method not in _VARIANTS:
            return []
        variant, jobs = _VARIANTS[method], [_main_job(budget, db) for db in (7, 4, 2)]
        if steps and not (budget == "paper" and steps == "500"):
            changes = {"sampling.steps": int(steps)}
            jobs = [_job(budget, f"{job.name}-{steps}-steps", changes) for job in jobs]
        costs = [jobs[0].cell(Outcome.generator, variant, cost) for cost in _COSTS.values()]
        return [job.cell(_gain, variant, _SUFFIXES) for job in jobs] + costs

    return Table(
        "9",
        "points over the baseline, as a mean of the three backbones, and each generator's cost",
        ("DB7", "DB4", "DB2", *_COSTS),
        {title: row(title) for title in published.GAINS},
        published.GAINS,
        "In brackets are the steps of sampling. Our costs are for one run on DB7, among those "
        "that ran at once. The paper's are from an RTX 4090. Its FLOPs for a forward pass are "
        "left out: `emgjax train --dry_run` gives those of a training step.",
    )


def _gain(outcome: Outcome, variant: str, suffixes: Sequence[str]) -> float:
    """The points over the baseline, as a mean over the suffixes of both variants' names."""
    return statistics.fmean(
        outcome.percent(variant + s) - outcome.percent(f"no_augmentation{s}") for s in suffixes
    )


def _new_people(budget: str) -> Table:
    job = _job(budget, "grabmyo", _arms(published.GRABMYO), first="gengnet")
    columns, suffixes = ("TDCT", "STCNet", "GengNet"), ("@tdct", "@stcnet", "")
    rows = {
        title: [job.percent(_VARIANTS[title] + s) for s in suffixes if title in _VARIANTS]
        for title in (*published.GRABMYO, _EQUAL_UPDATES)
    }
    return Table("10", "accuracy for new people on GrabMyo", columns, rows, published.GRABMYO)


def _sizes(budget: str) -> Table:
    ratios = (0.5, 1.0, 2.0, 3.0, 4.0)
    changes = {"backbones": (), "sweep": {"sampling.ratio": ratios}}
    jobs = [_job(budget, f"db{db}-sizes", changes, first="stcnet") for db in (7, 4)]

    def row(ratio: float) -> list[Cell]:
        return [job.cell(_gain, "sasg_da", [f"[sampling.ratio={ratio}]"]) for job in jobs]

    return Table(
        "figure10",
        "points over the baseline, by size",
        ("DB7", "DB4"),
        {f"{ratio:g} times the real set": row(ratio) for ratio in ratios},
        {"0.5 times the real set": (6.45, 6.95), "4 times the real set": (9.88, 9.92)},
        "The paper names no backbone. Its gains fit STCNet's, so ours are with that one.",
    )
