"""Su et al. (2026)."""

from emgjax.experiment.papers.tables import Cell, Job, Table, percent, quality

_METHODS = {
    "DiffHGR": "diffhgr",
    "CNNAM": "cnnam",
    "ViT-MDHGR": "vit_mdhgr",
    "DCGAN": "dcgan",
    "MobileNet alone (our control)": "mobilenet",
}
_CROSS_DAY = {  # after 0, 1 and 2 trials
    "diffhgr": (39.15, 84.87, 90.27),
    "cnnam": (None, 76.31, 83.38),
    "vit_mdhgr": (None, 56.09, 58.15),
    "dcgan": (None, 80.22, 84.33),
    "dann_crc": (None, 78.74, 84.87),
}
_ABLATION = {  # accuracy, F1, recall and precision
    "Baseline": ("real_only", 77.60, 75.25, 75.42, 77.68),
    "Diff-only": ("diff_only", 89.42, 87.97, 88.11, 89.49),
    "AE-only": ("ae_only", 91.37, 90.20, 90.00, 90.40),
    "DiffHGR": ("diffhgr", 93.6, 91.41, 91.52, 91.95),
}
_RATIOS = {  # IS and FID
    0.0: (7.872, 3.937),
    0.25: (9.650, 3.792),
    0.5: (10.369, 3.875),
    0.75: (10.561, 3.893),
    1.0: (10.974, 3.982),
}
_WINDOWS_MS = (31.25, 62.5, 125.0, 250.0)
_TRIALS = ("0 trials", "1 trial", "2 trials", "3 trials", "4 trials")
_DANN_CRC = (
    "DANN_CRC is not built, since we found no description of its synthesis and recursion. A plain "
    "DANN needs trials of a second session."
)

_ARMS = ("diffhgr", "ae_only", "diff_only", "real_only", "cnnam", "vit_mdhgr", "dcgan")
_OTHER_SETS = {"arms": ("diffhgr", *_ARMS[4:])}
_WITHIN = Job("hyser_intrasession", "hyser_intrasession", {"arms": _ARMS}, compared=True)
_ACROSS = Job("hyser_crossday", "hyser_crossday", {"arms": (*_ARMS, "dann")}, compared=True)


def tables(budget: str) -> list[Table]:
    return [
        *(_cross_day(), _within_sessions(), _ablation(), _quality(), _minutes()),
        *(_new_people(), _other_data_sets(), _windows()),
    ]


def _cross_day() -> Table:
    def published(variant: str) -> list[float | None]:
        return [*_CROSS_DAY.get(variant, (None,) * 3), None, None]

    def row(variant: str) -> list[Cell]:
        return [percent(one, _ACROSS, variant, shots=k) for k, one in enumerate(published(variant))]

    return Table(
        "figure6",
        "accuracy on Hyser's second day, with Figures 8 and 13",
        _TRIALS,
        {
            **{title: row(variant) for title, variant in _METHODS.items()},
            "DANN_CRC": list(map(Cell, published("dann_crc"))),
            "Plain DANN (ours)": [Cell(None, lack="needs a trial"), *row("dann")[1:]],
            "Without its adversary (our control)": row("without_adversary"),
            "Baseline": row("real_only"),
        },
        f"All get as many updates in calibration as DiffHGR. {_DANN_CRC}",
    )


def _within_sessions() -> Table:
    published = {("diffhgr", 1): 93.6, ("diffhgr", 2): 93.31}
    rows = {
        title: [percent(published.get((variant, n)), _WITHIN, variant, session=n) for n in (1, 2)]
        for title, variant in _METHODS.items()
    }
    return Table(
        "figure5",
        "accuracy within each of Hyser's sessions",
        ("Session 1", "Session 2"),
        rows | {"DANN_CRC": [Cell(None)] * 2},
        "The paper takes each subject's best fold, and we take all. It draws the baselines' scores "
        "without stating them.",
    )


