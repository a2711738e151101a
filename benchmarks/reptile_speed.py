"""Reptile at the paper's size, 5-way 5-shot with 25 inner steps, beside an eager PyTorch twin.

python -m benchmarks.reptile_speed
"""

import torch

import emgjax
from benchmarks import reptile_twin, timing
from emgjax.data.examples import Layout
from emgjax.methods.emg_adapt.meta import meta_training

_DB1 = Layout(samples=20, channels=10, classes=12, rate_hz=100.0)
_TASKS = 6


def cases(budget: str) -> dict[str, timing.Work]:
    config = emgjax.load_config(f"emg_adapt:db1_windows:{budget}")
    meta, model = config.meta, config.classifier.model
    stage, examples = (
        meta_training("reptile", meta.shots, config, _DB1),
        timing.random_examples(_DB1),
    )
    network = reptile_twin.PrototypeCnn(_DB1.channels, meta.ways, model.width, model.hidden)
    values, labels = torch.randn(meta.ways * meta.shots, _DB1.channels), torch.arange(25) % 5

    def twin() -> int:
        for _ in range(_TASKS):
            reptile_twin.reptile_step(network, values, labels, meta.inner_steps, meta.step_size)
        return _TASKS

    return timing.beside(twin, stage, examples, _TASKS)


if __name__ == "__main__":
    for size in ("paper", "cpu"):
        timing.compare(f"Reptile, the network of `{size}`", cases(size), "tasks")
