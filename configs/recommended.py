"""One recipe for every data set: accurate, quick to calibrate, and fit for live use.

emgjax train --config=recommended:kanoga_crossday:cpu --source=KANOGA --workdir=runs/recommended
"""

from ml_collections import ConfigDict

from emgjax.configs import sections
from emgjax.configs.tasks import TASKS
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations

BY_MEMORY = -1.0  # for `old_trials`: the memory weighs old and new by how much each varies
OLD_TRIALS = 0.5  # in its place where there is no memory, as for whole trials


def get_config(task: str, budget: str) -> ConfigDict:
    """Returns the settings. The recipe has no paper, so the budget `paper` equals `cpu`."""
    config = sections.base("recommended", task, budget)
    config.task.train_step_ms = max(config.task.step_ms / 2, 10.0)
    config.preprocess.scaling = "none"  # taking off the mean would spoil an envelope's logarithm
    config.preprocess.second_view_ms = 100.0  # a moving RMS, which delays by half of that
    config.model = backbones.section("log_power")
    config.augment = augmentations.section(["gain", *["rotation"] * TASKS.find(task).ring_turns])
    if "rotation" in config.augment:
        config.augment.rotation.electrodes = 1
    config.augment.gain.update(each=0.02, common=0.08)
    config.training = {
        **sections.OPTIMIZER,
        "weight_decay": 0.05,
        "batch_size": 128,
        "epochs": 5,
        "steps_per_epoch": 200,
        "passes": 1.0,
        "noise": 0.5,
        "mixing": 0.5,
        "shrinkage": 0.1,
        "discriminant_weight": 0.1,
    }
    config.calibration = {"shrinkage": 0.2, "old_trials": BY_MEMORY, "ridge": 0.5}
    config.adaptation.unlabelled = True
    if "continuous" in config:  # mixtures of rest and a gesture would blur its onset
        config.training.mixing = 0.0
    if "regression" in config:
        _for_regression(config)
    config.with_lda = task in ("demo", "own", "own_regression")
    config.lda = sections.lda(config)
    if budget == "smoke":
        config.model.update(members=2, width=8, rank=4)
        config.training.update(epochs=2, steps_per_epoch=10, batch_size=32)
        if "regression" in config:
            config.calibration.update(epochs=2, steps_per_epoch=5)
    return config


def _for_regression(config: ConfigDict) -> None:
    """Trades the covariance for a memory, since a joint stays where earlier activity put it."""
    config.preprocess.second_view_ms, config.adaptation.unlabelled = 0.0, False
    config.regression.memory_ms = (100, 300, 1000, 3000)
    config.model.update(frames=2, rank=0)
    config.training.update(epochs=15, noise=0.15, fresh_share=0.2)
    del config.training.mixing, config.training.shrinkage, config.training.discriminant_weight
    del config.calibration
    config.calibration = ConfigDict({"epochs": 5, "steps_per_epoch": 100, "learning_rate": 3e-3})
