"""The tables of EMG-Adapt (Lee et al., 2026). Each has a column for each NinaPro database."""

from collections.abc import Sequence
from typing import Any

from emgjax.configs import emg_adapt as defaults
from emgjax.experiment.papers.outcome import Outcome
from emgjax.experiment.papers.tables import Cell, Figures, Job, Table

_DATABASES = (1, 2, 3, 4, 5)
_COLUMNS = [f"DB{db}" for db in _DATABASES]
_SHOTS = (5, 10, 20)
_EPISODES: dict[str, Figures] = {
    "FS-HGR, 5-shot": (None, 85.9),
    "FS-HGR, 10-shot": (None, 89.7),
    "5-shot": (94.2, 89.4, 78.2, 85.6, 94.8),
    "10-shot": (97.7, 94.9, 86.9, 91.2, 97.7),
    "20-shot": (98.4, 95.8, 91.3, 92.4, 98.1),
}
_DIMENSIONS = {
    "1D-CNN, seconds": (809.3, 761.0, 760.5, 778.0, 848.3),
    "1D-CNN, MB": (37.0, 38.1, 38.1, 38.1, 39.7),
    "2D-CNN, seconds": (871.8, 804.1, 812.3, 832.2, 876.0),
    "2D-CNN, MB": (149.6, 140.5, 132.1, 135.6, 147.4),
}
_RULES = {
    "Reptile, seconds": (759.6, 787.9, 776.1, 762.9, 833.1),
    "Reptile, MB": (37.0, 38.1, 38.1, 38.1, 39.7),
    "MAML, seconds": (995.2, 1029.1, 1018.0, 1030.1, 1085.0),
    "MAML, MB": (67.4, 69.3, 71.0, 71.6, 84.0),
}
_FEATURES = {
    "CCA": (96.3, 91.6, 86.8, 92.2, 94.5),
    "WL": (90.4, 65.8, 62.1, 90.9, 86.7),
    "DWTPC1": (95.5, 63.5, 53.5, 85.7, 94.3),
    "MAV": (95.4, 60.7, 42.4, 92.7, 94.3),
    "CC1": (87.1, 77.9, 69.3, 75.3, 73.4),
    "DWTC1": (95.4, 62.9, 39.4, 90.4, 94.4),
    "MNF": (71.5, 58.6, 58.0, 58.7, 38.7),
    "LD": (95.0, 34.8, 23.4, 22.7, 94.2),
    "V3": (52.6, 2.1, 2.2, 90.6, 88.1),
    "MSQ": (84.6, 2.4, 2.3, 51.2, 93.2),
    "SSC": (95.2, 21.9, 12.2, 3.4, 94.2),
    "DABS": (68.3, 4.9, 3.6, 85.6, 42.6),
    "PSR": (74.3, 23.3, 24.9, 24.3, 40.4),
    "MFL": (78.5, 23.4, 16.8, 21.7, 40.5),
    "MAVS": (88.3, 3.7, 2.7, 23.5, 58.7),
    "DWTPC2": (85.2, 6.5, 3.2, 21.6, 58.4),
    "DWTPC3": (76.2, 6.1, 3.2, 21.2, 59.3),
    "MPR": (2.2, 17.0, 13.4, 92.2, 2.4),
    "ARC1": (72.1, 5.6, 5.5, 6.0, 35.2),
    "CC3": (77.5, 5.0, 5.0, 5.1, 30.5),
    "CC2": (76.1, 4.6, 4.7, 4.9, 31.4),
    "WAMP": (37.3, 2.9, 2.9, 3.5, 60.4),
    "ARC4": (66.2, 4.7, 4.5, 5.0, 25.2),
    "RMS": (10.0, 2.4, 2.1, 62.7, 25.9),
    "DWTC2": (7.3, 3.2, 2.6, 22.7, 20.9),
    "ARC2": (24.2, 5.6, 5.5, 6.2, 5.0),
    "ARC3": (24.9, 4.2, 4.4, 4.9, 4.9),
}
_QUOTED_WITHIN = (
    "Zabihi et al., Zhang et al. (two rows), Murugiah et al., AtzoriNet, Atzori et al., DVMSCNN, "
    "EMGHandNet, MSCNet, MyoCNN, MKCNN, Nguyen et al., MVCNN (+IMU), Lee et al., Pizzolato et al., "
    "GengNet, DuNet, HuNet, MVCNN, CMAM, XceptionTime, XCM, sEMGXCM"
)
_QUOTED_ACROSS = (
    "Du et al., Ketyko et al., Tyacke et al., Sun et al., Xie et al., Zhai et al., Rahimian et "
    "al., Ding et al., Jiang et al., NIMFT, Fatayer et al., CNN (spectrogram), Lehmler et al., "
    "MKCNN, TL-MKCNN, Wang et al. (two rows), MVCNN"
)
_COST = (
    "The paper's are from its own GPU. Ours are for one run of meta-training, and the memory is "
    "the engine's estimate for it, with the recordings and room for saving."
)


