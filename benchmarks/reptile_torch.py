"""EMG-Adapt's network, loss and Reptile step in plain PyTorch."""

import itertools

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from benchmarks.cases import Learner
from benchmarks.torch_layers import as_sequence, conv


class PrototypeCnn(nn.Module):
    def __init__(
        self, channels: int, ways: int, width: int, hidden: int, dropout: float = 0.25
    ) -> None:
        super().__init__()
        sizes = zip((1, width, width, width), (3, 3, 1, 1), strict=True)
        self.convs = nn.ModuleList(conv(n, width, k, padding=k // 2, bias=False) for n, k in sizes)
        self.norms = nn.ModuleList(nn.BatchNorm2d(width) for _ in range(4))
        self.norms.extend(nn.BatchNorm1d(n) for n in (hidden, hidden, 128))
        widths = itertools.pairwise((channels * width, hidden, hidden, 128))
        self.dense = nn.ModuleList(nn.Linear(*pair, bias=False) for pair in widths)
        self.head, self.dropout = nn.Linear(128, ways), nn.Dropout(dropout)

    def forward(self, values: Tensor) -> Tensor:
        h = values[:, None, None]
        for layer, norm in zip(self.convs, self.norms, strict=False):
            h = F.relu(norm(layer(h)))
        h = as_sequence(h).flatten(1)
        for number, dense in enumerate(self.dense):
            h = F.relu(self.norms[4 + number](dense(self.dropout(h) if number else h)))
        return h


def hybrid_loss(network: PrototypeCnn, values: Tensor, labels: Tensor) -> Tensor:
    embeddings, members = network(values), F.one_hot(labels, network.head.out_features).float()
    prototypes = members.T @ embeddings / members.sum(0)[:, None]
    distance = (embeddings - prototypes[labels]).norm(dim=1).mean()
    return 0.9 * F.cross_entropy(network.head(embeddings), labels) + 0.1 * distance


def reptile_step(
    learner: Learner, values: Tensor, labels: Tensor, steps: int, size: float, capturable: bool
) -> None:
    start = [one.clone() for one in learner.weights]
    optimizer = torch.optim.Adam(learner.parameters, fused=True, capturable=capturable)
    values = (values - values.mean(0)) / values.std(0, correction=0)
    for _ in range(steps):
        optimizer.zero_grad()
        learner.backward(values, labels)
        optimizer.step()
    torch._foreach_lerp_(learner.weights, start, 1 - size)
