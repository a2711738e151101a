"""The experiments, all at the budget `cpu`, and the figures that they are held against."""

from typing import Any, NamedTuple


class Entry(NamedTuple):
    method: str
    task: str
    changes: dict[str, Any]
    remark: str = ""  # tells it from the method's plain entry
    aside: bool = False  # has no row in its task's table

    @property
    def name(self) -> str:
        return "-".join((self.method, self.task, *self.remark.lower().split()))


_MAIN = ("db1_windows", "db5_windows", "kanoga_crossday", "flexemg_crosssession")
_ACROSS_USERS = ("db1_crossuser", "db5_crossuser")
TASKS: tuple[str, ...] = (*_MAIN, "threedc_windows", *_ACROSS_USERS)
TASKS += ("threedc_crossuser", "myo_crossuser", "db1_trials")

# LibEMG 2.0.3, by number of calibration trials.
LIBEMG: dict[str, tuple[float | None, ...]] = {
    "db1_windows": (83.7,),
    "db5_windows": (77.2,),
    "kanoga_crossday": (62.1, 78.9, 84.5),
    "flexemg_crosssession": (44.7, 94.9, 99.3),
    "threedc_windows": (87.2,),
    "threedc_crossuser": (None, 74.6, 80.4),
}

ABLATIONS: dict[str, dict[str, Any]] = {
    "No covariance": {"model.rank": 0},
    "One frame": {"model.frames": 1},
    "No moving RMS": {"preprocess.second_view_ms": 0.0},
    "No gains": {"augment": ()},
    "No noise or mixing": {"training.noise": 0.0, "training.mixing": 0.0},
    "One member": {"model.members": 1},
    "Networks alone": {"training.discriminant_weight": 0.0},
    "Discriminant alone": {"training.discriminant_weight": 1.0},
}
ABLATED = ("db5_windows", "kanoga_crossday")

_SEEDS = {"seeds": (0, 1, 2)}
_CAUSAL = {"preprocess.zero_phase": False, "arms": "prototypes"}
_FIVE_SHOTS = {"episodes.shots": (5,)}
_FOUR_ARMS = {**_SEEDS, "arms": "diffhgr,ae_only,diff_only,real_only"}
_ONE_REPETITION = {"protocol.train_repetitions": (1,)}
# A quarter of the windows, so the generator makes more passes over them in a third of the steps.
_SCARCE_3DC = {**_ONE_REPETITION, "subjects": (1, 2, 3, 4), "generator.steps_per_epoch": 50}
_PAIRED = {**_SEEDS, "arms": "virtual_imu_paired,emg_only,two_stream_emg"}
_SCARCE_LABELS: dict[str, dict[str, Any]] = {
    "One repetition": {**_PAIRED, **_ONE_REPETITION, "generator.spare_trials": True},
    "Donors": {**_PAIRED, "protocol.train_repetitions": (1, 3), "protocol.donor_share": 0.5},
}

_ALL = (
    *(Entry("recommended", task, _SEEDS) for task in TASKS if task != "db1_trials"),
    Entry("recommended", "kanoga_days", _SEEDS, aside=True),
    *(Entry("lda", task, {}) for task in TASKS),
    *(Entry("supervised", task, {}) for task in _MAIN),
    Entry("rtcan", "db1_trials", {}),
    Entry("sasg_da", "db5_windows", {**_SEEDS, "arms": "sass,gmss,dominant_shuffle"}),
    Entry("sasg_da", "threedc_windows", _SCARCE_3DC, "One repetition", aside=True),
    *(Entry("diffhgr", task, _FOUR_ARMS) for task in _MAIN[2:]),
    Entry("emg_adapt", "db1_windows", _FIVE_SHOTS),
    Entry("emg_adapt", "db1_windows", _CAUSAL, "causal"),
    Entry("emg_adapt", "db5_windows", {}),
    *(Entry("emg_adapt", task, _FIVE_SHOTS) for task in _ACROSS_USERS),
    Entry("virtual_imu", "db5_windows", _SEEDS),
    *(
        Entry("virtual_imu", "db5_windows", changes, remark, aside=True)
        for remark, changes in _SCARCE_LABELS.items()
    ),
    *(
        Entry("recommended", task, changes, remark, aside=True)
        for task in ABLATED
        for remark, changes in ABLATIONS.items()
    ),
)
ENTRIES = {entry.name: entry for entry in _ALL}
