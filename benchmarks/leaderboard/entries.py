"""The experiments, all at the budget `cpu`, and the figures that they are held against."""

from typing import Any, NamedTuple


class Entry(NamedTuple):
    method: str
    task: str
    changes: dict[str, Any]
    remark: str = ""  # tells it from the method's plain entry
    ablation: bool = False

    @property
    def name(self) -> str:
        return "-".join((self.method, self.task, *self.remark.lower().split()))


_MAIN = ("db1_windows", "db5_windows", "kanoga_crossday", "flexemg_crosssession")
_ACROSS_USERS = ("db1_crossuser", "db5_crossuser")
TASKS = (*_MAIN, *_ACROSS_USERS, "db1_trials")

# LibEMG 2.0.3, by number of calibration trials.
LIBEMG = {
    "db1_windows": (83.7,),
    "db5_windows": (77.2,),
    "kanoga_crossday": (62.1, 78.9, 84.5),
    "flexemg_crosssession": (44.7, 94.9, 99.3),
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

_ALL = (
    *(Entry("recommended", task, _SEEDS) for task in (*_MAIN, *_ACROSS_USERS)),
    *(Entry("lda", task, {}) for task in TASKS),
    *(Entry("supervised", task, {}) for task in _MAIN),
    Entry("rtcan", "db1_trials", {}),
    Entry("sasg_da", "db5_windows", {"arms": "sass,gmss,dominant_shuffle"}),
    *(Entry("diffhgr", task, {}) for task in _MAIN[2:]),
    Entry("emg_adapt", "db1_windows", _FIVE_SHOTS),
    Entry("emg_adapt", "db1_windows", _CAUSAL, "causal"),
    Entry("emg_adapt", "db5_windows", {}),
    *(Entry("emg_adapt", task, _FIVE_SHOTS) for task in _ACROSS_USERS),
    Entry("virtual_imu", "db5_windows", {"seeds": (0, 1)}),
    *(
        Entry("recommended", task, changes, remark, ablation=True)
        for task in ABLATED
        for remark, changes in ABLATIONS.items()
    ),
)
ENTRIES = {entry.name: entry for entry in _ALL}
