"""The virtual IMU paper's two-stream CNN in plain PyTorch."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class Stream(nn.Module):
    def __init__(self, places: int, width: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.convs = nn.ModuleList(
            nn.Conv2d(n, width, 3, padding=1, bias=False) for n in (1, width)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(n) for n in (1, width, width))
        self.norms.append(nn.BatchNorm1d(width))
        self.local = nn.Parameter(torch.randn(places, width, width) / width**0.5)
        self.dense, self.dropout = nn.Linear(places * width, hidden), nn.Dropout(dropout)

    def forward(self, x: Tensor) -> Tensor:
        h = self.norms[0](x[:, None])
        for number, conv in enumerate(self.convs, 1):
            h = F.relu(self.norms[number](conv(h)))
        h = torch.bmm(h.flatten(2).permute(2, 0, 1).contiguous(), self.local).transpose(0, 1)
        h = F.relu(self.norms[3](h.flatten(0, 1)))
        return self.dropout(self.dense(h.reshape(len(x), -1)))


class TwoStream(nn.Module):
    def __init__(self, places: int, classes: int, width: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.streams = nn.ModuleList(Stream(places, width, hidden, dropout) for _ in range(2))
        self.fusion, self.norm = nn.Linear(2 * hidden, hidden, bias=False), nn.BatchNorm1d(hidden)
        self.head = nn.Linear(hidden, classes)

    def forward(self, x: Tensor) -> Tensor:
        """`x` is [batch, time, channel], with a half of the channels for each stream."""
        h = torch.cat([s(half) for s, half in zip(self.streams, x.chunk(2, 2), strict=True)], 1)
        return self.head(F.relu(self.norm(self.fusion(F.relu(h)))))
