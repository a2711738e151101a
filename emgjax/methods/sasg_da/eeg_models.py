"""NTD and SSE-LDM, two diffusion models for EEG that the paper compares with.

Both learn by the squared error of the noise. They share the generator's schedule, optimiser, number
of steps and sampler, and its way to turn a network's output into x0.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Stage
from emgjax.methods.descent import Learner, Loss, descent, differentiated
from emgjax.methods.sasg_da.autoencoder import autoencoder_of
from emgjax.methods.sasg_da.generator import noise_schedule, noised, unet_of
from emgjax.nn.diffusion import samplers
from emgjax.nn.latent import STRIDE
from emgjax.nn.layers import Mode
from emgjax.nn.long_conv import LongConv
from emgjax.nn.network import Network, weights_of

KINDS = ("ntd", "sse_ldm")


@dataclasses.dataclass(frozen=True, eq=False)
class EegModel:
    kind: str
    config: ConfigDict
    layout: Layout

    @property
    def is_latent(self) -> bool:
        return self.kind == "sse_ldm"

    @property
    def network(self) -> Network:
        if self.is_latent:
            return unet_of(self.config.sse_ldm, self.layout, features=0)
        return Network(functools.partial(LongConv, self.layout, **self.config.ntd))

    def predict_x0(self, module: Any, x: Array, t: Array, labels: Array, mode: Mode) -> Array:
        alpha, sigma = noise_schedule(self.config.generator).scales(t)
        if self.is_latent:
            return alpha * x + sigma * module(x, t, module.labels[...][labels], None)
        return alpha * x + sigma * module(x, t, labels, mode)

    def encoded(self, parts: dict[str, Any], key: Array, x: Array) -> Array:
        if not self.is_latent:
            return x
        coder = autoencoder_of(self.config, self.layout).bind(parts["autoencoder"])
        return coder.encode(key, x)[0] / parts["autoencoder"]["spread"]

    def windows(self, parts: dict[str, Any], keys: Array, labels: Array) -> Array:
        """Generates a window for each key and label."""
        module, settings = self.network.bind(parts["generator"]), self.config.sampling
        samples = -(-self.layout.samples // (STRIDE if self.is_latent else 1))
        made = samplers.reverse_process(
            lambda x, step, _: self.predict_x0(module, x, step.t, labels, Mode()),
            samplers.normal(samplers.fold_in(keys, 0), (samples, self.layout.channels)),
            samplers.fold_in(keys, 1),
            noise_schedule(self.config.generator),
            settings.sampler,
            settings.steps,
        )
        if not self.is_latent:
            return made
        coder = autoencoder_of(self.config, self.layout).bind(parts["autoencoder"])
        return coder.decoder(made * parts["autoencoder"]["spread"])[:, : self.layout.samples]


def noise_prediction(kind: str, config: ConfigDict, layout: Layout) -> Stage:
    model, settings = EegModel(kind, config, layout), config.generator
    network, schedule = model.network, noise_schedule(settings)

    @differentiated
    def loss(state: Learner, inputs: Inputs, step: Array, key: Array) -> Loss:
        latent_key, time_key, noise_key = jax.random.split(key, 3)
        batch = inputs.batch(step, settings.batch_size)
        x0, labels = model.encoded(inputs.given, latent_key, batch.x), batch.target.argmax(1)
        x, t = noised(schedule, x0, time_key, noise_key)
        module, (alpha, sigma) = network.bind(state.weights), schedule.scales(t)
        predicted = model.predict_x0(module, x, t, labels, Mode(t.astype(jnp.uint32)))
        return Loss(jnp.mean((alpha / sigma * (predicted - x0)) ** 2), weights_of(module)["stats"])

    return descent(settings, lambda inputs, key: (network.init(key), None), loss)
