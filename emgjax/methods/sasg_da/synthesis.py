"""Generating windows by a recipe: for a training set, and for `emgjax sample`."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from emgjax._base import backend, precision
from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.method import Sampler, Starts
from emgjax.methods.sasg_da import eeg_models
from emgjax.methods.sasg_da.generator import noise_schedule, predict_x0, unet_of
from emgjax.methods.sasg_da.semantics import condition_block
from emgjax.methods.trained import Entry, Trained
from emgjax.nn import backbones
from emgjax.nn.diffusion import guidance, samplers
from emgjax.nn.diffusion.samplers import Denoiser, Step

Parts = dict[str, Any]  # the results of the stages `semantics`, `generator` and perhaps `guide`
State = dict[str, Array]

# DiffMix gives the class that it denoises towards the weight strength^0.8.
_DIFFMIX_EXPONENT = 0.8


class Recipe(NamedTuple):
    """A way to generate a set: the paper's own, one of its ablations or a comparison."""

    generator: str = "label"  # or "semantic", "patch" if it is trained on crops, or one for EEG
    conditions: str = "label"  # or "gmss" or "sass"
    guidance: str = "none"
    distilled: bool = False


RECIPES = {
    "sass": Recipe("semantic", "sass"),
    "distilled": Recipe("semantic", "sass", distilled=True),
    "gmss": Recipe("semantic", "gmss"),
    "label": Recipe(),
    "classifier_free": Recipe(guidance="classifier_free"),
    "classifier_guidance": Recipe(guidance="classifier"),
    "cads": Recipe(guidance="cads"),
    "diffmix": Recipe(guidance="diffmix"),
    "minority": Recipe(guidance="minority"),
    "patch_emg": Recipe("patch", guidance="classifier_free"),
    "ntd": Recipe("ntd"),
    "sse_ldm": Recipe("sse_ldm"),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Synthesiser:
    """Makes each window as a function of the key, its class and its number within that class."""

    recipe: Recipe
    config: ConfigDict
    layout: Layout

    @precision.full()
    def windows(self, parts: Parts, key: Array, labels: Array, *more: Any) -> Array:
        """Returns a window for each label. `more` has the remaining arguments of `_windows`.

        A CPU takes long windows a few at a time, so that their activations stay in its cache.
        """
        each, values = (labels, *more), self.layout.samples * 2 * self.config.generator.unet.width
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
        sources: Array | None = None,
    ) -> Array:
        """Denoises pure noise or, for DiffMix, the real windows `sources` when partly noised."""
        settings, schedule = self.config.sampling, noise_schedule(self.config.generator)
        by_class = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(key, 1), labels)
        keys = jax.vmap(jax.random.fold_in)(by_class, numbers)
        if (kind := self.recipe.generator) in eeg_models.KINDS:
            return eeg_models.windows(kind, self.config, self.layout, parts, keys, labels)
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
    """Returns the teacher's path, and the places on it at which the distilled student is called."""
    settings, schedule = config.distillation, noise_schedule(config.generator)
    if not 1 <= settings.steps <= settings.teacher_steps:
        raise InputError(
            f"distillation.steps cannot be {settings.steps}. It must be from 1 to "
            f"distillation.teacher_steps, which is {settings.teacher_steps}."
        )
    path = samplers.dpm_solver(schedule, settings.teacher_steps, schedule.timesteps - 1)
    return path, np.unique(np.arange(settings.steps) * len(path.timesteps) // settings.steps)


def class_sizes(inputs: Inputs, ratio: float) -> Array:
    """Returns how many windows each class gets, in a set of `ratio` times the real one."""
    ends = jnp.floor(ratio * jnp.cumsum(inputs.given["semantics"]["counts"]) + 0.5)
    return jnp.diff(ends.astype(jnp.int32), prepend=0)


def locate(positions: Array, sizes: Array) -> tuple[Array, Array]:
    """Returns the class and the number within it, for classes that lie end to end."""
    ends = jnp.cumsum(sizes)
    labels = jnp.minimum(jnp.searchsorted(ends, positions, side="right"), len(sizes) - 1)
    return labels, positions - (ends - sizes)[labels]


def _capacity(inputs: Inputs, ratio: float) -> int:
    return math.ceil(float(ratio) * len(inputs.train.start)) + 1


def conditioning(kind: str, config: ConfigDict, layout: Layout) -> Stage:
    """Draws one block of conditions a step. The result has a row for each window to generate."""
    ratio, size = config.sampling.ratio, config.sass.block
    draw = functools.partial(condition_block, kind, config.sass)

    def init(inputs: Inputs, key: Array) -> State:
        width = jax.eval_shape(draw, inputs.given["semantics"], key, 0, 0).shape[1]
        return {"rows": jnp.zeros((_capacity(inputs, ratio), width))}

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        sizes = class_sizes(inputs, ratio)
        label, block = locate(step, -(-sizes // size))
        numbers = block * size + jnp.arange(size)
        first = (jnp.cumsum(sizes) - sizes)[label]
        rows = jnp.where(numbers < sizes[label], first + numbers, len(state["rows"]))
        conditions = draw(inputs.given["semantics"], inputs.key, label, block)
        return {"rows": state["rows"].at[rows].set(conditions, mode="drop")}, {}

    # Each class may end on a partial block.
    return Stage(init, step, lambda count: Schedule(1, int(ratio * count / size) + layout.classes))


def sampling(recipe: Recipe, config: ConfigDict, layout: Layout) -> Stage:
    """Generates one batch of windows a step. The result has `x`, `target` and their `count`."""
    sampler, settings = Synthesiser(recipe, config, layout), config.sampling

    def init(inputs: Inputs, key: Array) -> State:
        capacity = _capacity(inputs, settings.ratio)
        return {
            "x": jnp.zeros((capacity, layout.samples, layout.channels)),
            "target": jnp.zeros((capacity, layout.classes)),
            "count": class_sizes(inputs, settings.ratio).sum(),
        }

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        positions = step * settings.batch_size + jnp.arange(settings.batch_size)
        labels, numbers = locate(positions, class_sizes(inputs, settings.ratio))
        target, sources = jax.nn.one_hot(labels, layout.classes), None
        if recipe.guidance == "diffmix":
            sources, source_target = _of_other_classes(key, inputs, labels)
            weight = settings.diffmix_strength**_DIFFMIX_EXPONENT
            target = weight * target + (1 - weight) * source_target
        conditions = inputs.given["conditions"]["rows"].at[positions].get(mode="clip")
        x = sampler.windows(inputs.given, inputs.key, labels, numbers, conditions, sources)
        rows = jnp.where(positions < state["count"], positions, len(state["x"]))
        made = {"x": x, "target": target}
        return state | {k: state[k].at[rows].set(v, mode="drop") for k, v in made.items()}, {}

    def schedule(count: int) -> Schedule:
        return Schedule(1, math.ceil((settings.ratio * count + 1) / settings.batch_size))

    return Stage(init, step, schedule)


def _of_other_classes(key: Array, inputs: Inputs, labels: Array) -> tuple[Any, Any]:
    """Returns for each label a random training window of any other class, with its target."""
    train, counts = inputs.train, inputs.given["semantics"]["counts"]
    by_class = jnp.argsort(jnp.where(train.real, train.label, train.classes))
    beyond = jax.random.randint(key, labels.shape, 0, train.count - counts[labels])
    batch = train.take(by_class[(jnp.cumsum(counts)[labels] + beyond) % train.count])
    return batch.x, batch.target


def sampler_of(config: ConfigDict, layout: Layout, recipe: str) -> Sampler:
    """Returns the sampler for `emgjax sample`, which does without the recordings."""
    if RECIPES[recipe].guidance == "diffmix":
        raise InputError(
            "DiffMix starts from real windows and blends two labels, so it makes no set of its "
            "own. Choose another --variant."
        )
    sampler, size = Synthesiser(RECIPES[recipe], config, layout), config.sass.block
    draw = backend.jit(functools.partial(condition_block, sampler.recipe.conditions, config.sass))

    def counts(trained: Trained, entry: Entry) -> np.ndarray:
        return np.asarray(trained.result(entry["parts"]["semantics"])["counts"])

    def starts(trained: Trained, entry: Entry) -> Starts:
        semantics = jax.device_put(trained.result(entry["parts"]["semantics"]))

        def conditions(key: Array, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
            block = functools.lru_cache(1)(lambda y, n: np.asarray(draw(semantics, key, y, n)))
            pairs = zip(labels, numbers, strict=True)
            return np.stack([block(label, n // size)[n % size] for label, n in pairs])

        return conditions

    return Sampler(sampler.windows, starts=starts, counts=counts)
