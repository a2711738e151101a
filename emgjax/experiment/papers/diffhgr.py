"""The tables and figures of DiffHGR (Su et al., 2026)."""

from emgjax.experiment.papers.outcome import Outcome
from emgjax.experiment.papers.tables import Cell, Job, Table

_METHODS = {
    "DiffHGR": "diffhgr",
    "CNNAM": "cnnam",
    "ViT-MDHGR": "vit_mdhgr",
    "DCGAN": "dcgan",
    "MobileNet alone (our control)": "mobilenet",
}
_CROSS_DAY = {  # after 0, 1 and 2 trials
    "DiffHGR": (39.15, 84.87, 90.27),
    "CNNAM": (None, 76.31, 83.38),
    "ViT-MDHGR": (None, 56.09, 58.15),
    "DCGAN": (None, 80.22, 84.33),
    "DANN_CRC": (None, 78.74, 84.87),
}
_ABLATION = {  # accuracy, F1, recall and precision
    "Baseline": (77.60, 75.25, 75.42, 77.68),
    "Diff-only": (89.42, 87.97, 88.11, 89.49),
    "AE-only": (91.37, 90.20, 90.00, 90.40),
    "DiffHGR": (93.6, 91.41, 91.52, 91.95),
}
_QUALITY = {  # IS and FID
    "DANN_CRC": (3.880, 95.796),
    "DCGAN": (1.028, 3271.117),
    "DiffHGR (0%)": (7.872, 3.937),
    "DiffHGR (25%)": (9.650, 3.792),
    "DiffHGR (50%)": (10.369, 3.875),
    "DiffHGR (75%)": (10.561, 3.893),
    "DiffHGR (100%)": (10.974, 3.982),
}
_TRIALS = ("0 trials", "1 trial", "2 trials", "3 trials", "4 trials")

_ARMS = ("diffhgr", "ae_only", "diff_only", "real_only", "cnnam", "vit_mdhgr", "dcgan")
_WITHIN = Job("hyser_intrasession", "hyser_intrasession", {"arms": _ARMS}, compared=True)
_ACROSS = Job("hyser_crossday", "hyser_crossday", {"arms": (*_ARMS, "dann")}, compared=True)


def tables(budget: str) -> list[Table]:
    on_hyser = [_cross_day(), _within_sessions(), _ablation(), _quality(), _minutes()]
    return [*on_hyser, _new_people(), _other_data_sets(), _windows()]


def _by_trials(job: Job, variant: str, most: int = 4) -> list[Cell]:
    """The accuracy after each number of calibration trials, from 0 to `most`."""
    return [job.percent(variant, shots=shots) for shots in range(most + 1)]


def _cross_day() -> Table:
    rows = {title: _by_trials(_ACROSS, variant) for title, variant in _METHODS.items()} | {
        "DANN_CRC": [],
        "Plain DANN (ours)": [Cell(lack="needs a trial"), *_by_trials(_ACROSS, "dann")[1:]],
        "Without its adversary (our control)": _by_trials(_ACROSS, "without_adversary"),
        "Baseline": _by_trials(_ACROSS, "real_only"),
    }
    title = "accuracy on Hyser's second day, with Figures 8 and 13"
    remark = (
        "All get as many updates in calibration as DiffHGR. DANN_CRC is not built, since we found "
        "no description of its synthesis and recursion. A plain DANN needs trials of a second "
        "session."
    )
    return Table("figure6", title, _TRIALS, rows, _CROSS_DAY, remark)


def _within_sessions() -> Table:
    rows = {t: [_WITHIN.percent(v, session=n) for n in (1, 2)] for t, v in _METHODS.items()}
    return Table(
        "figure5",
        "accuracy within each of Hyser's sessions",
        ("Session 1", "Session 2"),
        rows | {"DANN_CRC": []},
        {"DiffHGR": (93.6, 93.31)},
        "The paper takes each subject's best fold, and we take all. It draws the baselines' scores "
        "without stating them.",
    )


