"""RTCAN: residual causal convolutions with attention (Namane et al., 2025).

emgjax train --config=rtcan:db1_trials:cpu --source=DB1 --workdir=runs/rtcan
"""

from ml_collections import ConfigDict

from emgjax.configs import sections
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations

PUBLISHED = {"db1_rtcan": (0.9531, "Namane et al. (2025), Table 3")}


def get_config(task: str, budget: str) -> ConfigDict:
    config = sections.base("rtcan", task, budget)
    # The paper's filter looks ahead, which costs nothing where a trial is classified whole.
    config.preprocess.update(rectify=True, envelope_hz=1.0, zero_phase=not config.task.window_ms)
    if config.task.dataset == "ninapro_db1" and budget == "paper":
        config.preprocess.scaling = "none"
    config.classifier = sections.classifier(
        model=backbones.section("rtcan"),
        augment=augmentations.section(["noise", "magnitude_warp", "time_warp"]),
        # An epoch holds each trial and ten augmented copies.
        passes=11.0,
        augment_share=10 / 11,
        balance_classes=True,
        batch_size=32,
        epochs=100,
        learning_rate=1e-3,
        schedule="constant",
        warmup=0.0,
        weight_decay=1e-4,
        l2=5e-4,
    )
    config.classifier.augment.noise.max_snr_db = 25.0  # equal to min_snr_db
    if budget == "cpu":
        _for_a_laptop(config)
    if budget == "smoke":
        config.classifier.update(epochs=2, steps_per_epoch=4, batch_size=8)
    config.calibration = sections.calibration(budget, learning_rate=1e-3)
    config.synthetic = ""
    config.with_lda = False
    config.lda = sections.lda(config)
    return config


def _for_a_laptop(config: ConfigDict) -> None:
    """Keeps the network and takes a short recipe, chosen on DB1's validation repetitions."""
    classifier = config.classifier
    classifier.update(batch_size=16, epochs=30, steps_per_epoch=60, l2=2e-3)
    classifier.update(learning_rate=3e-3, schedule="cosine", warmup=0.05)
    classifier.model.dropout = 0.1
    if config.task.window_ms or config.task.dataset != "ninapro_db1":
        return
    # A slow envelope needs few samples. The floor is four steps of DB1's converter.
    config.preprocess.update(envelope_hz=2.0, log_floor=0.01, resample_hz=6.0, scaling="shared")
    classifier.augment = augmentations.section(["crop", "offset", "noise", "mixup"])
    classifier.augment.noise.update(min_snr_db=5.0, max_snr_db=15.0)
    classifier.augment.mixup.alpha = 1.0
