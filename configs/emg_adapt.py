"""EMG-Adapt: few-shot prototype learning with Reptile (Scientific Reports, 2026).

emgjax train --config=emg_adapt:db1_windows:cpu --source=DB1 --workdir=runs/emg_adapt
"""

from ml_collections import ConfigDict

from emgjax.configs import sections
from emgjax.nn import backbones

_WITHIN = {1: 0.975, 2: 0.947, 3: 0.913, 4: 0.946, 5: 0.976}
_ACROSS = {1: 0.955, 2: 0.930, 3: 0.864, 4: 0.843, 5: 0.948}
PUBLISHED = {
    **{
        f"db{n}_emg_adapt": (v, "EMG-Adapt, Table 2, without adaptation")
        for n, v in _WITHIN.items()
    },
    **{
        f"db{n}_emg_adapt_crossuser": (v, "EMG-Adapt, Table 3, Proto-TL")
        for n, v in _ACROSS.items()
    },
}


def get_config(task: str, budget: str) -> ConfigDict:
    config = sections.base("emg_adapt", task, budget)
    config.task.train_step_ms = 10.0
    config.preprocess.update(rectify=True, envelope_hz=1.0, scaling="none")
    config.preprocess.zero_phase = "continuous" not in config
    if config.task.dataset in ("ninapro_db2", "ninapro_db3", "ninapro_db4"):
        config.preprocess.resample_hz = 100.0
    config.arms = ("prototypes", "reptile")
    config.classifier = {
        **sections.OPTIMIZER,
        "model": backbones.section("prototype_cnn"),
        "entropy_weight": 0.9,  # the paper's lambda
        "distance": "euclidean",
        "prototypes": "all",  # means over the training set, or within each "batch"
        "feature_noise": 0.0,
        "batch_size": 128,
        "epochs": 20,
        "steps_per_epoch": 0,
        "passes": 1.0,
        "learning_rate": 1e-3,
        "schedule": "constant",
        "warmup": 0.0,
        "weight_decay": 0.0,
    }
    config.calibration = {"epochs": 60, "steps_per_epoch": 0}
    config.meta = {
        "ways": 5,
        "shots": 5,
        "inner_steps": 25,
        "inner_rate": 1e-3,
        "fresh_windows": budget == "cpu",
        "step_size": 0.5,
        "batch_size": 1,
        "epochs": 10,
        "steps_per_epoch": 20,
    }
    config.maml = {"inner_steps": 5, "inner_rate": 0.05, "learning_rate": 1e-3}
    config.episodes = {"shots": (1, 2, 5, 10, 20), "count": 600, "queries": 50}
    config.ablation = {"features": ("table6",), "learning_rate": 2e-3}
    if budget == "cpu" and not config.task.rest:  # which would crowd the gestures out of a batch
        config.classifier.prototypes = "batch"
    if budget == "cpu":
        config.classifier.model.update(width=16, hidden=128)
        config.classifier.update(epochs=10, steps_per_epoch=100, learning_rate=3e-3)
        config.classifier.update(schedule="cosine", warmup=0.05, feature_noise=0.2)
        config.calibration.update(epochs=3, steps_per_epoch=100)
        config.meta.inner_rate, config.maml.inner_rate = 3e-3, 0.2
        config.episodes.count = 30
    if budget == "smoke":
        config.classifier.model.update(width=4, hidden=16, embedding=8)
        config.classifier.update(epochs=2, steps_per_epoch=20, batch_size=32, learning_rate=1e-2)
        config.calibration.update(epochs=2, steps_per_epoch=20)
        config.meta.update(inner_steps=5, inner_rate=1e-2, epochs=2, steps_per_epoch=3)
        config.episodes.update(shots=(5,), count=4, queries=10)
    return config
