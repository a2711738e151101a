"""SASG-DA's U-Net beside its baseline, in training and in sampling.

A training step noises a batch, takes the L1 and Fourier losses, clips, and updates Adam and the
moving average. A sampling step is one call of the network.
"""

import copy
from collections.abc import Iterator

import jax
import numpy as np
import torch

import emgjax
from benchmarks import timing, unet_torch
from benchmarks.weights import as_torch
from emgjax.data.examples import Layout
from emgjax.methods.sasg_da.generator import guided_denoising, noise_schedule, unet_of
from emgjax.methods.sasg_da.recipes import RECIPES
from emgjax.methods.sasg_da.sampler import Sampler
from emgjax.models import backbones

_FEATURES = 128


class _Unet:
    def __init__(self, budget: str, layout: Layout, size: int, steps: int) -> None:
        changes = {"encoder.model": "filterbank", "sampling.sampler": "ddim"}
        sizes = {"generator.batch_size": size, "sampling.steps": 2 * steps}
        self.config = emgjax.load_config(f"sasg_da:db5_windows:{budget}", changes | sizes)
        self.layout, self.steps = layout, steps
        self.title = f"U-Net of `{budget}`, {{}} {size} x {layout.samples} x {layout.channels}"
        network = unet_of(self.config.generator, layout, _FEATURES)
        self.weights = jax.jit(network.init)(jax.random.key(0))
        self.alpha_bar = torch.tensor(noise_schedule(self.config.generator).alpha_bar).float()
        self.x = torch.randn(size, layout.channels, layout.samples)
        self.conditions = torch.randint(layout.classes, (size,)), torch.randn(size, _FEATURES)

    def training(self) -> timing.Case:
        encoder = backbones.classifier(self.config.encoder.model, self.layout)
        given = {
            "encoder": jax.jit(encoder.init)(jax.random.key(0)),
            "semantics": {"centre": np.zeros(_FEATURES, "f4"), "spread": np.float32(1)},
        }
        stage = guided_denoising("semantic", self.config, self.layout)
        title, examples = self.title.format("training on"), timing.random_examples(self.layout)
        return timing.training(title, self._baseline_training, stage, examples, self.steps, given)

    def sampling(self) -> timing.Case:
        windows = jax.jit(Sampler(RECIPES["gmss"], self.config, self.layout).windows)
        labels, features = (np.array(one) for one in self.conditions)
        drawn = labels.astype("i4"), np.arange(len(labels), dtype="i4"), features
        steps, parts = self.config.sampling.steps, {"generator": self.weights}

        def baseline(compiler: timing.Compiler) -> timing.Work:
            network = compiler(self._baseline())

            def work() -> int:
                unet_torch.ddim(network, self.alpha_bar, self.x, steps, *self.conditions)
                return steps

            return work

        def draw(seed: int) -> None:
            windows(parts, jax.random.key(seed), *drawn).block_until_ready()

        def ours(runs: int) -> timing.Work:
            def work() -> int:
                timing.side_by_side(draw, runs)
                return runs * steps

            return work

        return timing.Case(self.title.format("sampling"), baseline, ours)

    def _baseline(self) -> unet_torch.UNet:
        sizes = (self.layout.channels, self.layout.classes, _FEATURES)
        network = unet_torch.UNet(*sizes, **self.config.generator.unet)
        network.load_state_dict(as_torch(self.weights["params"], network))
        return network

    def _baseline_training(self, compiler: timing.Compiler) -> timing.Work:
        network, x0, alpha_bar = self._baseline(), self.x, self.alpha_bar
        average, forward = copy.deepcopy(network).requires_grad_(False), compiler(network)
        update_average = torch.optim.swa_utils.get_ema_multi_avg_fn(0.995)
        optimizer = torch.optim.Adam(network.parameters(), 1e-4)

        def work() -> int:
            for _ in range(self.steps):
                t = torch.randint(len(alpha_bar), (len(x0),))
                kept = alpha_bar[t].view(-1, 1, 1)
                noisy = kept.sqrt() * x0 + (1 - kept).sqrt() * torch.randn_like(x0)
                predicted = unet_torch.predict_x0(forward, alpha_bar, noisy, t, *self.conditions)
                optimizer.zero_grad()
                unet_torch.loss(predicted, x0).backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimizer.step()
                update_average(list(average.parameters()), list(network.parameters()), None)
            return self.steps

        return work


def cases() -> Iterator[timing.Case]:
    # The paper's batch of 128 takes seconds a step here.
    for unet in (
        _Unet("paper", Layout(400, 12, 40, 2000.0), size=16, steps=2),
        _Unet("cpu", Layout(40, 16, 12, 200.0), size=32, steps=30),
    ):
        yield unet.training()
        yield unet.sampling()
