"""Reptile beside its baseline. A step is one task: 5-way 5-shot, with 25 inner steps."""

from collections.abc import Iterator

import torch

import emgjax
from benchmarks import reptile_torch, timing
from emgjax.data.examples import Layout
from emgjax.methods.emg_adapt.meta import meta_training

_DB1 = Layout(samples=20, channels=10, classes=12, rate_hz=100.0)
_TASKS = 6


def case(budget: str) -> timing.Case:
    config = emgjax.load_config(f"emg_adapt:db1_windows:{budget}")
    meta, model = config.meta, config.classifier.model
    labels = torch.arange(meta.ways * meta.shots) % meta.ways
    values = torch.randn(len(labels), _DB1.channels)

    def baseline(compiler: timing.Compiler) -> timing.Work:
        network = reptile_torch.PrototypeCnn(_DB1.channels, meta.ways, model.width, model.hidden)
        task = (network, values, labels, meta.inner_steps, meta.step_size)
        loss = compiler(reptile_torch.hybrid_loss)

        def work() -> int:
            for _ in range(_TASKS):
                reptile_torch.reptile_step(loss, *task)
            return _TASKS

        return work

    stage = meta_training("reptile", meta.shots, config, _DB1)
    title = f"Reptile tasks, the network of `{budget}`"
    return timing.training(title, baseline, stage, timing.random_examples(_DB1), _TASKS)


def cases() -> Iterator[timing.Case]:
    return map(case, ("paper", "cpu"))