def _ablation() -> Table:
    columns = ("Accuracy", "F1", "Recall", "Precision")
    variants = ("real_only", "diff_only", "ae_only", "diffhgr")
    rows = {
        title: [_WITHIN.percent(variant, metric=column.lower(), session=1) for column in columns]
        for title, variant in zip(_ABLATION, variants, strict=True)
    }
    return Table("4", "ablation, in Hyser's first session", columns, rows, _ABLATION)


def _quality() -> Table:
    def row(job: Job, variant: str) -> list[Cell]:
        measured = [job.quality(variant, column) for column in ("inception_score", "fid")]
        return [*measured, job.percent(variant)]

    ratios = (0.0, 0.25, 0.5, 0.75, 1.0)
    changes = {"arms": "diffhgr", "protocol.shots": 0, "sweep": {"synthesis.ratio": ratios}}
    job = Job("hyser_ratios", "hyser_crossday", changes)
    rows = {f"DiffHGR ({r:.0%})": row(job, f"diffhgr[synthesis.ratio={r}]") for r in ratios}
    return Table(
        "3",
        "synthetic windows, by the share that the classifier learned from",
        ("IS", "FID", "Accuracy on the second day, 0 trials"),
        {"DANN_CRC": [], "DCGAN": row(_ACROSS, "dcgan"), **rows},
        _QUALITY,
        "Both are measured by the row's classifier, and DCGAN's by that of 100%. An FID depends on "
        "the scale of the features, so it does not compare with the paper's.",
    )


def _minutes() -> Table:
    def row(variant: str) -> list[Cell]:
        return [_ACROSS.cell(_model_minutes, variant, shots) for shots in (0, 2)]

    return Table(
        "5",
        "minutes for one subject of Hyser",
        ("Training", "Calibration on 2 trials"),
        {"DiffHGR": row("diffhgr"), "DCGAN": row("dcgan"), "DANN_CRC": []},
        {"DiffHGR": (55.8, 6.66), "DCGAN": (48.1, 5.03), "DANN_CRC": (398.9, 1.23)},
        "The paper's are from its own GPUs. The job's report has parameters and MACs. XDHDEMG is "
        "not public, so its rows are not built.",
    )


def _model_minutes(outcome: Outcome, variant: str, shots: int) -> float:
    return outcome.model_seconds(variant, shots) / 60


def _new_people() -> Table:
    job = Job("hyser_crosssubject", "hyser_crosssubject")
    rows = {"DiffHGR": _by_trials(job, "diffhgr", 2), "Baseline": _by_trials(job, "real_only", 2)}
    remark = "The paper states no mean. Its six subjects all exceed 96 after one trial."
    return Table("figure9", "accuracy for new people on Hyser", _TRIALS[:3], rows, remark=remark)


def _other_data_sets() -> Table:
    changes = {"arms": ("diffhgr", "cnnam", "vit_mdhgr", "dcgan")}
    capgmyo = Job("capgmyo_dba", "capgmyo_dba", changes, compared=True)
    csl = Job("csl_hdemg", "csl_hdemg", changes | {"task.sessions": 5}, compared=True)
    rows = {title: [capgmyo.percent(v), csl.percent(v)] for title, v in _METHODS.items()}
    return Table(
        "figure10",
        "accuracy on new trials",
        ("CapgMyo", "CSL-HDEMG"),
        rows | {"DANN_CRC": []},
        {"DiffHGR": (96.13,)},
        "For CSL-HDEMG the paper says only that DiffHGR exceeds 92.",
    )


def _windows() -> Table:
    lengths = (31.25, 62.5, 125.0, 250.0)
    changes = {"arms": "diffhgr", "protocol.shots": (0, 1, 2), "sweep": {"task.window_ms": lengths}}
    job = Job("hyser_windows", "hyser_crossday", changes)
    rows = {f"{ms:g} ms": _by_trials(job, f"diffhgr[task.window_ms={ms}]", 2) for ms in lengths}
    title = "accuracy on the second day, by window"
    remark = "The paper draws these without stating them."
    return Table("figure14", title, _TRIALS[:3], rows, remark=remark)
