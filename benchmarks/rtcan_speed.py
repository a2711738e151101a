"""RTCAN beside its baseline. Both draw batches of 32, drop out 0.4 and take Adam steps."""

import os
from collections.abc import Iterator

import jax
import numpy as np
import torch

import emgjax
from benchmarks import rtcan_torch, timing
from benchmarks.weights import as_torch
from emgjax.data.examples import Examples, Layout
from emgjax.experiment.plan import make_plan
from emgjax.methods.classification import classification
from emgjax.models import backbones
from emgjax.records.dataset import Dataset

_DB1 = Layout(samples=347, channels=10, classes=12, rate_hz=100.0)  # the median trial
_STEPS = 10


def case(title: str, layout: Layout, examples: Examples) -> timing.Case:
    settings = emgjax.load_config("rtcan:db1_trials", {"classifier.augment": "none"}).classifier
    params = backbones.classifier(settings.model, layout).init(jax.random.key(0))["params"]
    batch = jax.device_put(examples).take(np.arange(examples.count))
    x = torch.tensor(np.array(batch.x)).transpose(1, 2).contiguous()
    mask, labels = torch.tensor(np.array(batch.mask)), torch.tensor(examples.label).long()

    def baseline(compiler: timing.Compiler) -> timing.Work:
        network = rtcan_torch.Rtcan(layout.channels, layout.classes, dropout=0.4)
        network.load_state_dict(as_torch(params, network))
        optimizer = torch.optim.AdamW(network.parameters(), 1e-3, weight_decay=1e-4)
        forward = compiler(network)

        def work() -> int:
            for _ in range(_STEPS):
                rows = torch.randperm(len(x))[: settings.batch_size]
                optimizer.zero_grad()
                logits = forward(x[rows], mask[rows])
                torch.nn.functional.cross_entropy(logits, labels[rows]).backward()
                optimizer.step()
            return _STEPS

        return work

    stage = classification(settings, layout)
    return timing.training(title, baseline, stage, examples, _STEPS)


def cases() -> Iterator[timing.Case]:
    yield case("RTCAN, 32 x 347 x 10", _DB1, timing.random_examples(_DB1))
    if "EMGJAX_TEST_DATA" in os.environ:
        dataset = Dataset(emgjax.prepare("ninapro_db1", source=timing.recordings("ninapro_db1")))
        plan = make_plan(emgjax.load_config("rtcan:db1_trials"), dataset)
        loader = plan.loader
        # All subjects' trials make one pool, so no subject's short or long ones tip the result.
        trials = [(trial, loader.scaler(fold)) for fold in plan.folds for trial in fold.train]
        real = loader.load(trials, 1.0, loader.size([[trial for trial, _ in trials]], 1.0))
        yield case("RTCAN, DB1's trials, the baseline padded to the longest", loader.layout, real)
