"""A step of DiffHGR's stage A at Hyser's shape, beside its twin."""

from typing import Any

import torch

import emgjax
from benchmarks import cases, diffhgr_torch
from emgjax.data.examples import Layout
from emgjax.methods.diffhgr.joint import joint_training
from emgjax.nn.diffusion.schedules import NoiseSchedule

_HYSER = Layout(samples=128, channels=256, classes=34, rate_hz=2048.0)
_STEPS = 1


def case(budget: str) -> cases.Case:
    config, examples = (
        emgjax.load_config(f"diffhgr:hyser_crossday:{budget}"),
        cases.random_examples(_HYSER),
    )
    joint, stage = config.joint, joint_training(config, _HYSER)
    alpha_bar = torch.tensor(NoiseSchedule().alpha_bar, dtype=torch.float32)
    target = torch.eye(_HYSER.classes)[torch.arange(joint.batch_size) % _HYSER.classes]

    def twin(style: cases.Style) -> cases.Work:
        denoiser = diffhgr_torch.Denoiser(_HYSER.channels, joint.width)
        sizes = (joint.width, config.classifier.model.width, joint.hidden)
        coder = diffhgr_torch.Autoencoder(_HYSER.channels, _HYSER.classes, *sizes)
        x = style.laid_out(torch.randn(joint.batch_size, _HYSER.channels, 1, _HYSER.samples))
        # Neither loss reaches the other's network, so one backward pass serves both.
        both = torch.nn.ModuleList([denoiser, coder])
        learner = style.learner(both, lambda nets, *batch: sum(diffhgr_torch.losses(*nets, *batch)))  # type: ignore[arg-type,return-value]
        options: Any = {"foreach": True, "capturable": style.graphed}  # none is fused
        optimizer = torch.optim.RMSprop(learner.parameters, 9e-5, **options)

        def work() -> int:
            for _ in range(_STEPS):
                t = torch.randint(len(alpha_bar), (len(x),), device=x.device)
                kept = alpha_bar[t, None, None, None]
                x_t = kept.sqrt() * x + (1 - kept).sqrt() * torch.randn_like(x)
                learner.backward(x, x_t, t / len(alpha_bar), target)
                optimizer.step()
                optimizer.zero_grad()
            return _STEPS

        return work

    return cases.training("DiffHGR, stage A, 64 x 128 x 256", twin, stage, examples, _STEPS)
