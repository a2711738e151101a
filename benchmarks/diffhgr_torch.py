"""DiffHGR's stage A in plain PyTorch, layer for layer as the paper's tables have it."""

import itertools
import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class Prelu(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.slope = nn.Parameter(torch.full((1,), 0.25))

    def forward(self, x: Tensor) -> Tensor:
        return F.prelu(x, self.slope)


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv, self.prelu = nn.Conv1d(inputs, outputs, 1), Prelu()
        self.norm = nn.GroupNorm(math.gcd(outputs, 8), outputs)

    def forward(self, x: Tensor) -> Tensor:
        variance, mean = torch.var_mean(self.conv.weight, (1, 2), correction=0, keepdim=True)
        weight = (self.conv.weight - mean) * torch.rsqrt(variance + 1e-5)
        h = self.prelu(self.norm(F.conv1d(x, weight, self.conv.bias)))
        return (x + h) / 2 if x.shape == h.shape else h


class Dense(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear, self.prelu = nn.Linear(inputs, outputs), Prelu()
        self.norm = nn.GroupNorm(4, outputs)

    def forward(self, z: Tensor) -> Tensor:
        return self.prelu(self.norm(self.linear(z)))


def doubled(*parts: Tensor) -> Tensor:
    return F.interpolate(torch.cat(parts, 1), scale_factor=2)


def descend(blocks: nn.ModuleList, x: Tensor) -> list[Tensor]:
    return list(itertools.accumulate(blocks, lambda h, b: F.max_pool1d(b(h), 2), initial=x))[1:]


class Denoiser(nn.Module):
    def __init__(self, channels: int, n: int) -> None:
        super().__init__()
        self.down = nn.ModuleList(
            Block(*p) for p in itertools.pairwise((channels, n, 2 * n, 3 * n))
        )
        self.up = nn.ModuleList(Block(*p) for p in ((3 * n, n), (3 * n, n), (2 * n, channels)))
        self.output = nn.Conv1d(2 * channels, channels, 1)
        self.frequencies = torch.exp(-math.log(10_000) * torch.arange(n // 2) / (n // 2))

    def forward(self, x: Tensor, share: Tensor) -> tuple[Tensor, list[Tensor]]:
        angles, skips = share[:, None] * self.frequencies, descend(self.down, x)
        time = torch.cat([angles.cos(), angles.sin()], 1)[..., None]
        h = self.up[0](doubled(skips[2]))
        h = self.up[1](doubled(h + time, skips[1]))
        h = self.up[2](doubled(h + time, skips[0]))
        return self.output(torch.cat([h, x], 1)), skips


class Autoencoder(nn.Module):
    def __init__(self, channels: int, classes: int, n: int, width: int, hidden: int) -> None:
        super().__init__()
        self.encoder = nn.ModuleList(Block(inputs, width) for inputs in (channels, width, width))
        self.hidden = nn.Sequential(Dense(width, hidden), Dense(hidden, hidden))
        self.head = nn.Linear(hidden, classes)
        self.decoder = nn.ModuleList(Block(inputs, n) for inputs in (width + 3 * n, 3 * n))
        self.output = nn.Conv1d(2 * channels + 2 * n, channels, 1)

    def forward(self, x: Tensor, x_hat: Tensor, skips: list[Tensor]) -> tuple[Tensor, Tensor]:
        code = descend(self.encoder, x)[-1]
        h = self.decoder[1](doubled(self.decoder[0](doubled(code, skips[2])), skips[1]))
        gap = self.output(doubled(F.avg_pool1d(x, 2), F.avg_pool1d(x_hat, 2), h, skips[0]))
        return gap, self.head(self.hidden(code.mean(2)))


def losses(
    denoiser: Denoiser, coder: Autoencoder, x: Tensor, x_t: Tensor, share: Tensor, target: Tensor
) -> tuple[Tensor, Tensor]:
    x_hat, skips = denoiser(x_t, share)
    error = (x_hat - x).abs()
    gap, guess = coder(x, x_hat.detach(), [skip.detach() for skip in skips])
    return error.mean(), F.l1_loss(gap, error.detach()) + 0.1 * F.mse_loss(guess, target)
