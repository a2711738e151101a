"""The two-stream CNN beside its baseline, with the EMG's two views at DB2's shape."""

from collections.abc import Iterator

import torch

import emgjax
from benchmarks import timing, two_stream_torch
from emgjax.data.examples import Layout
from emgjax.methods.classification import classification


def case(budget: str, steps: int) -> timing.Case:
    config = emgjax.load_config(f"virtual_imu:db2_windows:{budget}")
    settings, model = config.classifier, config.classifier.model
    model.second = "emg"
    layout = Layout(model.frames or 20, channels=24, classes=50, rate_hz=100.0, views=2)
    x = torch.randn(settings.batch_size, layout.samples, layout.channels)
    labels = torch.randint(layout.classes, (len(x),))

    def baseline(compiler: timing.Compiler) -> timing.Work:
        sizes = (layout.classes, model.width, model.hidden, model.dropout)
        network = two_stream_torch.TwoStream(layout.samples * layout.electrodes, *sizes)
        optimizer: torch.optim.Optimizer = torch.optim.Adam(network.parameters())
        if settings.optimizer == "sgd":
            optimizer = torch.optim.SGD(network.parameters(), 0.1, momentum=0.9)
        forward = compiler(network)

        def work() -> int:
            for _ in range(steps):
                optimizer.zero_grad()
                torch.nn.functional.cross_entropy(forward(x), labels).backward()
                optimizer.step()
            return steps

        return work

    title = f"Two-stream CNN of `{budget}`, {len(x)} x {layout.samples} x 12 twice"
    stage, examples = classification(settings, layout), timing.random_examples(layout)
    return timing.training(title, baseline, stage, examples, steps)


def cases() -> Iterator[timing.Case]:
    yield case("paper", 3)
    yield case("cpu", 50)
