"""The experiments."""

from typing import Any, NamedTuple

from ml_collections import ConfigDict

import emgjax


class Entry(NamedTuple):
    method: str
    task: str
    changes: dict[str, Any]
    remark: str = ""  # tells it from the method's plain entry
    aside: bool = False  # has no row in its task's table
    budget: str = "cpu"

    @property
    def name(self) -> str:
        return "-".join((self.method, self.task, *self.remark.lower().split()))

    @property
    def config(self) -> ConfigDict:
        method = "lda" if self.method == LIBEMG else self.method  # whose windows it gets
        return emgjax.load_config(f"{method}:{self.task}:{self.budget}", self.changes)


_MAIN = ("db1_windows", "db5_windows", "kanoga_crossday", "flexemg_crosssession")
_ACROSS_USERS = ("db1_crossuser", "db5_crossuser")
TASKS: tuple[str, ...] = (*_MAIN, "threedc_windows", *_ACROSS_USERS)
TASKS += ("threedc_crossuser", "myo_crossuser", "db1_trials")

CONTINUOUS = ("db5_continuous", "db1_continuous", "myo_continuous")
LIBEMG = "libemg"  # in the place of a method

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

_CLASSICAL = "jitter_scale,upsample,freq_mask,freq_mix,rim,dominant_shuffle,mixup"
COMPARISONS = {
    "Guidance": "sass,label,classifier_free,classifier_guidance,cads,diffmix,minority,patch_emg",
    "Others": "ntd,sse_ldm,staug,simpsi",
}
_THREE_DAYS = {"task.sessions": (1, 2, 3)}  # since each day costs twelve calibrations a subject
_BASELINES = {**_THREE_DAYS, "arms": "diffhgr,cnnam,vit_mdhgr,dcgan,dann"}
_NARROW = {"classifier.model.width": 32, "classifier.batch_size": 64, "classifier.epochs": 10}
BACKBONES: dict[str, dict[str, Any]] = {
    name: {"classifier.model": name, **_NARROW}
    for name in ("crossformer", "tdct", "stcnet", "gengnet")
}
# Chosen on validation trials, where these two fell below `lda`.
_PHASES = {"classifier.augment": "scaling,phase", "classifier.epochs": 20}
_SAMPLES = {"classifier.model.patch": 1, "classifier.model.heads": 2}
BACKBONES["tdct suited"] = BACKBONES["tdct"] | _PHASES | _SAMPLES
BACKBONES["stcnet suited"] = BACKBONES["stcnet"] | _PHASES
_TWO_DIMENSIONS = {
    **{"classifier.model": "prototype_cnn_2d", "classifier.model.features": "cca,cc1,cc2,cc3"},
    **{"classifier.model.width": 16, "classifier.model.hidden": 128},
}
_RAW_FEATURES = {
    **{"arms": "features", "ablation.features": ("wl", "dabs", "ssc", "arc1", "mnf")},
    **{"preprocess.rectify": False, "preprocess.envelope_hz": 0.0},
}
# The paper's networks, batches and rates, for as long as shows whether they learn.
_GLIMPSES: dict[tuple[str, str], dict[str, Any]] = {
    ("sasg_da", "db5_windows"): {
        **{"generator.epochs": 8, "generator.steps_per_epoch": 25},
        **{"encoder.epochs": 8, "classifier.epochs": 4},
        **{"sampling.ratio": 0.05, "sampling.steps": 50, "subjects": (1, 3)},
    },
    ("diffhgr", "flexemg_crosssession"): {
        **{"arms": "diffhgr", "protocol.shots": 0, "joint.epochs": 10, "classifier.epochs": 10},
    },
    ("virtual_imu", "db5_windows"): {
        **{"arms": "virtual_imu_paired", "generator.epochs": 4, "subjects": (1, 3)},
        **{f"{one}.epochs": 4 for one in ("pretraining", "classifier")},
        **{f"{one}.steps_per_epoch": 40 for one in ("pretraining", "classifier")},
    },
}
# Reptile at the paper's size on validation trials. The other networks only have to exist.
_STARTS = {
    **{**_FIVE_SHOTS, "episodes.count": 30, "classifier.epochs": 1},
    **{"protocol.tune": True, "protocol.validation_repetitions": (3, 4)},
}

_ALL = (
    *(Entry("recommended", task, _SEEDS) for task in TASKS if task != "db1_trials"),
    Entry("recommended", "kanoga_days", _SEEDS, aside=True),
    *(Entry("lda", task, {}) for task in TASKS),
    *(Entry(LIBEMG, task, {}) for task in TASKS if task != "db1_trials"),
    *(
        Entry(method, task, {"task.sessions": 1}, aside=True)
        for task in CONTINUOUS
        for method in ("recommended", "lda")
    ),
    *(Entry("supervised", task, {}) for task in _MAIN),
    Entry("rtcan", "db1_trials", {}),
    Entry("sasg_da", "db5_windows", {**_SEEDS, "arms": "sass,gmss,dominant_shuffle"}),
    Entry(
        "sasg_da", "db5_windows", {"arms": _CLASSICAL, "protocol.tune": True}, "Validation", True
    ),
    *(Entry("sasg_da", "db5_windows", {"arms": a}, name, True) for name, a in COMPARISONS.items()),
    *(Entry("supervised", "db5_windows", own, name, True) for name, own in BACKBONES.items()),
    Entry("sasg_da", "threedc_windows", _SCARCE_3DC, "One repetition", aside=True),
    *(Entry("diffhgr", task, _FOUR_ARMS) for task in _MAIN[2:]),
    Entry("diffhgr", "kanoga_crossday", _BASELINES, "Baselines", True),
    Entry("lda", "kanoga_crossday", _THREE_DAYS, "Baselines", True),
    Entry("emg_adapt", "db1_windows", _FIVE_SHOTS),
    Entry("emg_adapt", "db1_windows", _CAUSAL, "causal"),
    Entry("emg_adapt", "db5_windows", {}),
    Entry("emg_adapt", "db5_windows", {**_FIVE_SHOTS, "arms": "prototypes,maml"}, "MAML", True),
    Entry("emg_adapt", "db5_windows", {**_FIVE_SHOTS, **_TWO_DIMENSIONS}, "2D", True),
    Entry("emg_adapt", "db5_windows", {"arms": "features"}, "Features", True),
    Entry("emg_adapt", "db5_windows", _RAW_FEATURES, "Raw", True),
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
    Entry("rtcan", "db1_trials", {}, "Paper", True, "paper"),
    *(
        Entry("emg_adapt", task, {**_FIVE_SHOTS, "episodes.count": 60}, "Paper", True, "paper")
        for task in _MAIN[:2]
    ),
    *(
        Entry(
            "emg_adapt", "db5_windows", _STARTS | {"meta.fresh_windows": own}, name, True, "paper"
        )
        for name, own in (("Same windows", False), ("Fresh windows", True))
    ),
    *(Entry(*name, changes, "Paper", True, "paper") for name, changes in _GLIMPSES.items()),
)
ENTRIES = {entry.name: entry for entry in _ALL}
