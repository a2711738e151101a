"""Virtual IMU: a generator turns EMG into motion signals, and a two-stream network takes both."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.errors import InputError, look_up
from emgjax.configs import virtual_imu as defaults
from emgjax.configs.overrides import changed
from emgjax.data.examples import Layout
from emgjax.engine.cohort import Cohort, Fitted
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.arm import Arm
from emgjax.methods.classification import classification
from emgjax.methods.descent import Gan, Learner, adversarial_step, epochs_of
from emgjax.methods.finetuning import calibration_only, trained
from emgjax.methods.method import built_in, require_network
from emgjax.methods.virtual_imu import motion
from emgjax.nn.imu_gan import Discriminator, Generator
from emgjax.nn.layers import Mode
from emgjax.nn.network import Network, Weights
from emgjax.nn.two_stream import TwoStream, row_count, views

# What each variant's second stream sees.
VARIANTS = {
    "virtual_imu": "virtual_imu",
    "virtual_imu_paired": "virtual_imu",
    "emg_only": "none",
    "two_stream_emg": "emg",
    "real_imu": "real_imu",
}
_DROPOUT = 0.2  # of the discriminator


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


def adversarial_training(paired: bool, config: ConfigDict, layout: Layout) -> Stage:
    """Trains a two-stream network's `generator` by Eq. 4, perhaps from a given `start`.

    As published, nothing ties an output to its input. If `paired`, the discriminator sees the EMG
    too, and the generator's loss has an L1 term.
    """
    settings, model = config.generator, config.classifier.model
    rows = row_count(layout, model.frames)
    columns = layout.imu_channels + paired * layout.electrodes
    sizes = (rows, layout.electrodes, layout.imu_channels, model.generator_width)
    generator = Network(Generator, *sizes)
    discriminator = Network(Discriminator, rows, columns, settings.width)
    adam = optax.adam(settings.learning_rate, b1=0.5)

    def init(inputs: Inputs, key: Array) -> Gan:
        (first, second), train = jax.random.split(key), inputs.train
        weights = generator.init(first)
        ends = train.map(lambda b: [f(b.x[..., layout.channels :], 1) for f in (jnp.min, jnp.max)])
        weights["stats"]["low"] = ends[0].min(0, initial=jnp.inf, where=train.real[:, None])
        weights["stats"]["high"] = ends[1].max(0, initial=-jnp.inf, where=train.real[:, None])
        if start := inputs.given.get("start"):
            weights = {
                kind: {path: start[kind][f"generator.{path}"] for path in own}
                for kind, own in weights.items()
            }
        return Learner.of(weights, adam), Learner.of(discriminator.init(second), adam)

    def step(state: Gan, inputs: Inputs, step: Array, key: Array) -> tuple[Gan, Metrics]:
        seen = views(inputs.batch(step, settings.batch_size).x, layout, rows)
        real = generator.bind(state[0].weights).scaled(seen.imu)
        seeds = jax.random.bits(key, (2 * settings.batch_size,))

        def generate(weights: Weights) -> tuple[Array, Any]:
            return generator.apply(weights, seen.smoothed, Mode(seeds))

        def discriminate(weights: Weights, fake: Array) -> tuple[Array, Any]:
            images = jnp.concatenate([real, fake])
            if paired:
                images = jnp.concatenate([images, jnp.tile(seen.smoothed, (2, 1, 1))], axis=2)
            return discriminator.apply(weights, images, Mode(seeds, _DROPOUT))

        def l1(fake: Array) -> Array:
            return paired * settings.l1_weight * jnp.abs(fake - real).mean()

        state, fake, losses = adversarial_step(
            state, adam, generate, discriminate, penalty=l1, alternating=True
        )
        error = jnp.abs(fake - real).mean()
        return state, {"discriminator_loss": losses["discriminator_loss"], "error": error}

    def result(state: Gan) -> Weights:
        return {
            kind: {f"generator.{path}": value for path, value in values.items()}
            for kind, values in state[0].weights.items()
        }

    return Stage(init, step, lambda count: epochs_of(settings, count), result=result)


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
