"""From labels and conditions to windows, by a recipe."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from emgjax._base import backend, precision
from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.methods import method
from emgjax.methods.sasg_da import eeg_models
from emgjax.methods.sasg_da.generator import noise_schedule, predict_x0, unet_of
from emgjax.methods.sasg_da.recipes import RECIPES, Recipe
from emgjax.methods.sasg_da.semantics import condition_block
from emgjax.methods.trained import Entry, Trained
from emgjax.nn import backbones
from emgjax.nn.diffusion import guidance, samplers
from emgjax.nn.diffusion.samplers import Denoiser, Step

Parts = dict[str, Any]  # the results of the stages `semantics`, `generator` and perhaps `guide`


@dataclasses.dataclass(frozen=True, eq=False)
class Sampler:
    """A window is a function of the key, its class and its number within that class."""

    recipe: Recipe
    config: ConfigDict
    layout: Layout

    def conditions(self, parts: Parts, key: Array, label: Array, block: Array) -> Array:
        kind, key = self.recipe.conditions, jax.random.fold_in(key, 0)
        return condition_block(kind, self.config.sass, parts["semantics"], key, label, block)

    @precision.full()
    def windows(
        self,
        parts: Parts,
        key: Array,
        labels: Array,
        numbers: Array,
        conditions: Array,
        sources: Array | None = None,
    ) -> Array:
        """A CPU takes long windows a few at a time, so that their activations stay in its cache."""
        each = labels, numbers, conditions, sources
        values = self.layout.samples * 2 * self.config.generator.unet.width
        if (size := backend.part_size(len(labels), values)) == len(labels):
            return self._windows(parts, key, *each)
        split = jax.tree.map(lambda one: one.reshape(len(one) // size, size, *one.shape[1:]), each)
        return jnp.concatenate(jax.lax.map(lambda part: self._windows(parts, key, *part), split))

    def _windows(
        self,
        parts: Parts,
        key: Array,
        labels: Array,
        numbers: Array,
        conditions: Array,
        sources: Array | None,
    ) -> Array:
        """DiffMix starts from the real windows `sources`, partly noised. The rest, from noise."""
        settings, schedule = self.config.sampling, noise_schedule(self.config.generator)
        by_class = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(key, 1), labels)
        keys = jax.vmap(jax.random.fold_in)(by_class, numbers)
        if (kind := self.recipe.generator) in eeg_models.KINDS:
            return eeg_models.EegModel(kind, self.config, self.layout).windows(parts, keys, labels)
        x = samplers.normal(samplers.fold_in(keys, 0), (self.layout.samples, self.layout.channels))
        start = schedule.timesteps - 1
        if sources is not None:
            start = round(settings.diffmix_strength * start)
            x = schedule.add_noise(sources, start, x)
        denoise, keys = self._denoiser(parts, labels, conditions), samplers.fold_in(keys, 1)
        if self.recipe.distilled:
            path, stops = shortcuts(self.config)
            short = samplers.through(schedule, path.timesteps[stops], eta=0)
            return samplers.follow(denoise, x, keys, short)[0]
        return samplers.reverse_process(
            denoise, x, keys, schedule, settings.sampler, settings.steps, start
        )

    def _denoiser(self, parts: Parts, labels: Array, conditions: Array) -> Denoiser:
        settings, schedule = self.config.sampling, noise_schedule(self.config.generator)
        feature = conditions if self.recipe.generator == "semantic" else None
        width = 0 if feature is None else feature.shape[1]
        unet = unet_of(self.config.generator, self.layout, width).bind(parts["generator"])
        table = unet.labels[...]

        def under(label: Array) -> Denoiser:
            return lambda x, step, keys: predict_x0(unet, schedule, x, step.t, label, feature)

        def annealed(x: Array, step: Step, keys: Array) -> Array:
            label = guidance.annealed_condition(table[labels], step.t / schedule.timesteps, keys)
            return under(label)(x, step, keys)

        def log_likelihood(x: Array) -> Array:
            guide = backbones.classifier(self.config.encoder.model, self.layout)
            logits = guide.logits(parts["guide"], x, jnp.ones(x.shape[:2], bool))
            return jnp.take_along_axis(jax.nn.log_softmax(logits), labels[:, None], axis=1)

        plain, unlabelled = under(table[labels]), under(table[jnp.full_like(labels, -1)])
        guided = {
            "cads": annealed,
            "classifier_free": guidance.classifier_free(plain, unlabelled, settings.free_weight),
            "classifier": guidance.classifier(
                plain, log_likelihood, schedule, settings.classifier_weight
            ),
            "minority": guidance.minority(plain, schedule, settings.minority_weight),
        }
        return guided.get(self.recipe.guidance, plain)


def shortcuts(config: ConfigDict) -> tuple[samplers.Path, np.ndarray]:
    """The teacher's path, and the places on it at which the student is called."""
    settings, schedule = config.distillation, noise_schedule(config.generator)
    if not 1 <= settings.steps <= settings.teacher_steps:
        raise InputError(
            f"distillation.steps cannot be {settings.steps}. It must be from 1 to "
            f"distillation.teacher_steps, which is {settings.teacher_steps}."
        )
    path = samplers.dpm_solver(schedule, settings.teacher_steps, schedule.timesteps - 1)
    return path, np.unique(np.arange(settings.steps) * len(path.timesteps) // settings.steps)


def standalone_sampler(config: ConfigDict, layout: Layout, recipe: str) -> method.Sampler:
    """For `emgjax sample`, which does without the recordings."""
    if RECIPES[recipe].guidance == "diffmix":
        raise InputError(
            "DiffMix starts from real windows and blends two labels, so it makes no set of its "
            "own. Choose another --variant."
        )
    sampler, size = Sampler(RECIPES[recipe], config, layout), config.sass.block
    compiled = backend.jit(sampler.conditions)

    def counts(trained: Trained, entry: Entry) -> np.ndarray:
        return np.asarray(trained.result(entry["parts"]["semantics"])["counts"])

    def starts(trained: Trained, entry: Entry) -> method.Starts:
        parts = jax.device_put({"semantics": trained.result(entry["parts"]["semantics"])})

        def conditions(key: Array, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
            block = functools.lru_cache(1)(lambda y, n: np.asarray(compiled(parts, key, y, n)))
            pairs = zip(labels, numbers, strict=True)
            return np.stack(
                [block(label, number // size)[number % size] for label, number in pairs]
            )

        return conditions

    return method.Sampler(sampler.windows, starts=starts, counts=counts)
