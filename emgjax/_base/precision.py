"""How exactly matrices are multiplied.

Left alone, a TPU rounds the operands of a product to bfloat16 and a GPU to TF32. Only the network
in a training step may do that. Everything else runs under `full`.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

_ACTIVATIONS: contextvars.ContextVar[Any] = contextvars.ContextVar("activations", default=None)


@contextlib.contextmanager
def full() -> Iterator[None]:
    """Float32 throughout, on any device and within a training step too. Also a decorator."""
    with jax.default_matmul_precision("highest"), mixed(False):
        yield


@contextlib.contextmanager
def mixed(enabled: bool = True) -> Iterator[None]:
    """Networks that are bound in here keep their activations in bfloat16."""
    token = _ACTIVATIONS.set(jnp.bfloat16 if enabled else None)
    try:
        yield
    finally:
        _ACTIVATIONS.reset(token)


def activations() -> Any:
    """The `dtype` for a Flax layer. With None, it keeps the type of its inputs and weights."""
    return _ACTIVATIONS.get()
