"""Virtual IMU: a generator turns EMG into motion signals, and a two-stream network takes both."""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError, look_up
from emgjax.configs import virtual_imu as defaults
from emgjax.configs.overrides import changed
from emgjax.engine.cohort import Cohort, Fitted
from emgjax.methods.arm import Arm
from emgjax.methods.classification import classification
from emgjax.methods.finetuning import calibration_only, trained
from emgjax.methods.method import built_in, require_network
from emgjax.methods.virtual_imu import motion
from emgjax.methods.virtual_imu.gan import adversarial_training
from emgjax.nn.two_stream import TwoStream

# What each variant's second stream sees.
VARIANTS = {
    "virtual_imu": "virtual_imu",
    "virtual_imu_paired": "virtual_imu",
    "emg_only": "none",
    "two_stream_emg": "emg",
    "real_imu": "real_imu",
}


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Pretrains each variant on everyone's training trials, and tunes it for each subject."""
    _check(cohort, config)
    arms = []
    for name in config.arms:
        model = changed(config.classifier.model, second=VARIANTS[name])
        settings = changed(config.classifier, model=model, learns=TwoStream.CALIBRATED)
        runs = cohort.with_imu() if name == "real_imu" else cohort
        shared, personal = _generators(name, cohort, config)
        pretraining = changed(settings, **config.pretraining)
        start = runs.widest().fit(f"{name}_pretraining", classification, pretraining, **shared)
        own = trained(name, runs, settings, config.calibration, start=start, **personal)
        arms += [arm._replace(takes_imu=name == "real_imu") for arm in own]
    return [*arms, calibration_only(cohort, config.classifier, config.calibration)]


def _generators(name: str, cohort: Cohort, config: ConfigDict) -> tuple[dict[str, Any], ...]:
    """Returns everyone's generator for pretraining, and each subject's own for tuning."""
    if VARIANTS[name] != "virtual_imu":
        return {}, {}
    settings, cohort = config.generator, cohort.with_imu()
    gan = functools.partial(adversarial_training, name.endswith("paired"))

    def fit(stage: str, runs: Cohort, config: ConfigDict, **given: Fitted) -> Fitted:
        runs = runs.with_spare_trials() if settings.spare_trials else runs
        return runs.fit(f"{name}_{stage}", gan, config, **given)

    donated = config.protocol.donor_share  # then the tested subjects count as having no IMU
    shared = fit("generator", cohort.donors() if donated else cohort.widest(), config)
    if donated or not settings.own_epochs:
        return {"start": shared}, {}
    tuning = changed(config, generator=changed(settings, epochs=settings.own_epochs))
    return {"start": shared}, {"part": fit("own_generator", cohort, tuning, start=shared)}


def _check(cohort: Cohort, config: ConfigDict) -> None:
    cohort.layout.window("The virtual IMU")
    for name in config.arms:
        look_up("arm", name, VARIANTS)
    if not cohort.layout.imu_channels:
        raise InputError(
            f"The virtual IMU learns from real IMU signals, and {cohort.data_name} has none. "
            "Choose NinaPro DB2, DB3, DB5 or DB7, or your own recordings with --imu_columns."
        )
    require_network("The virtual IMU", config.classifier.model, "two_stream")


METHOD = built_in(run, defaults, signals=motion.virtual_signals, measures=[motion.MOTION])
