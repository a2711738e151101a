"""What we would put in a prosthesis: a discriminant and small networks on log powers."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import normal_noise
from emgjax.configs import recommended as defaults
from emgjax.configs.overrides import changed
from emgjax.data.examples import Layout
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.engine.stage import Inputs, Stage
from emgjax.methods import adapting, lda
from emgjax.methods.arm import Arm
from emgjax.methods.descent import Learner, Loss, descent, differentiated
from emgjax.methods.method import built_in, require_network
from emgjax.methods.recommended import discriminant as closed
from emgjax.methods.recommended import regressor
from emgjax.methods.recommended.features import features, whitener
from emgjax.model.network import MEMORY
from emgjax.nn import backbones, placed
from emgjax.nn.network import Weights
from emgjax.signal.scaling import standardiser


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Trains and calibrates. The control `calibration_only` keeps only the trained features."""
    require_network("This recipe", config.model, "log_power")
    if cohort.layout.regresses:
        return regressor.arms(cohort, config) + _baseline(cohort, config)
    weights = cohort.fit("recommended", training, config)
    parts, model, calibrating = {}, config.model, cohort.calibration()
    if config.calibration.old_trials == defaults.BY_MEMORY and cohort.layout.samples:
        parts = {MEMORY: adapting.memory("recommended", cohort, config, model, weights)}
    tuned = calibrated("recommended", calibrating, config, model, weights, parts)
    forgetful = _with_old_trials(config, 0.0)
    alone = calibrated("calibration_only", calibrating, forgetful, model, weights, {})
    arms = [
        Arm("recommended", model, weights, parts=parts),
        Arm("recommended", ConfigDict(placed.with_placement(model)) if parts else model, tuned),
        Arm("calibration_only", model, alone),
    ]
    return arms + _baseline(cohort, config)


def _baseline(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    return lda.arms(cohort, config.lda) if config.with_lda else []


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    if cohort.layout.regresses:
        return regressor.calibrated(variant, cohort, config, start=start)
    if MEMORY in parts:
        return adapting.labelled(variant, cohort, model, start, parts[MEMORY])
    if config.calibration.old_trials == defaults.BY_MEMORY:
        config = _with_old_trials(config, defaults.OLD_TRIALS)
    return cohort.fit(f"{variant}_calibration", calibration, config, start=start)


def _with_old_trials(config: ConfigDict, trials: float) -> ConfigDict:
    return changed(config, calibration=changed(config.calibration, old_trials=trials))


def training(config: ConfigDict, layout: Layout) -> Stage:
    """Trains an ensemble on fixed features, and then joins it with a discriminant in one head.

    One further member, the last, and a second discriminant never learn from the held-out trials,
    and are tried on those to set the temperature.
    """
    settings, members = config.training, config.model.members
    network = backbones.classifier(changed(config.model, members=members + 1), layout)

    def member_kernels(params: dict[str, Array]) -> Array:
        """Returns the members' rows of the head, as [member, width, class]."""
        rows = (members + 1) * config.model.width
        return params["head.kernel"][-rows:].reshape(members + 1, -1, layout.classes)

    def logits(params: dict[str, Array], stats: Any, values: Array) -> Array:
        hidden = network.bind({"params": params, "stats": stats}).last_layers(values)
        return hidden @ member_kernels(params) + params["head.bias"][None, None]

    def start(inputs: Inputs, key: Array) -> tuple[Weights, Any]:
        weights, train = network.init(key), inputs.train
        weights["stats"] |= whitener(train, *weights["stats"]["projection"].shape)
        values = features(network.bind(weights), config, layout, inputs)
        scale = standardiser(values, train.real)
        values = (values - scale["centre"][None]) / scale["spread"][None]
        return weights | {"stats": {}}, (weights["stats"] | scale, values, closed.held_out(train))

    def loss(state: Learner, inputs: Inputs, step: Array, key: Array) -> Loss:
        stats, values, held_out = state.extra
        size, (mix_key, noise_key) = settings.batch_size, jax.random.split(key)
        rows = inputs.indices(step, size, inputs.train.count)
        share = settings.mixing * jax.random.uniform(mix_key, (size, 1))

        def mixed(x: Array) -> Array:
            return x + share * (jnp.roll(x, 1, axis=0) - x)

        batch, seen = mixed(values[rows]), ~held_out[rows]
        targets = mixed(jax.nn.one_hot(inputs.train.label[rows], layout.classes))
        noise = normal_noise(noise_key, (members + 1, *batch.shape))
        counted = jnp.ones((members + 1, size)).at[-1].set(seen & jnp.roll(seen, 1))
        each = logits(state.params, stats, batch[None] + settings.noise * noise)
        return Loss(jnp.mean(counted * optax.softmax_cross_entropy(each, targets[None])))

    def conclude(state: Learner, inputs: Inputs) -> dict[str, Any]:
        stats, values, held_out = state.extra
        train, weight = inputs.train, settings.discriminant_weight
        everything = closed.moments(values, train, train.real)
        kernel, bias = closed.discriminant(everything, settings.shrinkage)
        fewer = closed.moments(values, train, train.real & ~held_out)
        holdout = closed.discriminant(fewer, settings.shrinkage)
        tried = train.map_rows(lambda rows: logits(state.params, stats, values[None, rows])[-1])
        tried = (1 - weight) * tried + weight * (values @ holdout[0] + holdout[1][None])
        factor = closed.inverse_temperature(tried, train.label, held_out)
        kept = member_kernels(state.params)[:-1].reshape(-1, layout.classes)
        params = {path: own[:-1] for path, own in state.params.items() if "hidden" in path}
        params["head.kernel"] = factor * jnp.vstack(
            [weight * kernel, (1 - weight) / members * kept]
        )
        params["head.bias"] = factor * (weight * bias + (1 - weight) * state.params["head.bias"])
        return {"params": params, "stats": stats, "moments": everything._asdict()}

    return descent(settings, start, differentiated(loss), conclude=conclude)


def calibration(config: ConfigDict, layout: Layout) -> Stage:
    """Fits a new discriminant in closed form, with the moments of the given `start` as a prior."""
    settings, network = config.calibration, backbones.classifier(config.model, layout)
    # The new trials show how the ring lies, so they are not turned.
    kept = {name: own for name, own in config.augment.items() if name != "rotation"}
    config = changed(config, augment=ConfigDict(kept))

    def solve(inputs: Inputs, key: Array) -> dict[str, Any]:
        start, train = inputs.given["start"], inputs.train
        values = features(network.bind(start), config, layout, inputs)
        held_out, old = closed.held_out(train), closed.Moments(**start["moments"])

        def fit(used: Array) -> tuple[Array, Array]:
            new = closed.moments(values, train, used)
            trials = (train.trial.max() + 1) / jnp.sum(new.counts > 0) * used.sum() / train.count
            both = closed.shrunk_to_prior(new, old, trials, settings)
            return closed.discriminant(both, settings.shrinkage)

        (kernel, bias), holdout = fit(train.real), fit(train.real & ~held_out)
        tried = values @ holdout[0] + holdout[1][None]
        factor = closed.inverse_temperature(tried, train.label, held_out)
        kernel = jnp.zeros_like(start["params"]["head.kernel"]).at[: len(kernel)].set(kernel)
        head = {"head.kernel": factor * kernel, "head.bias": factor * bias}
        return start | {"params": start["params"] | head}

    return Stage(init=solve)


METHOD = built_in(run, defaults, calibrate=lda.for_linear_models(calibrated), regresses=True)
