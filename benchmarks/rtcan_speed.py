"""RTCAN beside its twin. Both draw batches of 32, drop out 0.4 and take AdamW steps."""

import jax
import numpy as np
import torch
from torch.nn.functional import cross_entropy

import emgjax
from benchmarks import cases, rtcan_torch
from benchmarks.torch_layers import as_image
from benchmarks.weights import as_torch
from emgjax.data.examples import Layout
from emgjax.methods.classification import classification
from emgjax.nn import backbones

_DB1 = Layout(samples=347, channels=10, classes=12, rate_hz=100.0)  # the median trial
_STEPS = 4


def case(budget: str) -> cases.Case:
    config = emgjax.load_config(f"rtcan:db1_trials:{budget}", {"classifier.augment": "none"})
    settings, examples = config.classifier, cases.random_examples(_DB1)

    def twin(style: cases.Style) -> cases.Work:
        params = jax.jit(backbones.classifier(settings.model, _DB1).init)(jax.random.key(0))
        network = rtcan_torch.Rtcan(_DB1.channels, _DB1.classes, dropout=0.4)
        network.load_state_dict(as_torch(params["params"], network))
        learner = style.learner(network, lambda net, x, mask, y: cross_entropy(net(x, mask), y))
        optimizer = torch.optim.AdamW(
            learner.parameters, 1e-3, weight_decay=1e-4, fused=True, capturable=style.graphed
        )
        x = as_image(
            torch.tensor(examples.signal[examples.start[:, None] + np.arange(_DB1.samples)])
        )
        labels = torch.tensor(examples.label).long()
        mask = torch.ones(settings.batch_size, _DB1.samples, dtype=torch.bool)

        def work() -> int:
            for _ in range(_STEPS):
                rows = torch.randint(len(x), (settings.batch_size,), device=x.device)
                optimizer.zero_grad()
                learner.backward(style.laid_out(x[rows]), mask, labels[rows])
                optimizer.step()
            return _STEPS

        return work

    stage = classification(settings, _DB1)
    return cases.training("RTCAN, 32 x 347 x 10", twin, stage, examples, _STEPS)
