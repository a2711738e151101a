"""Stage A: the denoiser and the autoencoder learn together, each from its own loss."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Batch, Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.descent import epochs_of
from emgjax.methods.diffhgr import networks
from emgjax.methods.optimizers import packed
from emgjax.nn.augment import augmentations

_NETWORKS = {"denoiser": networks.denoiser_of, "autoencoder": networks.autoencoder_of}
_RMSPROP = packed(optax.scale_by_rms(decay=0.99, eps=1e-8, eps_in_sqrt=False))
_CUT = 0.1


class State(NamedTuple):
    params: dict[str, Any]  # of the denoiser and of the autoencoder, like the next
    optimizers: dict[str, Any]
    plateau: Any
    epochs: Array | None  # done so far, where the ablations are to stop after as many


def cyclic_rate(settings: ConfigDict, step: Array) -> Array:
    """Returns the rate on triangles from `learning_rate` to `peak_rate`, which keep shrinking."""
    height = 1 - jnp.abs(step / settings.rising_steps % 2 - 1)
    span = settings.peak_rate - settings.learning_rate
    return settings.learning_rate + span * height * settings.peak_decay**step


def joint_losses(
    config: ConfigDict, layout: Layout, params: dict[str, Any], seeds: Array, batch: Batch
) -> Metrics:
    """Returns Eq. 7 and the two terms of Eq. 9, for each window."""
    denoiser, coder = (
        build(config, layout).bind({"params": params[name], "stats": {}})
        for name, build in _NETWORKS.items()
    )
    x_hat, skips = networks.reconstruct(denoiser, config.joint, seeds, batch.x)
    error = jnp.abs(x_hat - batch.x)
    gap, guess = coder(batch.x, *jax.lax.stop_gradient((x_hat, skips)))
    return {
        "diffusion_loss": error.mean(1).mean(1),
        "gap_loss": jnp.abs(gap - jax.lax.stop_gradient(error)).mean(1).mean(1),
        "auxiliary_loss": optax.squared_error(guess, batch.target).mean(1),
    }


def joint_training(config: ConfigDict, layout: Layout) -> Stage:
    """Trains both networks. After `patience` epochs of no progress, the rate falls tenfold."""
    settings = config.joint
    plateau = optax.contrib.reduce_on_plateau(_CUT, max(settings.patience, 1))

    def total(losses: Metrics) -> Array:
        """Sums Eqs. 8 and 10. Each reaches only its own network, so one gradient serves both."""
        weighted = losses["gap_loss"] + settings.auxiliary_weight * losses["auxiliary_loss"]
        return losses["diffusion_loss"] + weighted

    def init(inputs: Inputs, key: Array) -> State:
        params = {
            name: build(config, layout).init(own)["params"]
            for (name, build), own in zip(_NETWORKS.items(), jax.random.split(key), strict=True)
        }
        optimizers = {name: _RMSPROP.init(own) for name, own in params.items()}
        epochs = None if config.end_to_end.epochs else jnp.array(0)
        return State(params, optimizers, plateau.init(jnp.zeros(())), epochs)

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        size = settings.batch_size

        def loss(params: dict[str, Any], rows: Array, seeds: Array) -> tuple[Array, Metrics]:
            own_key, batch = jax.random.fold_in(key, seeds[0]), inputs.train.take(rows)
            batch = augmentations.apply(own_key, batch, layout, config.classifier.augment)
            losses = joint_losses(config, layout, params, seeds, batch)
            shares = {name: values.sum() / size for name, values in losses.items()}
            return total(shares), shares

        rows, seeds = inputs.indices(step, size, inputs.train.count), jax.random.bits(key, (size,))
        grads, metrics = inputs.summed(
            lambda *part: jax.grad(loss, has_aux=True)(state.params, *part), rows, seeds
        )
        rate = cyclic_rate(settings, step) * state.plateau.scale
        params, optimizers = {}, {}
        for name in _NETWORKS:
            direction, optimizers[name] = _RMSPROP.update(grads[name], state.optimizers[name])
            params[name] = optax.tree.add_scale(state.params[name], -rate, direction)
        return state._replace(params=params, optimizers=optimizers), metrics

    def validate(state: State, inputs: Inputs) -> tuple[State, Metrics]:
        state = state._replace(epochs=jax.tree.map(lambda done: done + 1, state.epochs))
        if (held_out := inputs.validation) is None:
            return state, {}

        def of(rows: Array) -> Array:
            seeds = networks.seeds_of(inputs.key, rows)  # the same noise in every epoch
            return total(joint_losses(config, layout, state.params, seeds, held_out.take(rows)))

        loss = jnp.mean(held_out.map_rows(of), where=held_out.real)
        if not settings.patience:
            return state, {"validation_loss": loss}
        state = state._replace(plateau=plateau.update({}, state.plateau, value=loss)[1])
        cuts = jnp.round(jnp.log(state.plateau.scale) / jnp.log(_CUT))
        return state, {"validation_loss": loss, "rate_cuts": cuts, "stop": cuts >= settings.cuts}

    def result(state: State) -> dict[str, Any]:
        denoiser = {"params": state.params["denoiser"], "stats": {}}
        kept = {"params": networks.encoder_of(state.params["autoencoder"]), "denoiser": denoiser}
        return kept if state.epochs is None else kept | {"epochs": state.epochs}

    return Stage(init, step, lambda count: epochs_of(settings, count), validate, result)
