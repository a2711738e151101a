"""SASG-DA's U-Net beside its twin, in training and in sampling.

A training step noises a batch, takes the L1 and Fourier losses, clips, and updates Adam and the
moving average. A sampling step is one call of the network.
"""

from typing import Any

import jax
import numpy as np
import torch

import emgjax
from benchmarks import cases, unet_torch
from benchmarks.weights import as_torch
from emgjax.data.examples import Layout
from emgjax.engine.compiled import Compiled
from emgjax.methods.sasg_da.generator import guided_denoising, noise_schedule, unet_of
from emgjax.methods.sasg_da.synthesis import RECIPES, Synthesiser
from emgjax.nn import backbones

_FEATURES = 128
_SIZES = {  # the paper's batch of 128 takes seconds a step on a core
    "paper": (Layout(400, 12, 40, 2000.0), 16, 1),
    "cpu": (Layout(40, 16, 12, 200.0), 32, 30),
    "smoke": (Layout(40, 16, 12, 200.0), 4, 1),
}


def training(budget: str, batch_size: int = 0) -> cases.Case:
    return _Unet(budget, batch_size).training()


def sampling(budget: str) -> cases.Case:
    return _Unet(budget).sampling()


class _Unet:
    def __init__(self, budget: str, batch_size: int = 0) -> None:
        layout, size, steps = _SIZES[budget]
        size = batch_size or size
        changes = {"encoder.model": "filterbank", "sampling.sampler": "ddim"}
        sizes = {"generator.batch_size": size, "sampling.steps": 2 * steps}
        self.config = emgjax.load_config(f"sasg_da:db5_windows:{budget}", changes | sizes)
        self.layout, self.steps = layout, steps
        self.title = f"U-Net at `{budget}`, {{}} {size} x {layout.samples} x {layout.channels}"
        network = unet_of(self.config.generator, layout, _FEATURES)
        self.weights = _small(jax.eval_shape(network.init, jax.random.key(0)))
        self.alpha_bar = torch.tensor(noise_schedule(self.config.generator).alpha_bar).float()
        self.x = torch.randn(size, layout.channels, 1, layout.samples)
        self.conditions = torch.randint(layout.classes, (size,)), torch.randn(size, _FEATURES)

    def training(self) -> cases.Case:
        encoder = backbones.classifier(self.config.encoder.model, self.layout)
        given = {
            "encoder": _small(jax.eval_shape(encoder.init, jax.random.key(0))),
            "semantics": {"centre": np.zeros(_FEATURES, "f4"), "spread": np.float32(1)},
        }
        stage = guided_denoising("semantic", self.config, self.layout)
        title, examples = self.title.format("training on"), cases.random_examples(self.layout)
        return cases.training(title, self._twin_training, stage, examples, self.steps, given)

    def sampling(self) -> cases.Case:
        sampler = Synthesiser(RECIPES["gmss"], self.config, self.layout)
        windows = Compiled(jax.jit(sampler.windows))
        labels, features = (np.array(one) for one in self.conditions)
        drawn = labels.astype("i4"), np.arange(len(labels), dtype="i4"), features
        steps, parts = self.config.sampling.steps, {"generator": jax.device_put(self.weights)}

        def twin(style: cases.Style) -> cases.Work:
            network, x = style.compile(style.laid_out(self._twin())), style.laid_out(self.x)

            def work() -> int:
                unet_torch.ddim(network, self.alpha_bar, x, steps, *self.conditions)
                return steps

            return work

        def draw(seed: int) -> None:
            windows(parts, jax.random.key(seed), *drawn).block_until_ready()

        def ours(runs: int) -> cases.Work:
            def work() -> int:
                cases.side_by_side(draw, runs)
                return runs * steps

            return work

        def macs() -> int:
            return cases.needed_macs(sampler.windows, parts, jax.random.key(0), *drawn) // steps

        return cases.Case(self.title.format("sampling"), twin, ours, macs)

    def _twin(self) -> unet_torch.UNet:
        sizes = (self.layout.channels, self.layout.classes, _FEATURES)
        network = unet_torch.UNet(*sizes, **self.config.generator.unet)
        network.load_state_dict(as_torch(self.weights["params"], network))
        return network

    def _twin_training(self, style: cases.Style) -> cases.Work:
        x0, alpha_bar = style.laid_out(self.x), self.alpha_bar

        def loss(network: unet_torch.UNet, x0: torch.Tensor, *noised: torch.Tensor) -> torch.Tensor:
            return unet_torch.loss(unet_torch.predict_x0(network, alpha_bar, *noised), x0)

        learner = style.learner(self._twin(), loss)
        average = [one.clone() for one in learner.weights]
        optimizer = torch.optim.Adam(learner.parameters, 1e-4, fused=True, capturable=style.graphed)

        def work() -> int:
            for _ in range(self.steps):
                t = torch.randint(len(alpha_bar), (len(x0),), device=x0.device)
                kept = alpha_bar[t].view(-1, 1, 1, 1)
                noisy = kept.sqrt() * x0 + (1 - kept).sqrt() * torch.randn_like(x0)
                optimizer.zero_grad()
                learner.backward(x0, noisy, t, *self.conditions)
                torch.nn.utils.clip_grad_norm_(learner.parameters, 1.0, foreach=True)
                optimizer.step()
                torch._foreach_lerp_(average, learner.weights, 0.005)
            return self.steps

        return work


def _small(shapes: Any) -> Any:
    random = np.random.default_rng(0)
    return jax.tree.map(lambda one: 0.03 * random.standard_normal(one.shape, np.float32), shapes)
