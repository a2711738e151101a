"""Attention and the transformer block around it."""

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax._base.errors import InputError
from emgjax.nn.layers import Mode


def attend(query: Array, key: Array, value: Array, heads: int) -> Array:
    """Multi-head scaled dot-product attention on [batch, tokens, width]."""
    if query.shape[-1] % heads:
        raise InputError(
            f"A width of {query.shape[-1]} does not divide into {heads} heads. "
            "Set the model's width to a multiple of its heads."
        )
    q, k, v = (x.reshape(*x.shape[:2], heads, -1) for x in (query, key, value))
    # The softmax runs across rows, which vectorises even where the keys are few.
    scores = jnp.einsum("bqhd,bkhd->bhkq", q, k * k.shape[-1] ** -0.5)
    weights = jax.nn.softmax(scores.astype(jnp.float32), axis=2).astype(v.dtype)
    return jnp.einsum("bhkq,bkhd->bqhd", weights, v).reshape(query.shape)


class Attention(nnx.Module):
    def __init__(self, width: int, heads: int, rngs: nnx.Rngs) -> None:
        self.heads = heads
        self.query, self.key, self.value, self.output = (
            nnx.Linear(width, width, rngs=rngs) for _ in range(4)
        )

    def __call__(self, x: Array, context: Array) -> Array:
        return self.output(
            attend(self.query(x), self.key(context), self.value(context), self.heads)
        )


class FeedForward(nnx.Module):
    """The rest of a post-norm transformer block: add and normalise, an MLP, add and normalise."""

    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.first_norm = nnx.LayerNorm(width, rngs=rngs)
        self.expand = nnx.Linear(width, 2 * width, rngs=rngs)
        self.contract = nnx.Linear(2 * width, width, rngs=rngs)
        self.second_norm = nnx.LayerNorm(width, rngs=rngs)

    def __call__(self, x: Array, attended: Array, mode: Mode) -> Array:
        x = self.first_norm(x + mode.drop(attended.reshape(x.shape)))
        return self.second_norm(x + mode.drop(self.contract(jax.nn.gelu(self.expand(x)))))