def _ablation() -> Table:
    metrics = {"Accuracy": "accuracy", "F1": "f1", "Recall": "recall", "Precision": "precision"}
    rows = {
        title: [
            percent(one, _WITHIN, variant, metric=metric, session=1)
            for one, metric in zip(published, metrics.values(), strict=True)
        ]
        for title, (variant, *published) in _ABLATION.items()
    }
    return Table("4", "ablation, in Hyser's first session", list(metrics), rows)


def _quality() -> Table:
    sweep = {"synthesis.ratio": tuple(_RATIOS)}
    job = Job(
        "hyser_ratios", "hyser_crossday", {"arms": "diffhgr", "protocol.shots": 0, "sweep": sweep}
    )

    def row(job: Job, variant: str, score: float, distance: float) -> list[Cell]:
        return [
            quality(score, job, variant, "inception_score"),
            quality(distance, job, variant, "fid"),
            percent(None, job, variant),
        ]

    rows = {"DANN_CRC": [Cell(3.880), Cell(95.796), Cell(None)]}
    rows["DCGAN"] = row(_ACROSS, "dcgan", 1.028, 3271.117)
    for ratio, published in _RATIOS.items():
        rows[f"DiffHGR ({ratio:.0%})"] = row(job, f"diffhgr[synthesis.ratio={ratio}]", *published)
    return Table(
        "3",
        "synthetic windows, by the share that the classifier learned from",
        ("IS", "FID", "Accuracy on the second day, 0 trials"),
        rows,
        "Both are measured by the row's classifier, and DCGAN's by that of 100%. An FID depends on "
        "the scale of the features, so it does not compare with the paper's.",
    )


def _minutes() -> Table:
    def row(variant: str, *published: float | None) -> list[Cell]:
        return [
            Cell(one, _ACROSS, lambda outcome, k=k: outcome.model_seconds(variant, k) / 60)  # type: ignore[misc]
            for one, k in zip(published, (0, 2), strict=True)
        ]

    rows = {"DiffHGR": row("diffhgr", 55.8, 6.66), "DCGAN": row("dcgan", 48.1, 5.03)}
    return Table(
        "5",
        "minutes for one subject of Hyser",
        ("Training", "Calibration on 2 trials"),
        rows | {"DANN_CRC": [Cell(398.9), Cell(1.23)]},
        "The paper's are from its own GPUs. The job's report has parameters and MACs. XDHDEMG is "
        "not public, so its rows are not built.",
    )


def _new_people() -> Table:
    job = Job("hyser_crosssubject", "hyser_crosssubject")
    rows = {
        title: [percent(None, job, variant, shots=k) for k in range(3)]
        for title, variant in {"DiffHGR": "diffhgr", "Baseline": "real_only"}.items()
    }
    remark = "The paper states no mean. Its six subjects all exceed 96 after one trial."
    return Table("figure9", "accuracy for new people on Hyser", _TRIALS[:3], rows, remark)


def _other_data_sets() -> Table:
    capgmyo = Job("capgmyo_dba", "capgmyo_dba", _OTHER_SETS, compared=True)
    csl = Job("csl_hdemg", "csl_hdemg", _OTHER_SETS | {"task.sessions": 5}, compared=True)
    rows = {
        title: [
            percent(96.13 if variant == "diffhgr" else None, capgmyo, variant),
            percent(None, csl, variant),
        ]
        for title, variant in _METHODS.items()
    }
    return Table(
        "figure10",
        "accuracy on new trials",
        ("CapgMyo", "CSL-HDEMG"),
        rows | {"DANN_CRC": [Cell(None)] * 2},
        "For CSL-HDEMG the paper says only that DiffHGR exceeds 92.",
    )


def _windows() -> Table:
    changes = {"arms": "diffhgr", "protocol.shots": (0, 1, 2)}
    changes["sweep"] = {"task.window_ms": _WINDOWS_MS}  # type: ignore[assignment]
    job = Job("hyser_windows", "hyser_crossday", changes)
    rows = {
        f"{ms:g} ms": [
            percent(None, job, f"diffhgr[task.window_ms={ms}]", shots=k) for k in range(3)
        ]
        for ms in _WINDOWS_MS
    }
    remark = "The paper draws these without stating them."
    return Table("figure14", "accuracy on the second day, by window", _TRIALS[:3], rows, remark)
