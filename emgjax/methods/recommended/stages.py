"""Training and calibration. Each window's features are computed once, under one random gain."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import normal_noise
from emgjax.configs.overrides import changed
from emgjax.data.examples import Examples, Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.classification import epochs_of
from emgjax.methods.optimizers import optimizer_of
from emgjax.methods.recommended import discriminant as closed
from emgjax.methods.recommended.discriminant import Moments
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations
from emgjax.nn.network import ClassifierNetwork, Weights
from emgjax.signal.scaling import standardiser

_WHITENING_RIDGE = 0.1


class State(NamedTuple):
    params: dict[str, Array]  # of the members and, last, the holdout member, which skips `held_out`
    optimizer: Any
    stats: dict[str, Array]
    values: Array
    held_out: Array


def training(config: ConfigDict, layout: Layout) -> Stage:
    """The members learn by gradient descent, and a discriminant then joins them in one head.

    The holdout member and a discriminant never learn from the held-out trials, and are tried on
    those to set the temperature.
    """
    settings, model = config.training, config.model
    network = backbones.classifier(changed(model, members=model.members + 1), layout)

    def logits(state: State, values: Array) -> Array:
        module = network.bind({"params": state.params, "stats": state.stats})
        hidden, kernels = module.last_layers(values), _member_kernels(state.params, model)
        return hidden @ kernels + state.params["head.bias"][None, None]

    def init(inputs: Inputs, key: Array) -> State:
        weights, train = network.init(key), inputs.train
        weights["stats"] |= _whitener(train, *weights["stats"]["projection"].shape)
        values = _features(network, weights, config, layout, inputs)
        scale = standardiser(values, train.real)
        values = (values - scale["centre"][None]) / scale["spread"][None]
        optimizer = optimizer_of(settings, inputs.schedule.steps).init(weights["params"])
        return State(
            weights["params"], optimizer, weights["stats"] | scale, values, closed.held_out(train)
        )

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        size, (mix_key, noise_key) = settings.batch_size, jax.random.split(key)
        rows = inputs.indices(step, size, inputs.train.count)
        share = settings.mixing * jax.random.uniform(mix_key, (size, 1))

        def mixed(x: Array) -> Array:
            return x + share * (jnp.roll(x, 1, axis=0) - x)

        values, seen = mixed(state.values[rows]), ~state.held_out[rows]
        targets = mixed(jax.nn.one_hot(inputs.train.label[rows], layout.classes))
        noise = normal_noise(noise_key, (model.members + 1, *values.shape))
        counted = jnp.ones((model.members + 1, size)).at[-1].set(seen & jnp.roll(seen, 1))

        def loss(params: Any) -> Array:
            each = logits(state._replace(params=params), values[None] + settings.noise * noise)
            return jnp.mean(counted * optax.softmax_cross_entropy(each, targets[None]))

        value, grads = jax.value_and_grad(loss)(state.params)
        updates, optimizer = optimizer_of(settings, inputs.schedule.steps).update(
            grads, state.optimizer, state.params
        )
        params: Any = optax.apply_updates(state.params, updates)
        return state._replace(params=params, optimizer=optimizer), {"loss": value}

    def conclude(state: State, inputs: Inputs) -> dict[str, Any]:
        train, values, weight = inputs.train, state.values, settings.discriminant_weight
        everything = closed.moments(values, train, train.real)
        kernel, bias = closed.discriminant(everything, settings.shrinkage)
        fewer = closed.moments(values, train, train.real & ~state.held_out)
        holdout = closed.discriminant(fewer, settings.shrinkage)
        tried = train.map_rows(lambda rows: logits(state, values[None, rows])[-1])
        tried = (1 - weight) * tried + weight * (values @ holdout[0] + holdout[1][None])
        factor = closed.inverse_temperature(tried, train.label, state.held_out)
        members = _member_kernels(state.params, model)[:-1].reshape(-1, layout.classes)
        params = {path: own[:-1] for path, own in state.params.items() if "hidden" in path}
        params["head.kernel"] = factor * jnp.vstack(
            [weight * kernel, (1 - weight) / model.members * members]
        )
        params["head.bias"] = factor * (weight * bias + (1 - weight) * state.params["head.bias"])
        return {"params": params, "stats": state.stats, "moments": everything._asdict()}

    return Stage(init, step, lambda count: epochs_of(settings, count), conclude=conclude)


def calibration(config: ConfigDict, layout: Layout) -> Stage:
    """In closed form: a new discriminant on the features, informed by the moments of `start`."""
    settings, network = config.calibration, backbones.classifier(config.model, layout)

    def solve(inputs: Inputs, key: Array) -> dict[str, Any]:
        start, train = inputs.given["start"], inputs.train
        values, held_out = _features(network, start, config, layout, inputs), closed.held_out(train)

        def fit(used: Array) -> tuple[Array, Array]:
            new = closed.moments(values, train, used)
            trials = (train.trial.max() + 1) / jnp.sum(new.counts > 0) * used.sum() / train.count
            both = closed.shrunk_to_prior(new, Moments(**start["moments"]), trials, settings)
            return closed.discriminant(both, settings.shrinkage)

        (kernel, bias), holdout = fit(train.real), fit(train.real & ~held_out)
        factor = closed.inverse_temperature(
            values @ holdout[0] + holdout[1][None], train.label, held_out
        )
        kernel = jnp.zeros_like(start["params"]["head.kernel"]).at[: len(kernel)].set(kernel)
        head = {"head.kernel": factor * kernel, "head.bias": factor * bias}
        return start | {"params": start["params"] | head}

    return Stage(init=solve)


def _member_kernels(params: dict[str, Array], model: ConfigDict) -> Array:
    """Their rows of the head, as [member, width, class]."""
    rows = (model.members + 1) * model.width
    return params["head.kernel"][-rows:].reshape(model.members + 1, model.width, -1)


def _features(
    network: ClassifierNetwork, weights: Weights, config: ConfigDict, layout: Layout, inputs: Inputs
) -> Array:
    module = network.bind(weights)

    def one(row: Array) -> Array:
        # Row by row, so that a window's gain does not depend on the cohort's padding.
        key, batch = jax.random.fold_in(inputs.key, row), inputs.train.take(row[None])
        return augmentations.apply(key, batch, layout, config.augment).x[0]

    def of(rows: Array) -> Array:
        return module.features(jax.vmap(one)(rows), inputs.train.take(rows).mask)

    return inputs.train.map_rows(of)


def _whitener(train: Examples, electrodes: int, rank: int) -> dict[str, Array]:
    """From the strongest principal components."""
    moments = train.second_moments(electrodes)
    powers = jnp.diag(moments)
    level = jnp.where(jnp.median(powers) > 0, jnp.median(powers), powers.mean() + 1e-30)
    values, vectors = (one[..., -rank:] for one in jnp.linalg.eigh(moments / level))
    # An eigenvector's sign is arbitrary, and may differ between devices.
    vectors *= jnp.sign(jnp.take_along_axis(vectors, jnp.abs(vectors).argmax(0)[None], axis=0))
    gains = jax.lax.rsqrt(jnp.maximum(values, 0) + _WHITENING_RIDGE * values.mean() + 1e-30)
    return {"level": level, "projection": vectors * gains[None]}
