"""Liu et al. (2026)."""

import dataclasses
import functools
import statistics
from collections.abc import Callable, Sequence
from typing import Any

from emgjax.experiment.papers import sasg_da_published as published
from emgjax.experiment.papers.outcome import Outcome
from emgjax.experiment.papers.tables import Cell, Job, Table, percent, quality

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
_BACKBONES = {"Crossformer": "crossformer", "TDCT": "tdct", "STCNet": "stcnet"}
_SUFFIXES = ("", "@tdct", "@stcnet")
_SASS = ("sass.iterations", "sass.radius", "sass.k", "sass.min_confidence")
_WIDTHS = {"cpu": 32, "smoke": 8}
_SIZES = {0.5: (6.45, 6.95), 1.0: (), 2.0: (), 3.0: (), 4.0: (9.88, 9.92)}
_METRICS = ("", " precision", " recall", " F1")
_COSTS = {
    "Million parameters": "million_parameters",
    "Seconds a step": "step_seconds",
    "Windows a second": "windows_per_second",
}
_MAIN_REMARK = (
    "We found no description to build E-TRGAN, EEG-Enhancing or DESAM from. F1 is the harmonic "
    "mean of the precision and recall beside it, as the paper's figures are. A job's report has "
    "the mean of the gestures' F1."
)

Figures = Sequence[float | None]


def tables(budget: str) -> list[Table]:
    paper = _Paper(budget)
    return [
        *(paper.main(name, db) for name, db in {"2": 7, "3": 4, "4": 2}.items()),
        *(paper.modules(), paper.settings(), paper.faithfulness(), paper.guidance()),
        *(paper.gains(), paper.new_people(), paper.sizes()),
    ]


@dataclasses.dataclass(frozen=True)
class _Paper:
    budget: str

    def model(self, section: str, name: str) -> dict[str, Any]:
        width = {f"{section}.model.width": _WIDTHS[self.budget]} if self.budget in _WIDTHS else {}
        return {f"{section}.model": name, **width}

    def job(self, name: str, task: str, first: str = "crossformer", **more: Any) -> Job:
        changes = self.model("classifier", first) | {"backbones": ("tdct", "stcnet")}
        changes |= {"backbone_width": _WIDTHS.get(self.budget, 0)}
        brief = {"classifier.batch_size": 16, "classifier.steps_per_epoch": 2}
        changes |= brief if self.budget == "smoke" else {"seeds": (0, 1, 2)}
        return Job(name, task, changes | more, compared="arms" in more, costed=True)

    def of_database(self, db: int) -> Job:
        titles = {*published.MAIN, *(published.GUIDANCE if db != 2 else ())}
        return self.job(f"db{db}", f"db{db}_sasg_da", arms=_arms(titles))

    def varied(self, db: int, remark: str, changes: dict[str, Any]) -> Job:
        return self.job(f"db{db}-{remark}", f"db{db}_sasg_da", **changes)

    def main(self, name: str, db: int) -> Table:
        job, place = self.of_database(db), (7, 4, 2).index(db)
        columns = [backbone + metric for backbone in _BACKBONES for metric in _METRICS]
        figures = {title: row[place] for title, row in published.MAIN.items()}
        rows = {
            title: _scores(job, title, row)
            for title, row in (figures | {_EQUAL_UPDATES: (None,) * len(columns)}).items()
        }
        heading = f"accuracy, precision, recall and F1 on DB{db}"
        return Table(name, heading, columns, rows, _MAIN_REMARK)

    def modules(self) -> Table:
        baseline = [row[:: len(_METRICS)] for row in published.MAIN["Baseline"][:2]]
        figures: dict[str, Sequence[Figures]] = {"Baseline": baseline}
        for title in ("Label Condition", "GMSS", "SASG-DA"):
            figures[title] = [row[3:] for row in published.GUIDANCE[title]]
        rows = {
            title: [
                c for db, own in _halves(row) for c in _accuracies(self.of_database(db), title, own)
            ]
            for title, row in figures.items()
        }
        return Table("5", "accuracy with each module", _twice(list(_BACKBONES)), rows)

    def settings(self) -> Table:
        usual = dict(zip(_SASS, (200, 3.0, 50, 0.15), strict=True))
        changes: dict[str, tuple[str, dict[str, Any], Sequence[Figures]]] = {}
        for values, row in published.SETTINGS.items():
            title = "{} iterations, radius {}, k {}, threshold {}".format(*values)
            changes[title] = "-".join(map(str, values)), dict(zip(_SASS, values, strict=True)), row
        for title, row in published.ENCODERS.items():
            name = _BACKBONES[title]
            changes[f"{title} as encoder"] = name, usual | self.model("encoder", name), row
        rows = {
            title: [
                cell
                for db, own in _halves(row)
                for cell in _measured(self.varied(db, remark, settings), "SASG-DA", own)
            ]
            for title, (remark, settings, row) in changes.items()
        }
        return Table("6", "SASS's settings", _twice(("FID", "CAS", *_BACKBONES)), rows)

    def _guided(self, title: str, columns: int) -> list[Cell]:
        return [
            cell
            for db, own in _halves(published.GUIDANCE[title])
            for cell in _measured(self.of_database(db), title, own)[:columns]
        ]

    def faithfulness(self) -> Table:
        rows = {title: self._guided(title, 2) for title in ("Label Condition", "GMSS")}
        return Table("7", "generated windows", _twice(("FID", "CAS")), rows)

    def guidance(self) -> Table:
        rows = {title: self._guided(title, 6) for title in published.GUIDANCE}
        rows["Real windows alone"] = [
            cell
            for db, distance in ((7, 5.97), (4, 8.64))
            for cell in (
                *[Cell(None, lack="")] * 2,
                quality(distance, self.of_database(db), "sasg_da", "test_fid_real"),
                *_accuracies(self.of_database(db), "Baseline", (None,) * 3),
            )
        ]
        return Table(
            "8",
            "ways to guide sampling",
            _twice(("FID", "CAS", "class FID to the test set", *_BACKBONES)),
            rows,
            "An FID depends on the scale of the encoder's features, so compare within a column.",
        )

    def gains(self) -> Table:
        def cells(title: str, figures: Figures) -> list[Cell]:
            method, _, steps = title.rstrip(")").partition(" (")
            if method not in _VARIANTS:
                return list(map(Cell, figures))
            variant, jobs = _VARIANTS[method], [self.of_database(db) for db in (7, 4, 2)]
            if steps and not (self.budget == "paper" and steps == "500"):
                changes = {"sampling.steps": int(steps)}
                jobs = [self.varied(db, f"{steps}-steps", changes) for db in (7, 4, 2)]
            reads = [functools.partial(_gain, variant=variant, suffixes=_SUFFIXES)] * len(jobs)
            reads += [
                functools.partial(Outcome.generator, variant=variant, cost=cost)
                for cost in _COSTS.values()
            ]
            return list(map(Cell, figures, jobs + jobs[:1] * len(_COSTS), reads))

        return Table(
            "9",
            "points over the baseline, as a mean of the three backbones, and each generator's cost",
            ("DB7", "DB4", "DB2", *_COSTS),
            {title: cells(title, row) for title, row in published.GAINS.items()},
            "In brackets are the steps of sampling. Our costs are for one run on DB7, among those "
            "that ran at once. The paper's are from an RTX 4090. Its FLOPs for a forward pass are "
            "left out: `emgjax train --dry_run` gives those of a training step.",
        )

    def new_people(self) -> Table:
        job = self.job("grabmyo", "grabmyo_sasg_da", "gengnet", arms=_arms({*published.GRABMYO}))
        rows = {
            title: _accuracies(job, title, row, (*_SUFFIXES[1:], ""))
            for title, row in (published.GRABMYO | {_EQUAL_UPDATES: (None,) * 3}).items()
        }
        return Table(
            "10", "accuracy for new people on GrabMyo", ("TDCT", "STCNet", "GengNet"), rows
        )

    def sizes(self) -> Table:
        changes = {"first": "stcnet", "backbones": (), "sweep": {"sampling.ratio": tuple(_SIZES)}}

        def gain(ratio: float, db: int, figure: float | None) -> Cell:
            job, suffix = self.varied(db, "sizes", changes), f"[sampling.ratio={ratio}]"
            return Cell(figure, job, lambda outcome: _gain(outcome, "sasg_da", [suffix]))

        rows = {
            f"{ratio:g} times the real set": [
                gain(ratio, *pair) for pair in zip((7, 4), row or (None, None), strict=True)
            ]
            for ratio, row in _SIZES.items()
        }
        remark = "The paper names no backbone. Its gains fit STCNet's, so ours are with that one."
        return Table("figure10", "points over the baseline, by size", ("DB7", "DB4"), rows, remark)