def tables(budget: str) -> list[Table]:
    def jobs(suffix: str, remark: str, changes: dict[str, Any], *weighed: str) -> list[Job]:
        """A job for each database. `remark` tells a variation from the task's own job."""
        if budget == "smoke":  # whose episodes are otherwise of five shots alone
            changes = {"episodes.shots": _SHOTS} | changes
        tasks = (f"db{db}_emg_adapt{suffix}" for db in _DATABASES)
        simulation = {"trial_ms": 600.0}
        return [Job(t + remark, t, changes, simulation, not remark, weighed) for t in tasks]

    model = defaults.get_config("db1_emg_adapt", budget).classifier.model.to_dict()
    model |= {"name": "prototype_cnn_2d", "features": ("cca", "cc1", "cc2", "cc3")}
    wide = {f"classifier.model.{key}": value for key, value in model.items()}
    across = jobs("_crossuser", "", {}, "reptile")
    images = jobs("_crossuser", "-2d", {"arms": "reptile", "episodes.shots": 5} | wide, "reptile")
    rules = {"arms": "prototypes,reptile,maml", "episodes.shots": 5}  # a job needs a classifier
    return [
        _within(jobs("", "", {})),
        _across(across),
        _dimensions(across, images),
        _rules(jobs("", "-maml", rules, "reptile", "maml")),
        _features(jobs("", "-features", {"arms": "features"})),
    ]


def _episodes(jobs: Sequence[Job], k: int, sampling: str, variant: str = "emg_adapt") -> list[Cell]:
    def read(outcome: Outcome) -> float:
        return 100 * outcome.mean("episodes", variant, "accuracy", shots=k, sampling=sampling)

    return [job.cell(read) for job in jobs]


def _accuracies(suffix: str) -> Figures:
    """The published accuracy on each database's task."""
    return [round(100 * defaults.PUBLISHED[f"db{db}_emg_adapt{suffix}"][0], 1) for db in _DATABASES]


def _within(jobs: Sequence[Job]) -> Table:
    rows = {
        "Without adaptation": [job.percent("emg_adapt") for job in jobs],
        "FS-HGR, 5-shot": [],
        "FS-HGR, 10-shot": [],
        **{f"{k}-shot": _episodes(jobs, k, "overlapping") for k in _SHOTS},
        **{f"{k}-shot, across trials (ours)": _episodes(jobs, k, "other_trials") for k in _SHOTS},
    }
    published = _EPISODES | {"Without adaptation": _accuracies("")}
    remark = (
        "Rest is a class. Episodes have five classes, and with the paper's sampling their support "
        "and query windows may overlap. We found no description to build FS-HGR from."
    )
    title = "accuracy on new repetitions"
    return Table("2", title, _COLUMNS, rows, published, remark, _QUOTED_WITHIN)


def _across(jobs: Sequence[Job]) -> Table:
    def after_all_trials(variant: str) -> list[Cell]:
        return [job.percent(variant, shots=k) for job, k in zip(jobs, (5, 3, 3, 3, 3), strict=True)]

    rows = {
        "Proto-TL": after_all_trials("proto_tl"),
        "Calibration trials alone (our control)": after_all_trials("calibration_only"),
        "20-shot": _episodes(jobs, 20, "calibration_trials"),
    }
    published = {"Proto-TL": _accuracies("_crossuser"), "20-shot": (63.8, 63.5, 49.6, 65.7, 69.4)}
    return Table("3", "accuracy for a new person", _COLUMNS, rows, published, quoted=_QUOTED_ACROSS)


def _costs(
    title: str, jobs: Sequence[Job], stage: str, sampling: str, variant: str = "emg_adapt"
) -> dict[str, list[Cell]]:
    """The rows for one way of meta-training: its time, its memory and its accuracy."""
    return {
        f"{title}, seconds": [job.cell(Outcome.stage_seconds, stage) for job in jobs],
        f"{title}, MB": [job.cell(Outcome.megabytes, stage) for job in jobs],
        f"{title}, 5-shot accuracy": _episodes(jobs, 5, sampling, variant),
    }


def _dimensions(plain: Sequence[Job], images: Sequence[Job]) -> Table:
    rows = _costs("1D-CNN", plain, "reptile", "calibration_trials")
    rows |= _costs("2D-CNN", images, "reptile", "calibration_trials")
    remark = f"{_COST} It does not name the 2D-CNN's features. Ours are the four cepstral ones."
    return Table("4", "one dimension or two, for a new person", _COLUMNS, rows, _DIMENSIONS, remark)


def _rules(jobs: Sequence[Job]) -> Table:
    rows = _costs("Reptile", jobs, "reptile", "overlapping")
    rows |= _costs("MAML", jobs, "maml", "overlapping", "maml")
    remark = f"{_COST} Our MAML takes 5 inner steps, and Reptile 25."
    return Table("5", "Reptile or MAML", _COLUMNS, rows, _RULES, remark)


def _features(jobs: Sequence[Job]) -> Table:
    rows = {name: [job.percent(name.lower()) for job in jobs] for name in _FEATURES}
    return Table("6", "accuracy with one feature", _COLUMNS, rows, _FEATURES)
