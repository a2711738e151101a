"""Adaptive batch normalisation (Li et al., 2018), the usual baseline without labels."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from ml_collections import ConfigDict

from emgjax._base import backend, precision
from emgjax.data.host_windows import unlabelled_windows
from emgjax.engine.cohort import Cohort
from emgjax.engine.runs import Run, resolve
from emgjax.methods.arm import Arm
from emgjax.model.network import MEMORY
from emgjax.nn import backbones
from emgjax.nn.log_power import LogPower
from emgjax.nn.network import ClassifierNetwork, Weights
from emgjax.signal.scaling import standardiser

_BATCHES, _BATCH = 48, 64  # after which a moving average has forgotten the training's statistics


def arms(calibrating: Cohort, arm: Arm) -> list[Arm]:
    """Returns the classifier with each session's statistics, if its network keeps any."""
    section = resolve(ConfigDict(arm.model), arm.weights.runs[0].setting)
    network = backbones.classifier(dict(section) | {"dropout": 0.0}, calibrating.layout)
    module = nnx.eval_shape(lambda: network.bind(network.init(jax.random.key(0))))
    if isinstance(module, LogPower):
        estimate = _feature_statistics
    elif any(isinstance(layer, nnx.BatchNorm) for _, layer in nnx.iter_graph(module)):
        estimate = _batch_statistics
    else:
        return []
    statistics = backend.jit(precision.full()(functools.partial(estimate, network)))

    def solve(run: Run, start: dict[str, Any]) -> dict[str, Any]:
        step_ms = calibrating.validation_step_ms
        x = np.concatenate(
            list(unlabelled_windows(calibrating.loader, run.trials, step_ms, run.seed))
        )
        rows = np.resize(np.random.default_rng(run.seed).permutation(len(x)), (_BATCHES, _BATCH))
        stats = statistics(network.own(start), calibrating.scaler(run).apply(x[rows]))
        return start | {"stats": start["stats"] | jax.device_get(stats)}

    name = f"{arm.variant}_adabn"
    fitted = calibrating.solve(name, solve, start=arm.weights)
    # The session statistics describe the features before this change.
    parts = {key: part for key, part in arm.parts.items() if key != MEMORY}
    return [Arm(name, arm.model, fitted, parts=parts, unlabelled=True)]


def _batch_statistics(network: ClassifierNetwork, weights: Weights, batches: jax.Array) -> Any:
    def one(stats: Any, x: jax.Array) -> tuple[Any, None]:
        mask, seeds = jnp.ones(x.shape[:2], bool), jnp.zeros(len(x), jnp.uint32)
        return network.forward(weights | {"stats": stats}, x, mask, seeds)[1], None

    return jax.lax.scan(one, weights["stats"], batches)[0]


def _feature_statistics(network: ClassifierNetwork, weights: Weights, batches: jax.Array) -> Any:
    """For `LogPower`, whose only normalisation is that it standardises its features."""
    features = jnp.concatenate(jax.lax.map(lambda x: network.adapted(weights, x), batches))
    old, new = weights["stats"], standardiser(features, jnp.ones(len(features), bool))
    centre = old["centre"] + old["spread"] * new["centre"]
    return {"centre": centre, "spread": old["spread"] * new["spread"]}
