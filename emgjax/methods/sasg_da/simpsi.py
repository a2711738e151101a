"""SimPSI (Ryu et al., 2024), one of the paper's comparisons.

A learned map says for each frequency how much of the real window an augmented one keeps.
"""

from typing import Any, cast

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.classification import classification
from emgjax.methods.descent import Learner
from emgjax.methods.optimizers import packed
from emgjax.nn import backbones
from emgjax.nn.attention import Attention, FeedForward
from emgjax.nn.layers import Mode
from emgjax.nn.network import Network

_MARGINS = 0.01, 0.015  # by which the map is to beat a random one, and its own opposite


class PreservationMap(nnx.Module):
    """A transformer whose tokens are each channel's real and imaginary spectrum."""

    def __init__(self, bins: int, *, rngs: nnx.Rngs) -> None:
        self.attentions = nnx.List(Attention(bins, 1, rngs) for _ in range(2))
        self.feed_forwards = nnx.List(FeedForward(bins, rngs) for _ in range(2))

    def __call__(self, x: Array) -> Array:
        spectrum = jnp.fft.rfft(x, axis=1, norm="ortho").mT
        h = jnp.concatenate([spectrum.real, spectrum.imag], axis=1)
        for attention, feed_forward in zip(self.attentions, self.feed_forwards, strict=True):
            h = feed_forward(h, attention(h, h), Mode())
        return jax.nn.sigmoid(h.astype(x.dtype).mean(1))


def distorted(key: Array, x: Array, sigma: Any) -> Array:
    """Scales each channel, shifts it and adds noise, each for half of the windows."""
    coin_key, channel_key, noise_key = jax.random.split(key, 3)
    scales, shifts, jitters = sigma * jax.random.bernoulli(coin_key, shape=(3, len(x), 1, 1))
    gain, offset = jax.random.normal(channel_key, (2, len(x), 1, x.shape[2]))
    noise = jax.random.normal(noise_key, x.shape)
    return x * (1 + scales * gain) + shifts * offset + jitters * noise


def preserving(kept: Array, x: Array, augmented: Array) -> Array:
    """Restores the share `kept`, as `[batch, bins]`, of each frequency of `x` in `augmented`."""
    lost = jnp.fft.rfft(x - augmented, axis=1)
    return augmented + jnp.fft.irfft(kept[..., None] * lost, x.shape[1], axis=1)


def preserving_classification(settings: ConfigDict, layout: Layout) -> Stage:
    """Each step updates the classifier under the map, and then the map under that classifier."""
    own, plain = settings.simpsi, cast(Any, classification(settings, layout))
    classifier = backbones.classifier(settings.model, layout)
    mapper = Network(PreservationMap, layout.samples // 2 + 1)
    adam = packed(optax.adam(own.learning_rate))

    def init(inputs: Inputs, key: Array) -> tuple[Any, Learner]:
        first, second = jax.random.split(key)
        return plain.init(inputs, first), Learner.of(mapper.init(second), adam)

    def step(state: Any, inputs: Inputs, step: Array, key: Array) -> tuple[Any, Metrics]:
        (trained, map_), (first, second, third) = state, jax.random.split(key, 3)

        def corrupt(key: Array, x: Array) -> Array:
            return preserving(mapper.bind(map_.weights)(x), x, distorted(key, x, own.sigma))

        stage = classification(settings, layout, corrupt=corrupt)
        trained, metrics = stage.step(trained, inputs, step, first)
        x, mask, target = inputs.batch(step, settings.batch_size)
        augmented = distorted(second, x, own.sigma)

        def entropy(kept: Array) -> Array:
            logits = classifier.logits(trained.weights, preserving(kept, x, augmented), mask)
            return optax.softmax_cross_entropy(logits, target)

        def contrastive_loss(params: Any) -> Array:
            kept = mapper.bind(map_.having(params))(x)
            ours, others = entropy(kept), (jax.random.uniform(third, kept.shape), 1 - kept)
            pairs = zip(others, _MARGINS, strict=True)
            return jnp.mean(sum(jax.nn.relu(ours - entropy(one) + margin) for one, margin in pairs))

        value, grads = jax.value_and_grad(contrastive_loss)(map_.params)
        return (trained, map_.updated(adam, grads, {})), metrics | {"contrastive_loss": value}

    def validate(state: Any, inputs: Inputs) -> tuple[Any, Metrics]:
        trained, metrics = plain.review(state[0], inputs)
        return (trained, state[1]), metrics

    return Stage(init, step, plain.schedule, validate, lambda state: plain.result(state[0]))
