"""SASG-DA's U-Net, its loss and its sampler as one would write them in plain PyTorch."""

import itertools
import math

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, pad, scaled_dot_product_attention, silu

from benchmarks.torch_layers import as_image, as_sequence, conv


class ResidualBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int, embedding: int) -> None:
        super().__init__()
        self.first_norm = nn.GroupNorm(8, inputs)
        self.first = conv(inputs, outputs, 3, padding=1)
        self.gain, self.shift = nn.Linear(embedding, outputs), nn.Linear(embedding, outputs)
        self.second_norm = nn.GroupNorm(8, outputs)
        self.second = conv(outputs, outputs, 3, padding=1)
        self.shortcut = conv(inputs, outputs, 1) if inputs != outputs else nn.Identity()

    def forward(self, x: Tensor, embedding: Tensor) -> Tensor:
        h = self.first(silu(self.first_norm(x)))
        scale, shift = (layer(embedding)[..., None, None] for layer in (self.gain, self.shift))
        return self.second(silu(self.second_norm(h) * (1 + scale) + shift)) + self.shortcut(x)


class CrossAttention(nn.Module):
    def __init__(self, width: int, token_width: int) -> None:
        super().__init__()
        self.heads = max(1, width // 32)
        self.norm = nn.GroupNorm(8, width)
        self.query = nn.Linear(width, width)
        self.memory = nn.Linear(token_width, 2 * width)
        self.output = nn.Linear(width, width)

    def forward(self, x: Tensor, tokens: Tensor) -> Tensor:
        inputs = (self.query(as_sequence(self.norm(x))), *self.memory(tokens).chunk(2, dim=2))
        q, k, v = (one.unflatten(2, (self.heads, -1)).transpose(1, 2) for one in inputs)
        attended = scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2)
        return x + as_image(self.output(attended))


class UNet(nn.Module):
    def __init__(
        self,
        channels: int,
        classes: int,
        features: int,
        width: int,
        multipliers: tuple[int, ...],
        blocks: int,
        tokens: int,
    ) -> None:
        super().__init__()
        self.width, self.levels, self.blocks = width, len(multipliers), blocks
        embedding, widths = 4 * width, [width * multiplier for multiplier in multipliers]
        self.time_hidden, self.time = nn.Linear(width, embedding), nn.Linear(embedding, embedding)
        self.labels = nn.Parameter(torch.empty(classes + 1, embedding))
        self.feature = nn.Linear(features, embedding)
        self.tokens = nn.Linear(features, tokens * width)
        self.attentions = nn.ModuleList(CrossAttention(widths[-1], width) for _ in range(2))
        self.input = conv(channels, width, 3, padding=1)
        descent = [width] + [size for size in widths for _ in range(blocks)]
        self.down = nn.ModuleList(
            ResidualBlock(a, b, embedding) for a, b in itertools.pairwise(descent)
        )
        self.middle = ResidualBlock(widths[-1], widths[-1], embedding)
        ascent = [widths[-1], *descent[:0:-1]]
        self.up = nn.ModuleList(
            ResidualBlock(a + b, b, embedding) for a, b in itertools.pairwise(ascent)
        )
        self.output_norm = nn.GroupNorm(8, widths[0])
        self.output = conv(widths[0], channels, 3, padding=1)

    def forward(self, x: Tensor, t: Tensor, labels: Tensor, feature: Tensor) -> Tensor:
        half = self.width // 2
        angles = t[:, None] * torch.exp(
            -math.log(10_000) * torch.arange(half, device=t.device) / half
        )
        time = self.time(silu(self.time_hidden(torch.cat([angles.cos(), angles.sin()], dim=1))))
        embedding = silu(time + self.labels[labels] + self.feature(feature))
        tokens = self.tokens(feature).unflatten(1, (-1, self.width))
        h, skips = self.input(pad(x, (0, -x.shape[3] % 2 ** (self.levels - 1)))), []
        for number, block in enumerate(self.down):
            h = block(
                avg_pool2d(h, (1, 2)) if number and not number % self.blocks else h, embedding
            )
            skips.append(h)
        h = self.attentions[1](self.middle(self.attentions[0](h, tokens), embedding), tokens)
        for number, block in enumerate(self.up):
            if number and not number % self.blocks:
                h = interpolate(h, scale_factor=(1, 2))
            h = block(torch.cat([h, skips.pop()], dim=1), embedding)
        return self.output(silu(self.output_norm(h)))[..., : x.shape[3]]


def predict_x0(unet: UNet, alpha_bar: Tensor, x: Tensor, t: Tensor, *conditions: Tensor) -> Tensor:
    kept = alpha_bar[t].view(-1, 1, 1, 1)
    return kept.sqrt() * x + (1 - kept).sqrt() * unet(x, t, *conditions)


def loss(predicted: Tensor, x0: Tensor) -> Tensor:
    error = torch.fft.fft(predicted - x0, norm="forward")
    spectral = math.sqrt(x0.shape[3]) / 5 * (error.real.abs() + error.imag.abs()).mean()
    return (predicted - x0).abs().mean() + spectral


@torch.inference_mode()
def ddim(unet: UNet, alpha_bar: Tensor, x: Tensor, steps: int, *conditions: Tensor) -> Tensor:
    timesteps = torch.linspace(len(alpha_bar) - 1, 0, steps).round().long()
    for t, following in itertools.pairwise(timesteps[:, None]):
        x0 = predict_x0(unet, alpha_bar, x, t, *conditions)
        now, then = alpha_bar[t], alpha_bar[following]
        x = then.sqrt() * x0 + ((1 - then) / (1 - now)).sqrt() * (x - now.sqrt() * x0)
    return predict_x0(unet, alpha_bar, x, timesteps[-1:], *conditions)
