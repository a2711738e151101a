"""Reptile beside its twin. A step is one task: 5-way 5-shot, with 25 inner steps."""

import torch

import emgjax
from benchmarks import cases, reptile_torch
from emgjax.data.examples import Layout
from emgjax.methods.emg_adapt.meta import meta_training

_DB1 = Layout(samples=20, channels=10, classes=12, rate_hz=100.0)
_TASKS = 3


def case(budget: str) -> cases.Case:
    config = emgjax.load_config(f"emg_adapt:db1_windows:{budget}")
    meta, model = config.meta, config.classifier.model
    labels = torch.arange(meta.ways * meta.shots) % meta.ways
    values = torch.randn(len(labels), _DB1.channels)

    def twin(style: cases.Style) -> cases.Work:
        network = reptile_torch.PrototypeCnn(_DB1.channels, meta.ways, model.width, model.hidden)
        learner = style.learner(network, reptile_torch.hybrid_loss)

        def work() -> int:
            for _ in range(_TASKS):
                task = values, labels, meta.inner_steps, meta.step_size
                reptile_torch.reptile_step(learner, *task, capturable=style.graphed)
            return _TASKS

        return work

    stage = meta_training("reptile", meta.shots, config, _DB1)
    title = f"EMG-Adapt at `{budget}`, Reptile tasks"
    return cases.training(title, twin, stage, cases.random_examples(_DB1), _TASKS)
