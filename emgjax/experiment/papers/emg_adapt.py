"""Lee et al. (2026)."""

from collections.abc import Callable, Sequence
from typing import Any

from emgjax.configs import emg_adapt as defaults
from emgjax.experiment.papers.outcome import Outcome
from emgjax.experiment.papers.tables import Cell, Job, Table, percent

_DATABASES = (1, 2, 3, 4, 5)
_COLUMNS = [f"DB{db}" for db in _DATABASES]
_UNSTATED = (None,) * 5
_EPISODES = {
    5: (94.2, 89.4, 78.2, 85.6, 94.8),
    10: (97.7, 94.9, 86.9, 91.2, 97.7),
    20: (98.4, 95.8, 91.3, 92.4, 98.1),
}
_FEATURES = {
    "cca": (96.3, 91.6, 86.8, 92.2, 94.5),
    "wl": (90.4, 65.8, 62.1, 90.9, 86.7),
    "dwtpc1": (95.5, 63.5, 53.5, 85.7, 94.3),
    "mav": (95.4, 60.7, 42.4, 92.7, 94.3),
    "cc1": (87.1, 77.9, 69.3, 75.3, 73.4),
    "dwtc1": (95.4, 62.9, 39.4, 90.4, 94.4),
    "mnf": (71.5, 58.6, 58.0, 58.7, 38.7),
    "ld": (95.0, 34.8, 23.4, 22.7, 94.2),
    "v3": (52.6, 2.1, 2.2, 90.6, 88.1),
    "msq": (84.6, 2.4, 2.3, 51.2, 93.2),
    "ssc": (95.2, 21.9, 12.2, 3.4, 94.2),
    "dabs": (68.3, 4.9, 3.6, 85.6, 42.6),
    "psr": (74.3, 23.3, 24.9, 24.3, 40.4),
    "mfl": (78.5, 23.4, 16.8, 21.7, 40.5),
    "mavs": (88.3, 3.7, 2.7, 23.5, 58.7),
    "dwtpc2": (85.2, 6.5, 3.2, 21.6, 58.4),
    "dwtpc3": (76.2, 6.1, 3.2, 21.2, 59.3),
    "mpr": (2.2, 17.0, 13.4, 92.2, 2.4),
    "arc1": (72.1, 5.6, 5.5, 6.0, 35.2),
    "cc3": (77.5, 5.0, 5.0, 5.1, 30.5),
    "cc2": (76.1, 4.6, 4.7, 4.9, 31.4),
    "wamp": (37.3, 2.9, 2.9, 3.5, 60.4),
    "arc4": (66.2, 4.7, 4.5, 5.0, 25.2),
    "rms": (10.0, 2.4, 2.1, 62.7, 25.9),
    "dwtc2": (7.3, 3.2, 2.6, 22.7, 20.9),
    "arc2": (24.2, 5.6, 5.5, 6.2, 5.0),
    "arc3": (24.9, 4.2, 4.4, 4.9, 4.9),
}
_QUOTED_WITHIN = (
    *("Zabihi et al.", "Zhang et al. (two rows)", "Murugiah et al.", "AtzoriNet", "Atzori et al."),
    *("DVMSCNN", "EMGHandNet", "MSCNet", "MyoCNN", "MKCNN", "Nguyen et al.", "MVCNN (+IMU)"),
    *("Lee et al.", "Pizzolato et al.", "GengNet", "DuNet", "HuNet", "MVCNN", "CMAM"),
    *("XceptionTime", "XCM", "sEMGXCM"),
)
_QUOTED_ACROSS = (
    *("Du et al.", "Ketyko et al.", "Tyacke et al.", "Sun et al.", "Xie et al.", "Zhai et al."),
    *("Rahimian et al.", "Ding et al.", "Jiang et al.", "NIMFT", "Fatayer et al."),
    *(
        "CNN (spectrogram)",
        "Lehmler et al.",
        "MKCNN",
        "TL-MKCNN",
        "Wang et al. (two rows)",
        "MVCNN",
    ),
)
_COST = (
    "The paper's are from its own GPU. Ours are for one run of meta-training, and the memory is "
    "what the compiler plans for it, with the recordings."
)

Figures = Sequence[float | None]
JobOf = Callable[[int], Job]


def tables(budget: str) -> list[Table]:
    def jobs(suffix: str, remark: str, changes: dict[str, Any], *weighed: str) -> JobOf:
        if budget == "smoke":  # whose episodes are otherwise of five shots alone
            changes = {"episodes.shots": tuple(_EPISODES)} | changes

        def job(db: int) -> Job:
            task, simulation = f"db{db}_emg_adapt{suffix}", {"trial_ms": 600.0}
            return Job(task + remark, task, changes, simulation, not remark, weighed)

        return job

    model = defaults.get_config("db1_emg_adapt", budget).classifier.model.to_dict()
    model |= {"name": "prototype_cnn_2d", "features": ("cca", "cc1", "cc2", "cc3")}
    wide = {f"classifier.model.{key}": value for key, value in model.items()}
    within, across = jobs("", "", {}), jobs("_crossuser", "", {}, "reptile")
    images = jobs("_crossuser", "-2d", {"arms": "reptile", "episodes.shots": 5} | wide, "reptile")
    rules = {"arms": "prototypes,reptile,maml", "episodes.shots": 5}  # a job needs a classifier
    both = jobs("", "-maml", rules, "reptile", "maml")
    return [
        *(_within(within), _across(across), _dimensions(across, images), _rules(both)),
        _features(jobs("", "-features", {"arms": "features"})),
    ]


