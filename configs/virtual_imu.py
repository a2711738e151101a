"""Virtual IMU: motion signals generated from EMG, as a second stream for the classifier.

emgjax train --config=virtual_imu:db5_windows:cpu --source=DB5 --workdir=runs/virtual_imu
"""

from ml_collections import ConfigDict

from emgjax.configs import sections
from emgjax.nn import backbones

_ACCURACIES = {
    "db2": (0.8779, 0.8831),
    "db3": (0.8013, 0.7435),
    "db5": (0.9405, 0.9418),
    "db7": (0.9506, 0.9353),
    "siem": (0.7224, 0.7321),
    "femg_vpf": (0.6967, 0.7006),
}
PUBLISHED = {
    f"{name}_virtual_imu{number}": (accuracy, f"the virtual IMU paper, Experiment {number}")
    for name, both in _ACCURACIES.items()
    for number, accuracy in enumerate(both, 1)
}


def get_config(task: str, budget: str) -> ConfigDict:
    config = sections.base("virtual_imu", task, budget)
    config.task.train_step_ms = 10.0
    config.preprocess.update(rectify=True, envelope_hz=1.0, second_view_ms=100.0)
    config.preprocess.imu_scaling = "standard"
    if config.task.dataset in ("ninapro_db2", "ninapro_db3", "ninapro_db7"):
        config.preprocess.resample_hz = 100.0
    config.arms = ("virtual_imu", "virtual_imu_paired", "emg_only", "two_stream_emg", "real_imu")
    config.generator = {
        "width": 16,  # of the discriminator
        "spare_trials": False,  # also learns, without labels, from unused repetitions
        "l1_weight": 100.0,
        "learning_rate": 2e-4,
        "batch_size": 64,
        "epochs": 10_000,
        "own_epochs": 0,  # then on each subject's own trials
        "steps_per_epoch": 100,
        "passes": 1.0,
    }
    config.classifier = sections.classifier(
        model=backbones.section("two_stream"),
        batch_size=64,
        epochs=28,
        optimizer="sgd",
        learning_rate=0.1,
        schedule="two_steps",
        warmup=0.0,
        weight_decay=0.0,
    )
    config.pretraining = {"epochs": 28, "steps_per_epoch": 0}
    config.calibration = sections.calibration(budget, learning_rate=1e-3)
    if budget != "paper":
        config.classifier.update(
            optimizer="adam", learning_rate=3e-3, schedule="cosine", warmup=0.05
        )
        config.generator.learning_rate = 2e-3
    if budget == "cpu":
        config.classifier.model.update(width=8, hidden=128, frames=2, generator_width=16)
        config.classifier.update(epochs=6, steps_per_epoch=100)
        config.pretraining.update(epochs=10, steps_per_epoch=100)
        config.generator.update(epochs=20, own_epochs=10)
    if budget == "smoke":
        config.classifier.model.update(width=2, hidden=16, frames=2, generator_width=2)
        config.classifier.update(batch_size=16, learning_rate=1e-2)
        config.generator.update(width=2, batch_size=16)
        for section in (config.generator, config.classifier, config.pretraining):
            section.update(epochs=2, steps_per_epoch=10)
    return config
