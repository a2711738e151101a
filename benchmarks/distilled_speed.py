"""SASG-DA's sampler in four steps beside twenty. The weights are random, which costs the same."""

import statistics
import time

import jax
import numpy as np

import emgjax
from emgjax.data.examples import Layout
from emgjax.engine.compiled import Compiled
from emgjax.methods.sasg_da.generator import unet_of
from emgjax.methods.sasg_da.synthesis import RECIPES, Synthesiser

_DB5, _FEATURES, _ROUNDS = Layout(40, 16, 12, 200.0), 128, 30


def main() -> None:
    config = emgjax.load_config("sasg_da:db5_windows:cpu", {"sampling.steps": 20})
    key, numbers = jax.random.key(0), np.arange(config.sampling.batch_size, dtype=np.int32)
    parts = {
        "generator": Compiled(jax.jit(unet_of(config.generator, _DB5, _FEATURES).init), 1)(key)
    }
    given = parts, key, numbers % _DB5.classes, numbers, np.ones((len(numbers), _FEATURES), "f4")
    samplers = [Synthesiser(RECIPES[name], config, _DB5).windows for name in ("sass", "distilled")]

    def seconds(windows: Compiled) -> float:
        start = time.perf_counter()
        windows(*given).block_until_ready()
        return time.perf_counter() - start

    compiled = [Compiled(jax.jit(windows)) for windows in samplers]
    rounds = [list(map(seconds, compiled)) for _ in range(1 + _ROUNDS)][1:]
    ratio = statistics.median(twenty / four for twenty, four in rounds)
    print(f"\nFour steps sample {ratio:.1f} times as fast as twenty")
