"""Stage B: each real window yields a synthetic one, and a share of those joins the training set.

A synthetic window is a function of a key and the real one's number. It is made again whenever it is
needed, since those of one Hyser session would fill 2.5 GB.
"""

import dataclasses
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
from emgjax.methods.diffhgr.networks import denoiser_of, seeds_of, synthesise

Parts = dict[str, Any]  # holds stage A's result as `joint`

_NEXT_ROUND = np.uint32(2**31 + 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Synthesiser:
    config: ConfigDict
    layout: Layout

    def synthetic(self, parts: Parts, seeds: Array, x: Array) -> Array:
        denoiser = denoiser_of(self.config, self.layout).bind(parts["joint"]["denoiser"])
        settings = self.config.synthesis

        def again(_: Array, made: tuple[Array, Array]) -> tuple[Array, Array]:
            x = synthesise(denoiser, self.config.joint, *made, settings.noise_share)
            return mix(made[0], _NEXT_ROUND), x

        return jax.lax.fori_loop(0, settings.rounds, again, (seeds, x))[1]

    def of_rows(self, inputs: Inputs, rows: Array) -> Array:
        return self.synthetic(inputs.given, seeds_of(inputs.key, rows), inputs.train.take(rows).x)

    def windows(
        self, parts: Parts, key: Array, labels: Array, numbers: Array, sources: Array
    ) -> Array:
        """For `emgjax sample`: window `numbers[i]` of class `labels[i]`, from `sources[i]`."""
        seeds = mix(seeds_of(key, labels), numbers)
        return self.synthetic(parts, seeds, sources)


def mixed_rows(inputs: Inputs, step: Array, size: int, ratio: Any) -> tuple[Array, Array]:
    """A batch's windows, and which are to be synthetic: the first ratio / (1 + ratio) of them.

    Those come from one fixed random subset, of `ratio` times the windows.
    """
    count = inputs.train.count
    subset = jnp.round(ratio * count).astype(jnp.int32)
    sources = shuffled(inputs.seed[1], inputs.indices(step, size, subset), count)
    synthetic = jnp.arange(size) + 0.5 < size * ratio / (1 + ratio)
    return jnp.where(synthetic, sources, inputs.indices(step, size, count)), synthetic


def mixed_batch(
    config: ConfigDict, layout: Layout, inputs: Inputs, step: Array, size: int
) -> Batch:
    rows, synthetic = mixed_rows(inputs, step, size, config.synthesis.ratio)
    batch, half = inputs.train.take(rows), size // 2  # the ratio is at most 1
    made = Synthesiser(config, layout).of_rows(inputs, rows[:half])
    mixed = jnp.where(synthetic[:half, None, None], made, batch.x[:half])
    return batch._replace(x=batch.x.at[:half].set(mixed))


def windows_for_report(config: ConfigDict, layout: Layout) -> Stage:
    return set_for_report(Synthesiser(config, layout).of_rows, layout)


def set_for_report(of_rows: Callable[[Inputs, Array], Array], layout: Layout) -> Stage:
    """The synthetic windows that the report compares, as `x`, `target` and their `count`."""

    def init(inputs: Inputs, key: Array) -> dict[str, Array]:
        train = inputs.train
        rows = evenly(train.count, min(len(train.start), layout.compared_windows))
        return {
            "x": train.map_rows(lambda chunk: of_rows(inputs, chunk), rows),
            "target": jax.nn.one_hot(train.label[rows], layout.classes),
            "count": jnp.minimum(train.count, len(rows)),
        }

    return Stage(init)
