"""A step of DiffHGR's stage A at Hyser's shape, beside its baseline."""

from collections.abc import Iterator

import torch

import emgjax
from benchmarks import diffhgr_torch, timing
from emgjax.data.examples import Layout
from emgjax.diffusion.schedules import NoiseSchedule
from emgjax.methods.diffhgr.joint import joint_training

_HYSER = Layout(samples=128, channels=256, classes=34, rate_hz=2048.0)
_STEPS = 2


def cases() -> Iterator[timing.Case]:
    config, examples = emgjax.load_config("diffhgr:hyser_crossday"), timing.random_examples(_HYSER)
    joint, stage = config.joint, joint_training(config, _HYSER)
    alpha_bar = torch.tensor(NoiseSchedule().alpha_bar, dtype=torch.float32)
    x = torch.randn(joint.batch_size, _HYSER.channels, _HYSER.samples)
    target = torch.eye(_HYSER.classes)[torch.arange(len(x)) % _HYSER.classes]

    def baseline(compiler: timing.Compiler) -> timing.Work:
        denoiser = diffhgr_torch.Denoiser(_HYSER.channels, joint.width)
        sizes = (joint.width, config.classifier.model.width, joint.hidden)
        coder = diffhgr_torch.Autoencoder(_HYSER.channels, _HYSER.classes, *sizes)
        optimizers = [torch.optim.RMSprop(net.parameters(), 9e-5) for net in (denoiser, coder)]
        losses = compiler(diffhgr_torch.losses)

        def work() -> int:
            for _ in range(_STEPS):
                t = torch.randint(len(alpha_bar), (len(x),))
                kept = alpha_bar[t, None, None]
                x_t = kept.sqrt() * x + (1 - kept).sqrt() * torch.randn_like(x)
                # Neither loss reaches the other's network, so one backward pass serves both.
                sum(losses(denoiser, coder, x, x_t, t / len(alpha_bar), target)).backward()
                for optimizer in optimizers:
                    optimizer.step()
                    optimizer.zero_grad()
            return _STEPS

        return work

    yield timing.training("DiffHGR, stage A, 64 x 128 x 256", baseline, stage, examples, _STEPS)
