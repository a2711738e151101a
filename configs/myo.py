"""The pretrained model for an armband with a ring of eight electrodes at 200 Hz.

emgjax pretrain --source=MYO_READINGS_AND_SSSTM --output=myo.emgjax
"""

from ml_collections import ConfigDict

from emgjax.configs import sections
from emgjax.nn import backbones

# LibEMG's names for the gestures, in the order of the data set.
ALIASES = (
    *("no motion", "wrist flexion", "wrist extension", "radial", "ulnar"),
    *("wrist pronation", "wrist supination", "hand close"),
)


def get_config(budget: str = "cpu") -> ConfigDict:
    config = sections.base("pretrained", "myo_pool", budget)
    config.preprocess.update(scaling="none", highpass_hz=10.0)
    config.model = backbones.section("ring")
    config.training = {
        **sections.OPTIMIZER,
        "weight_decay": 0.3,
        "batch_size": 256,
        "epochs": 24,
        "steps_per_epoch": 250,
        "noise": 1.2,  # on all features but the amplitudes
        "wrong_turns": 3,
        "favoured": (1, 2),  # flexion and extension, which are shown more often than others
    }
    # Shares of other wearers' prototypes, and spreads of log amplitudes.
    config.wearers = {
        **{"towards": 0.3, "across": 0.35},
        **{"gain": 0.4, "electrode_gain": 0.18, "force": 0.15, "wobble": 0.1},
    }
    # The prior chance that a band lies as in training, and that it is one electrode off either way.
    config.turns = {"usual": 0.25, "next": 0.15}
    config.inverse_temperature = 1.0  # of the steady decoder
    if budget == "smoke":
        config.model.width = 32
        config.training.update(epochs=2, steps_per_epoch=100, batch_size=32)
    return config
