"""The recipe for numbers as targets: the same networks, trained by squared error."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import normal_noise
from emgjax.configs.overrides import changed
from emgjax.data.examples import Layout
from emgjax.engine.cohort import Cohort, Fitted, Given
from emgjax.engine.stage import Inputs, Stage
from emgjax.methods import regression
from emgjax.methods.arm import Arm
from emgjax.methods.descent import Learner, Loss, descent, differentiated
from emgjax.methods.recommended.features import features, whitener
from emgjax.nn import backbones
from emgjax.nn.network import Weights
from emgjax.signal.scaling import standardiser


def arms(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Trains and fine-tunes. `calibration_only` takes the same steps from a random start."""
    weights, calibrating = cohort.fit("recommended", training, config), cohort.calibration()
    return [
        Arm("recommended", config.model, weights),
        Arm(
            "recommended",
            config.model,
            calibrated("recommended", calibrating, config, start=weights),
        ),
        Arm("calibration_only", config.model, calibrated("calibration_only", calibrating, config)),
    ]


def calibrated(variant: str, cohort: Cohort, config: ConfigDict, **given: Given) -> Fitted:
    shorter = changed(config, training=changed(config.training, **config.calibration))
    return cohort.fit(f"{variant}_calibration", training, shorter, **given)


def training(config: ConfigDict, layout: Layout) -> Stage:
    """Trains each member on noisy features, from any given `start`. The head gives their mean."""
    settings, members = config.training, config.model.members
    network, rows = backbones.classifier(config.model, layout), members * config.model.width

    def start(inputs: Inputs, key: Array) -> tuple[Weights, Any]:
        train, earlier = inputs.train, inputs.given.get("start")
        weights = network.own(earlier) if earlier else network.init(key)
        params, stats = dict(weights["params"]), dict(weights["stats"])
        if not earlier:
            stats |= whitener(train, *stats["projection"].shape)
            params["head.kernel"] = params["head.kernel"].at[:-rows].set(0) / members
        values = features(network.bind({"params": params, "stats": stats}), config, layout, inputs)
        if not earlier:
            stats |= standardiser(values, train.real)
            values = (values - stats["centre"][None]) / stats["spread"][None]
        stats |= regression.target_statistics(train, earlier and stats)
        params["head.kernel"] = scaled(params["head.kernel"], members)
        return {"params": params, "stats": {}}, (stats, values)

    def scaled(kernel: Array, factor: float) -> Array:
        """Multiplies the members' rows of the head, which follow those of the features."""
        return jnp.vstack([kernel[:-rows], factor * kernel[-rows:]])

    def loss(state: Learner, inputs: Inputs, step: Array, key: Array) -> Loss:
        (stats, values), params = state.extra, state.params
        chosen = inputs.indices(step, settings.batch_size, inputs.train.count)
        batch = values[chosen][None]
        noisy = batch + settings.noise * normal_noise(key, (members, *batch.shape[1:]))
        hidden = network.bind({"params": params, "stats": stats}).last_layers(noisy)
        linear, own = jnp.split(params["head.kernel"], [values.shape[1]])
        each = noisy @ linear + hidden @ own.reshape(members, -1, layout.classes)
        targets = regression.standardised(inputs.train.values[chosen], stats)
        errors = regression.squared_errors(each + params["head.bias"][None, None], targets[None])
        return Loss(errors.mean())

    def result(state: Learner) -> Weights:
        head = {"head.kernel": scaled(state.params["head.kernel"], 1 / members)}
        return {"params": state.params | head, "stats": state.extra[0]}

    return descent(settings, start, differentiated(loss), result=result)