def _row(job: JobOf, figures: Figures, read: Callable[[Outcome], float]) -> list[Cell]:
    return [Cell(one, job(db), read) for db, one in zip(_DATABASES, figures, strict=True)]


def _episodes(
    job: JobOf, figures: Figures, shots: int, sampling: str, variant: str = "emg_adapt"
) -> list[Cell]:
    which = {"shots": shots, "sampling": sampling}
    return _row(job, figures, lambda one: 100 * one.mean("episodes", variant, "accuracy", **which))


def _stated(suffix: str) -> list[float]:
    return [round(100 * defaults.PUBLISHED[f"db{db}_emg_adapt{suffix}"][0], 1) for db in _DATABASES]


def _within(job: JobOf) -> Table:
    rows = {"Without adaptation": _row(job, _stated(""), lambda one: one.percent("emg_adapt"))}
    for shots, figure in {5: 85.9, 10: 89.7}.items():
        rows[f"FS-HGR, {shots}-shot"] = [Cell(figure if db == 2 else None) for db in _DATABASES]
    for shots, figures in _EPISODES.items():
        rows[f"{shots}-shot"] = _episodes(job, figures, shots, "overlapping")
    for shots in _EPISODES:
        rows[f"{shots}-shot, across trials (ours)"] = _episodes(
            job, _UNSTATED, shots, "other_trials"
        )
    return Table(
        "2",
        "accuracy on new repetitions",
        _COLUMNS,
        rows,
        "Rest is a class. Episodes have five classes, and with the paper's sampling their support "
        "and query windows may overlap. We found no description to build FS-HGR from.",
        _QUOTED_WITHIN,
    )


def _across(job: JobOf) -> Table:
    def after_all_trials(variant: str, figures: Figures) -> list[Cell]:
        pairs = zip(_DATABASES, figures, strict=True)
        return [percent(one, job(db), variant, shots=5 if db == 1 else 3) for db, one in pairs]

    rows = {
        "Proto-TL": after_all_trials("proto_tl", _stated("_crossuser")),
        "Calibration trials alone (our control)": after_all_trials("calibration_only", _UNSTATED),
        "20-shot": _episodes(job, (63.8, 63.5, 49.6, 65.7, 69.4), 20, "calibration_trials"),
    }
    return Table("3", "accuracy for a new person", _COLUMNS, rows, quoted=_QUOTED_ACROSS)


def _costs(
    title: str, job: JobOf, stage: str, seconds: Figures, megabytes: Figures
) -> dict[str, list[Cell]]:
    return {
        f"{title}, seconds": _row(job, seconds, lambda one: one.stage_seconds(stage)),
        f"{title}, MB": _row(job, megabytes, lambda one: one.megabytes(stage)),
    }


def _dimensions(plain: JobOf, images: JobOf) -> Table:
    published = {
        "1D-CNN": (plain, (809.3, 761.0, 760.5, 778.0, 848.3), (37.0, 38.1, 38.1, 38.1, 39.7)),
        "2D-CNN": (
            images,
            (871.8, 804.1, 812.3, 832.2, 876.0),
            (149.6, 140.5, 132.1, 135.6, 147.4),
        ),
    }
    rows: dict[str, list[Cell]] = {}
    for title, (job, *figures) in published.items():
        rows |= _costs(title, job, "reptile", *figures)
        rows[f"{title}, 5-shot accuracy"] = _episodes(job, _UNSTATED, 5, "calibration_trials")
    remark = f"{_COST} It does not name the 2D-CNN's features. Ours are the four cepstral ones."
    return Table("4", "one dimension or two, for a new person", _COLUMNS, rows, remark)


def _rules(job: JobOf) -> Table:
    published = {
        "Reptile": ((759.6, 787.9, 776.1, 762.9, 833.1), (37.0, 38.1, 38.1, 38.1, 39.7)),
        "MAML": ((995.2, 1029.1, 1018.0, 1030.1, 1085.0), (67.4, 69.3, 71.0, 71.6, 84.0)),
    }
    rows: dict[str, list[Cell]] = {}
    for (title, figures), variant in zip(published.items(), ("emg_adapt", "maml"), strict=True):
        rows |= _costs(title, job, title.lower(), *figures)
        rows[f"{title}, 5-shot accuracy"] = _episodes(job, _UNSTATED, 5, "overlapping", variant)
    remark = f"{_COST} Our MAML takes 5 inner steps, and Reptile 25."
    return Table("5", "Reptile or MAML", _COLUMNS, rows, remark)


def _features(job: JobOf) -> Table:
    rows = {
        name.upper(): [percent(one, job(db), name) for db, one in zip(_DATABASES, row, strict=True)]
        for name, row in _FEATURES.items()
    }
    return Table("6", "accuracy with one feature", _COLUMNS, rows)
