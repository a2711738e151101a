"""Any backbone with any augmentation, fine-tuned on calibration trials.

emgjax train --config=supervised:db5_windows:cpu --source=DB5 --workdir=runs/supervised
"""

from ml_collections import ConfigDict

from emgjax.configs import sections
from emgjax.nn.augment import augmentations

_EPOCHS_AND_STEPS = {"paper": (50, 200), "cpu": (20, 150), "smoke": (2, 15)}


def get_config(task: str, budget: str) -> ConfigDict:
    config = without_options(task, budget)
    config.synthetic = ""  # what `emgjax sample` wrote, to be mixed into training
    config.with_lda = False
    config.lda = sections.lda(config)
    return config


def without_options(task: str, budget: str) -> ConfigDict:
    """Returns the settings that a plug-in's method starts from."""
    config = sections.base("supervised", task, budget)
    config.task.train_step_ms = 10.0
    epochs, steps = _EPOCHS_AND_STEPS[budget]
    config.classifier = sections.classifier(
        augment=augmentations.section(["scaling"]), epochs=epochs, steps_per_epoch=steps
    )
    config.calibration = sections.calibration(budget, learning_rate=3e-3)
    return config
