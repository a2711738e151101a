"""Adaptive batch normalisation (Li et al., 2018), the usual baseline without labels."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from ml_collections import ConfigDict

from emgjax._base import backend, precision
from emgjax.data.examples import Layout
from emgjax.data.performed import joined
from emgjax.engine.cohort import Cohort
from emgjax.engine.runs import Run, resolve
from emgjax.methods.adaptable import MEMORY
from emgjax.methods.arm import Arm
from emgjax.nn import backbones
from emgjax.nn.log_power import LogPower
from emgjax.nn.network import ClassifierNetwork, Weights
from emgjax.signal.scaling import standardiser

_BATCHES, _BATCH = 48, 64  # after which a moving average has forgotten the training's statistics


def arms(calibrating: Cohort, arm: Arm) -> list[Arm]:
    """None for a network that keeps no statistics of its inputs."""
    section = resolve(ConfigDict(arm.model), arm.weights.runs[0].setting)
    if not (update := _updating(section, calibrating.layout)):
        return []

    def solve(run: Run, start: dict[str, Any]) -> dict[str, Any]:
        step_ms = calibrating.validation_step_ms
        use = np.concatenate(list(joined(calibrating.loader, run.trials, step_ms, run.seed)))
        rows = np.resize(np.random.default_rng(run.seed).permutation(len(use)), (_BATCHES, _BATCH))
        return start | {
            "stats": start["stats"] | update(start, calibrating.scaler(run).apply(use[rows]))
        }

    name = f"{arm.variant}_adabn"
    fitted = calibrating.solve(name, solve, start=arm.weights)
    parts = {key: part for key, part in arm.parts.items() if key != MEMORY}  # of other features
    return [Arm(name, arm.model, fitted, parts=parts, unlabelled=True)]


def _updating(section: ConfigDict, layout: Layout) -> Any:
    """`(result, [batches, batch, time, channel]) -> stats`"""
    network = backbones.classifier(dict(section) | {"dropout": 0.0}, layout)
    module = nnx.eval_shape(lambda: network.bind(network.init(jax.random.key(0))))
    if isinstance(module, LogPower):
        update = _standardised
    elif any(isinstance(layer, nnx.BatchNorm) for _, layer in nnx.iter_graph(module)):
        update = _normalised
    else:
        return None
    compiled = backend.jit(precision.full()(update), static_argnums=0)
    return lambda result, x: jax.device_get(compiled(network, network.own(result), x))


def _normalised(network: ClassifierNetwork, weights: Weights, batches: jax.Array) -> Any:
    def one(stats: Any, x: jax.Array) -> tuple[Any, None]:
        mask, seeds = jnp.ones(x.shape[:2], bool), jnp.zeros(len(x), jnp.uint32)
        return network.forward(weights | {"stats": stats}, x, mask, seeds)[1], None

    return jax.lax.scan(one, weights["stats"], batches)[0]


def _standardised(network: ClassifierNetwork, weights: Weights, batches: jax.Array) -> Any:
    """The standardising of the features is this network's one normalisation."""
    features = jnp.concatenate(jax.lax.map(lambda x: network.adapted(weights, x), batches))
    old, new = weights["stats"], standardiser(features, jnp.ones(len(features), bool))
    centre = old["centre"] + old["spread"] * new["centre"]
    return {"centre": centre, "spread": old["spread"] * new["spread"]}
