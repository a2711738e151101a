"""The two-stream CNN beside its twin, with the EMG's two views at DB2's shape."""

import torch
from torch.nn.functional import cross_entropy

import emgjax
from benchmarks import cases, two_stream_torch
from emgjax.data.examples import Layout
from emgjax.methods.classification import classification


def case(budget: str) -> cases.Case:
    steps = 2 if budget == "paper" else 50
    config = emgjax.load_config(f"virtual_imu:db2_windows:{budget}")
    settings, model = config.classifier, config.classifier.model
    model.second = "emg"
    layout = Layout(model.frames or 20, channels=24, classes=50, rate_hz=100.0, views=2)
    x = torch.randn(settings.batch_size, layout.samples, layout.channels)
    labels = torch.randint(layout.classes, (len(x),))

    def twin(style: cases.Style) -> cases.Work:
        sizes = (layout.classes, model.width, model.hidden, model.dropout)
        network = two_stream_torch.TwoStream(layout.samples * layout.electrodes, *sizes)
        learner = style.learner(network, lambda net, x, y: cross_entropy(net(x), y))
        optimizer: torch.optim.Optimizer = (
            torch.optim.SGD(learner.parameters, 0.1, momentum=0.9, fused=True)
            if settings.optimizer == "sgd"
            else torch.optim.Adam(learner.parameters, fused=True, capturable=style.graphed)
        )

        def work() -> int:
            for _ in range(steps):
                optimizer.zero_grad()
                learner.backward(x, labels)
                optimizer.step()
            return steps

        return work

    title = f"Two-stream CNN at `{budget}`, {len(x)} x {layout.samples} x 12 twice"
    stage, examples = classification(settings, layout), cases.random_examples(layout)
    return cases.training(title, twin, stage, examples, steps)
