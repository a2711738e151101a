"""For `emgjax sample`: DiffHGR makes each window from a training window of its class."""

import jax
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import mix, shuffled
from emgjax.data.examples import Layout
from emgjax.methods.diffhgr import gan
from emgjax.methods.diffhgr.mixing import Parts, Synthesiser
from emgjax.methods.diffhgr.networks import seeds_of
from emgjax.methods.method import Sampler, Starts
from emgjax.methods.trained import Entry, Trained


def standalone_sampler(config: ConfigDict, layout: Layout, recipe: str) -> Sampler:
    def from_noise(parts: Parts, key: Array, labels: Array, numbers: Array, _: None) -> Array:
        seeds = mix(seeds_of(key, labels), numbers)
        return gan.generated(config, layout, parts["gan"], seeds, labels)

    if recipe == "dcgan":
        return Sampler(from_noise)
    return Sampler(Synthesiser(config, layout).windows, starts=_sources)


def _sources(trained: Trained, entry: Entry) -> Starts:
    """A class's real windows in shuffled passes, so that each serves before any does twice."""
    real = trained.training_examples(entry)
    by_class, counts = np.argsort(real.label, kind="stable"), np.bincount(real.label)

    def sources(key: Array, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        ranks = np.asarray(shuffled(jax.random.bits(key), numbers, counts[labels]))
        rows = by_class[(np.cumsum(counts) - counts)[labels] + ranks]
        return real.signal[real.start[rows, None] + np.arange(real.width)]

    return sources
