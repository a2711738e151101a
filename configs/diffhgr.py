"""DiffHGR: diffusion and an autoencoder for cross-day recognition (Su et al., 2026).

emgjax train --config=diffhgr:flexemg_crosssession:cpu --source=FLEXEMG --workdir=runs/diffhgr
"""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax.configs import sections
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations

PUBLISHED = {
    "hyser_intrasession": (0.936, "Su et al. (2026), session 1, each subject's best fold"),
    "hyser_crossday": (0.9027, "Su et al. (2026), after two trials (39.2% and 84.9% before)"),
    "capgmyo_dba": (0.9613, "Su et al. (2026), Figure 10"),
}
# The paper trains on all seven other trials of these, which leaves none to stop early on.
SEVEN_TRIALS = ("capgmyo_dba", "csl_hdemg")


def get_config(task: str, budget: str) -> ConfigDict:
    config = sections.base("diffhgr", task, budget)
    config.protocol.hold_out = True
    config.arms = ("diffhgr", "real_only")
    config.joint = {
        "denoiser": "published",
        "width": 128,
        "hidden": 512,
        "noise_schedule": "cosine",
        "timesteps": 1000,
        "auxiliary_weight": 0.1,
        "batch_size": 64,
        **_length(200, 0),
        "passes": 1.0,
        "learning_rate": 9e-5,
        "peak_rate": 1e-3,
        "rising_steps": 150,
        "peak_decay": 0.9998,
        "patience": 10,
        "cuts": 3,
    }
    config.synthesis = {"ratio": 1.0, "noise_share": 1.0, "rounds": 1}
    plain = {"schedule": "constant", "warmup": 0.0, "weight_decay": 0.0}
    config.classifier = sections.classifier(
        model=backbones.section("diffhgr"), batch_size=64, epochs=200, passes=2.0, **plain
    )
    config.classifier.learning_rate = 1e-5
    # What changes for the variants without stage A's encoder, and for the two steps of calibration.
    config.end_to_end = {**_length(0, 0), "learning_rate": 1e-3}  # 0 takes stage A's length
    config.calibration = {
        step: {**_length(20, 200), "learning_rate": 1e-3} for step in ("encoder", "classifier")
    }
    config.baselines = _baselines(budget)
    if task in SEVEN_TRIALS:
        config.protocol.hold_out, config.joint.patience = False, 0
    if budget != "paper":
        config.joint.denoiser, config.synthesis.rounds = "matched", 3
    if budget == "cpu":
        _for_a_laptop(config)
    if budget == "smoke":
        # Any narrower or faster, and rounding decides the outcome, so that devices disagree.
        config.joint.update(width=16, hidden=16, batch_size=16, peak_rate=2e-3, rising_steps=5)
        config.classifier.model.update(width=32, hidden=16)
        config.classifier.batch_size = 16
        config.joint.update(_length(2, 10))
        config.end_to_end.learning_rate = 1e-2
        for section in (config.classifier, *config.calibration.values()):
            section.update(_length(2, 10), learning_rate=1e-2)
    return config


def _for_a_laptop(config: ConfigDict) -> None:
    """Takes about a quarter of every width, with settings chosen on Kanoga's validation trials."""
    # Without these, the encoder learns the calibration trials' waveforms by heart.
    config.classifier.augment = augmentations.section(["phase", "scaling"])
    config.classifier.augment.scaling.sigma = 0.15
    config.joint.auxiliary_weight = 10.0
    config.task.train_step_ms = 10.0
    config.joint.update(_length(6, 100), width=32, hidden=128, peak_rate=3e-3, patience=0)
    config.classifier.model.update(width=64, hidden=64)
    config.classifier.update(_length(5, 100), learning_rate=3e-3, schedule="cosine", warmup=0.05)
    config.end_to_end.learning_rate = 3e-3
    config.calibration.encoder.update(_length(5, 100), learning_rate=2e-2)
    config.calibration.classifier.update(_length(1, 100), learning_rate=1e-3)


def _length(epochs: int, steps_per_epoch: int) -> dict[str, Any]:
    return {"epochs": epochs, "steps_per_epoch": steps_per_epoch}


def _baselines(budget: str) -> dict[str, Any]:
    """Returns the settings of the paper's four baselines."""
    sized = functools.partial(sections.by_budget, budget)
    return {
        "learning_rate": sized(1e-3, 3e-3, 1e-2),
        "cnnam": {"width": sized(32, 8, 2)},
        "vit_mdhgr": {"width": sized(128, 32, 8), "layers": sized(8, 2, 1)},
        "mobilenet": {"width": sized(32, 8, 2)},
        "cnn": {"width": sized(256, 64, 8)},  # of DANN
        "adversary_weight": 1.0,
        # `length` is a multiple of stage A's epochs.
        "gan": {
            "width": sized(64, 8, 2),
            "learning_rate": sized(2e-4, 2e-3, 2e-3),
            "length": sized(1, 5, 1),
        },
    }
