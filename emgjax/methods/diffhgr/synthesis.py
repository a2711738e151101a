"""Stage B: each real window yields a synthetic one, and a share of those joins the training set.

A synthetic window is a function of a key and the real one's number. It is made again whenever it is
needed, since those of one Hyser session would fill 2.5 GB.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import mix, shuffled
from emgjax.data.examples import Batch, Layout, evenly
from emgjax.engine.stage import Inputs, Stage
from emgjax.methods.diffhgr import gan
from emgjax.methods.diffhgr.networks import denoiser_of, seeds_of, synthesise
from emgjax.methods.method import Sampler, Starts
from emgjax.methods.trained import Entry, Trained

_NEXT_ROUND = np.uint32(2**31 + 1)


def synthetic(config: ConfigDict, layout: Layout, joint: Any, seeds: Array, x: Array) -> Array:
    """Returns the windows `x` after `synthesis.rounds` passes through stage A's denoiser."""
    denoiser, settings = denoiser_of(config, layout).bind(joint["denoiser"]), config.synthesis

    def again(_: Array, made: tuple[Array, Array]) -> tuple[Array, Array]:
        x = synthesise(denoiser, config.joint, *made, settings.noise_share)
        return mix(made[0], _NEXT_ROUND), x

    return jax.lax.fori_loop(0, settings.rounds, again, (seeds, x))[1]


def of_rows(config: ConfigDict, layout: Layout, inputs: Inputs, rows: Array) -> Array:
    """Returns the synthetic windows of the training windows with these numbers."""
    seeds, real = seeds_of(inputs.key, rows), inputs.train.take(rows).x
    return synthetic(config, layout, inputs.given["joint"], seeds, real)


def mixed_rows(inputs: Inputs, step: Array, size: int, ratio: Any) -> tuple[Array, Array]:
    """Returns a batch's window numbers, and a mask of the first ratio / (1 + ratio) of them.

    Those are to be synthetic, and come from one fixed random subset of `ratio` times the windows.
    """
    count = inputs.train.count
    subset = jnp.round(ratio * count).astype(jnp.int32)
    sources = shuffled(inputs.seed[1], inputs.indices(step, size, subset), count)
    is_synthetic = jnp.arange(size) + 0.5 < size * ratio / (1 + ratio)
    return jnp.where(is_synthetic, sources, inputs.indices(step, size, count)), is_synthetic


def mixed_batch(
    config: ConfigDict, layout: Layout, inputs: Inputs, step: Array, size: int
) -> Batch:
    rows, is_synthetic = mixed_rows(inputs, step, size, config.synthesis.ratio)
    batch, half = inputs.train.take(rows), size // 2  # the ratio is at most 1
    made = of_rows(config, layout, inputs, rows[:half])
    mixed = jnp.where(is_synthetic[:half, None, None], made, batch.x[:half])
    return batch._replace(x=batch.x.at[:half].set(mixed))


def set_for_report(generate: Callable[..., Array], config: ConfigDict, layout: Layout) -> Stage:
    """Stores the windows whose quality the report measures. `generate` is like `of_rows`."""

    def init(inputs: Inputs, key: Array) -> dict[str, Array]:
        train = inputs.train
        rows = evenly(train.count, min(len(train.start), layout.compared_windows))
        return {
            "x": train.map_rows(lambda chunk: generate(config, layout, inputs, chunk), rows),
            "target": jax.nn.one_hot(train.label[rows], layout.classes),
            "count": jnp.minimum(train.count, len(rows)),
        }

    return Stage(init)


def sampler(config: ConfigDict, layout: Layout, recipe: str) -> Sampler:
    """Returns the sampler of DiffHGR, which starts from real windows, or that of the DCGAN."""

    def windows(parts: Any, key: Array, labels: Array, numbers: Array, sources: Any) -> Array:
        seeds = mix(seeds_of(key, labels), numbers)
        if recipe == "dcgan":
            return gan.generated(config, layout, parts["gan"], seeds, labels)
        return synthetic(config, layout, parts["joint"], seeds, sources)

    return Sampler(windows, starts=None if recipe == "dcgan" else _sources)


def _sources(trained: Trained, entry: Entry) -> Starts:
    """Takes a class's real windows in shuffled passes, so that each comes once before any twice."""
    real = trained.training_examples(entry)
    by_class, counts = np.argsort(real.label, kind="stable"), np.bincount(real.label)

    def sources(key: Array, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        ranks = np.asarray(shuffled(jax.random.bits(key), numbers, counts[labels]))
        rows = by_class[(np.cumsum(counts) - counts)[labels] + ranks]
        return real.signal[real.start[rows, None] + np.arange(real.width)]

    return sources
