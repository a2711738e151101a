"""SASG-DA: augmentation by semantically guided diffusion.

emgjax train --config=sasg_da:db5_windows:cpu --source=DB5 --workdir=runs/sasg_da
"""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.keywords import defaults_of
from emgjax.configs import sections
from emgjax.nn import backbones
from emgjax.nn.unet import UNet

PUBLISHED = {
    "db2_sasg_da": (0.7786, "SASG-DA with Crossformer, Table 4 (74.6% without augmentation)"),
    "db4_sasg_da": (0.6973, "SASG-DA with Crossformer, Table 3 (65.8% without augmentation)"),
    "db7_sasg_da": (0.8131, "SASG-DA with Crossformer, Table 2 (78.0% without augmentation)"),
    "grabmyo_sasg_da": (0.5006, "SASG-DA with GengNet, Table 10 (47.3% without augmentation)"),
}


def get_config(task: str, budget: str) -> ConfigDict:
    config = sections.base("sasg_da", task, budget)
    config.arms = ("sass",)
    config.backbones = ()  # further ones, to be trained on the same generated sets
    config.rim_share = 0.5  # the paper trains on originals and RIM's copies together
    config.encoder, config.classifier = _classifier(task, budget), _classifier(task, budget)
    config.calibration = sections.calibration(budget, learning_rate=3e-3)
    config.generator = {
        **sections.OPTIMIZER,
        "unet": defaults_of(UNet.__init__),
        "noise_schedule": "cosine",
        "timesteps": 1000,
        "loss": "l1",
        "fourier_weight": 1.0,
        "feature_dropout": 0.05,
        "label_dropout": 0.1,
        "ema": 0.995,
        "batch_size": 128,
        "epochs": 100,
        "steps_per_epoch": 200,
        "passes": 1.0,
        "learning_rate": 8e-4,
        "schedule": "constant",
        "warmup": 0.025,
        "weight_decay": 0.0,
        "clip_norm": 1.0,
    }
    config.sass = {
        "block": 256,
        "oversampling": 5,
        "references": 512,
        "k": 50,
        "distance": 3.0,  # between two features of a class, so that the radius equals it
        "radius": 3.0,
        "rate": 10.0,
        "reach": 0.1,  # the farthest that a condition moves in all, as a share of that distance
        "iterations": 200,
        "min_confidence": 0.15,
    }
    config.sampling = {
        "ratio": 1.0,
        "batch_size": 128,
        "sampler": "ddim",
        "steps": 500,
        "free_weight": 2.0,
        "classifier_weight": 1.0,
        "minority_weight": 0.4,
        "diffmix_strength": 0.8,
    }
    config.update(comparisons(budget))
    if budget == "cpu":
        config.generator.unet.update(width=32, multipliers=(1, 1), blocks=1)
        config.generator.update(
            batch_size=32, epochs=20, learning_rate=3e-3, schedule="cosine", steps_per_epoch=150
        )
        config.classifier.model.width = 64
        config.encoder.model = backbones.section("filterbank")
        # On DB5's validation trials, ranking by rarity only did harm.
        config.sass.update(oversampling=1, reach=0.2, iterations=20, min_confidence=0.8)
        config.sampling.update(sampler="dpm_solver", steps=10, ratio=5.0, batch_size=64)
    if budget == "smoke":
        config.generator.unet.update(width=8, multipliers=(1, 1), blocks=1)
        config.generator.update(batch_size=16, epochs=2, steps_per_epoch=5)
        config.sass.update(block=32, references=32, iterations=3)
        config.sampling.update(sampler="dpm_solver", steps=3, batch_size=64)
    return config


def _classifier(task: str, budget: str) -> ConfigDict:
    if budget == "smoke":
        return sections.classifier(model=backbones.section("filterbank", width=16), epochs=2)
    if budget == "cpu":
        return sections.classifier(
            model=backbones.section("cnn", width=32), batch_size=64, epochs=15
        )
    return sections.classifier(
        model=backbones.section("gengnet" if task == "grabmyo_sasg_da" else "crossformer"),
        batch_size=256,
        epochs=100,
        optimizer="sgd",
        learning_rate=0.01,
        schedule="step",
        warmup=0.0,
        weight_decay=0.0,
    )


def comparisons(budget: str) -> dict[str, Any]:
    """Returns the settings of the paper's comparisons, and of distillation."""
    sized = functools.partial(sections.by_budget, budget)
    return {
        "backbone_width": 0,  # of each of `backbones`, in place of its own
        # `length` is a share of the generator's steps.
        "distillation": {"steps": 4, "teacher_steps": 20, "length": 0.25},
        "ntd": {"width": sized(32, 12, 1), "kernel": sized(33, 9, 3), "scales": sized(3, 2, 2)},
        "sse_ldm": {
            "width": sized(32, 32, 4),
            "spectral_weight": 10.0,
            "unet": {
                "width": sized(56, 32, 8),
                "multipliers": sized((1, 2), (1, 1), (1,)),
                "blocks": sized(2, 1, 1),
            },
        },
        "simpsi": {"sigma": 0.5, "learning_rate": 3e-4},
    }