def _arms(titles: set[str]) -> tuple[str, ...]:
    return tuple(arm for title, arm in _ARMS.items() if title in titles)


def _halves(row: Sequence[Figures]) -> list[tuple[int, Figures]]:
    return list(zip((7, 4), row, strict=True))


def _twice(columns: Sequence[str]) -> list[str]:
    return [f"DB{db} {column}" for db in (7, 4) for column in columns]


def _accuracies(
    job: Job, title: str, figures: Figures, suffixes: Sequence[str] = _SUFFIXES
) -> list[Cell]:
    if title not in _VARIANTS:
        return list(map(Cell, figures))
    pairs = zip(figures, suffixes, strict=True)
    return [percent(figure, job, _VARIANTS[title] + suffix) for figure, suffix in pairs]


def _scores(job: Job, title: str, figures: Figures) -> list[Cell]:
    """Each of `_METRICS` for each backbone."""
    if title not in _VARIANTS:
        return list(map(Cell, figures))
    plain = (functools.partial(Outcome.percent, metric=m) for m in ("precision", "recall"))
    metrics: list[Callable[..., float]] = [Outcome.percent, *plain, _f1]
    reads = (
        functools.partial(metric, variant=_VARIANTS[title] + suffix)
        for suffix in _SUFFIXES
        for metric in metrics
    )
    return [Cell(figure, job, read) for figure, read in zip(figures, reads, strict=True)]


def _f1(outcome: Outcome, variant: str) -> float:
    precision, recall = (outcome.percent(variant, metric) for metric in ("precision", "recall"))
    return 2 * precision * recall / (precision + recall or 1)


def _measured(job: Job, title: str, figures: Figures) -> list[Cell]:
    """The set's measures, and then the three backbones."""
    pairs = zip(figures[:-3], ("fid", "cas", "test_fid"), strict=False)
    measures = [quality(figure, job, _VARIANTS[title], column) for figure, column in pairs]
    return measures + _accuracies(job, title, figures[-3:])


def _gain(outcome: Outcome, variant: str, suffixes: Sequence[str]) -> float:
    return statistics.fmean(
        outcome.percent(variant + one) - outcome.percent(f"no_augmentation{one}")
        for one in suffixes
    )
