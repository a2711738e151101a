"""RTCAN: residual causal convolutions with attention (Namane et al., 2025).

emgjax train --config=rtcan:db1_trials:cpu --source=DB1 --workdir=runs/rtcan
"""

from ml_collections import ConfigDict

from emgjax.configs import sections

PUBLISHED = {"db1_rtcan": (0.9531, "Namane et al. (2025), Table 3")}


def get_config(task: str, budget: str) -> ConfigDict:
    config = sections.base("rtcan", task, budget)
    # The paper's filter looks ahead, which costs nothing where a trial is classified whole.
    config.preprocess.update(rectify=True, envelope_hz=1.0, zero_phase=not config.task.window_ms)
    if config.task.dataset == "ninapro_db1" and budget == "paper":
        config.preprocess.scaling = "none"
    config.classifier = sections.classifier(
        model=sections.model("rtcan"),
        augment=sections.augment(["noise", "magnitude_warp", "time_warp"]),
        # An epoch holds each trial and ten augmented copies.
        passes=11,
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
    if budget == "cpu":
        config.classifier.update(
            epochs=12, steps_per_epoch=30, learning_rate=3e-3, schedule="cosine", warmup=0.05
        )
        config.classifier.model.dropout = 0.1
        if not config.task.window_ms:
            # A 1 Hz envelope loses nothing at 20 Hz, where the network spans a whole trial.
            config.preprocess.resample_hz = 20.0
    if budget == "smoke":
        config.classifier.update(epochs=2, steps_per_epoch=4, batch_size=8)
    config.calibration = sections.calibration(budget, learning_rate=1e-3)
    config.with_lda = False
    config.lda = sections.lda()
    return config
