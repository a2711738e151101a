"""Carries emgjax's weights over to a PyTorch baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn


def as_torch(params: Mapping[str, Any], baseline: nn.Module) -> dict[str, torch.Tensor]:
    """emgjax's parameters, or their gradients, in the names and shapes of a baseline's."""
    shapes = {name: value.shape for name, value in baseline.named_parameters()}
    converted = {}
    for path, value in params.items():
        name = path.replace(".kernel", ".weight").replace(".scale", ".weight")
        array = np.array(value).T if path.endswith(".kernel") else np.array(value)
        converted[name] = torch.tensor(array.reshape(shapes[name]).copy())
    return converted
