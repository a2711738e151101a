"""Layers that the backbones share.

A layer with a `dtype` attribute computes in that type if it is set, as Flax's own layers do.
Normalisations keep their input's type, and compute their statistics in float32.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from emgjax._base.hashing import mix
from emgjax.nn.convolution import convolve, convolve_3x3

Sequences = Float[Array, "batch time channel"]
Mask = Bool[Array, "batch time"]
Features = Float[Array, "batch features"]


class Mode:
    """Whether a forward pass trains. Training takes a seed per example, for dropout.

    An example's dropout then depends neither on the rest of the batch nor on padding.

    Attributes:
        training: False in testing and in live use.
    """

    def __init__(self, seeds: Array | None = None, dropout: Any = 0.0) -> None:
        self.training = seeds is not None
        self._seeds, self._rate, self._calls = seeds, dropout, 0

    def drop(self, x: Array, shared_axes: Sequence[int] = ()) -> Array:
        """Dropout on `[batch, ...]` at the setting `dropout`, alike along `shared_axes`."""
        if self._seeds is None or (isinstance(self._rate, float) and not self._rate):
            return x
        self._calls += 1
        bits = mix(self._seeds, self._calls)
        for axis, size in enumerate(x.shape[1:], 1):
            positions = jnp.arange(1 if axis in shared_axes else size)
            bits = mix(bits[..., None], positions.reshape((1,) * axis + (-1,)))
        keep = (bits >> 8).astype(jnp.float32) >= self._rate * 2.0**24
        return x * (keep / (1 - self._rate)).astype(x.dtype)


def cast(dtype: Any, *arrays: Any) -> list[Array]:
    """Returns activations and parameters in `dtype`, or in their common type if that is None."""
    values = [one[...] if isinstance(one, nnx.Variable) else one for one in arrays]
    return [one.astype(dtype or jnp.result_type(*values)) for one in values]


class Conv(nnx.Module):
    """A convolution along time that keeps the length.

    Pass `use_bias=False` before batch normalisation. There the bias's gradient is only rounding
    error, which Adam blows up into full steps, so that devices would disagree.
    """

    dtype: Any = None

    def __init__(
        self,
        inputs: int,
        outputs: int,
        kernel: int,
        *,
        dilation: int = 1,
        causal: bool = False,
        use_bias: bool = True,
        initializer: Any = None,
        rngs: nnx.Rngs,
    ) -> None:
        initializer = initializer or nnx.initializers.lecun_normal()
        self.kernel = nnx.Param(initializer(rngs.params(), (kernel, inputs, outputs)))
        self.bias: Any = nnx.Param(jnp.zeros(outputs)) if use_bias else None
        first = kernel - 1 if causal else kernel // 2
        self.lags = tuple(dilation * (first - tap) for tap in range(kernel))

    def __call__(self, x: Sequences) -> Float[Array, "batch time outputs"]:
        y = self.without_bias(x, self.kernel)
        return y if self.bias is None else y + self.bias[...].astype(y.dtype)[None, None]

    def without_bias(self, x: Array, kernel: Any) -> Array:
        x, kernel = cast(self.dtype, x, kernel)
        return convolve(x, kernel, self.lags)


class Conv2d(nnx.Module):
    """A 3x3 convolution without bias that keeps the size of [batch, row, column, width]."""

    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.rows = Conv(3 * inputs, outputs, 3, use_bias=False, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        x, kernel = cast(self.rows.dtype, x, self.rows.kernel)
        return convolve_3x3(x, kernel.reshape(3, 3, x.shape[3], -1))


class GroupNorm(nnx.Module):
    """Group normalisation of [batch, time, width]: `norm(x + offset) * scale + shift`.

    It sums over time first, along memory, and applies everything as one multiply-add. Passing the
    previous layer's bias as `offset` saves that bias its own pass over memory.
    """

    def __init__(self, width: int, groups: int) -> None:
        self.groups = math.gcd(width, groups)
        self.scale, self.bias = nnx.Param(jnp.ones(width)), nnx.Param(jnp.zeros(width))

    def __call__(self, x: Array, scale: Any = 1.0, shift: Any = 0.0, offset: Any = 0.0) -> Array:
        gain, bias = self.affine(x, offset)
        return (x.astype(jnp.float32) * (gain * scale) + (bias * scale + shift)).astype(x.dtype)

    def affine(self, x: Array, offset: Any = 0.0) -> tuple[Array, Array]:
        """The gain and the bias that normalise x, as `[batch, 1, width]`."""

        def group_mean(values: Array) -> Array:
            groups = values.reshape(len(x), self.groups, -1)
            means = jnp.broadcast_to(groups.mean(2, keepdims=True), groups.shape)
            return means.reshape(len(x), 1, -1)

        x = x.astype(jnp.float32)
        first, second, offset = x.mean(1), (x * x).mean(1), jnp.reshape(offset, (1, -1))
        mean = group_mean(first + offset)
        variance = jnp.maximum(group_mean(second + offset * (2 * first + offset)) - mean**2, 0)
        mean -= offset[None]
        gain = jax.lax.rsqrt(variance + 1e-5) * self.scale[...][None, None]
        return gain, self.bias[...][None, None] - mean * gain


def sinusoid(positions: Array, width: int) -> Array:
    """Sinusoidal embedding as [position, width]: cosines, then sines, of periods to 20,000 pi."""
    frequencies = jnp.exp(-math.log(10_000) * jnp.arange(width - width // 2) / (width / 2))
    angles = jnp.reshape(positions, (-1, 1)) * frequencies[None]
    return jnp.concatenate([jnp.cos(angles), jnp.sin(angles)], axis=1)[:, :width]


def pad_start(x: Array, multiple: int) -> Array:
    """Repeats the first sample of [batch, time, channel] until `multiple` divides the length."""
    return jnp.pad(x, ((0, 0), (-x.shape[1] % multiple, 0), (0, 0)), mode="edge")


def frames(x: Sequences, samples: int) -> Float[Array, "batch frames {samples} channel"]:
    """Cuts time into frames that do not overlap."""
    return pad_start(x, samples).reshape(len(x), -1, samples, x.shape[2])


def max_of_pairs(x: Array, axis: int) -> Array:
    """Max-pooling by two.

    The gradient of `max` finds its input again by equality. XLA may compute that input twice and
    round it differently, which gives NaN.
    """
    first, second = pairs(x, axis)
    return jnp.where(first >= second, first, second)


def pairs(x: Array, axis: int) -> Sequence[Array]:
    """The slices at even indices along an axis, and those at odd ones."""
    return jnp.unstack(x.reshape(*x.shape[:axis], -1, 2, *x.shape[axis + 1 :]), axis=axis + 1)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def one_of_pairs(x: Array, is_first: Array, axis: int) -> Array:
    """Selects the first or the second of each pair along an axis."""
    first, second = pairs(x, axis)
    return jnp.where(is_first, first, second)


def _pair_backward(axis: int, is_first: Array, dy: Array) -> tuple[Array, None]:
    # A broadcast fuses into what follows, where stacking the two halves would write them out.
    is_first, dy = (jnp.expand_dims(one, axis + 1) for one in (is_first, dy))
    places = jnp.arange(2).reshape([2 if n == axis + 1 else 1 for n in range(dy.ndim)])
    return jax.lax.collapse(jnp.where(is_first == (places == 0), dy, 0), axis, axis + 2), None


one_of_pairs.defvjp(lambda x, first, axis: (one_of_pairs(x, first, axis), first), _pair_backward)


def masked_mean(x: Sequences, mask: Mask) -> Float[Array, "batch channel"]:
    total = jnp.where(mask[..., None], x, 0).sum(1, dtype=jnp.float32)
    return total / jnp.maximum(mask.sum(1, keepdims=True), 1)


class BatchNorm(nnx.BatchNorm):
    """Batch normalisation under a `Mode`. Its low momentum suits a calibration of 100 steps."""

    MOMENTUM = 0.9

    def __init__(self, features: int, rngs: nnx.Rngs) -> None:
        super().__init__(features, momentum=self.MOMENTUM, rngs=rngs)

    def normalise(self, x: Array, mode: Mode, mask: Array | None = None) -> Array:
        """Normalises `x`. Training uses one multiply-add, so the backward pass needs only `x`."""
        dtype, x = x.dtype, x.astype(jnp.float32)
        if not mode.training:
            return self(x, use_running_average=True).astype(dtype)
        rows = x.reshape(-1, x.shape[-1])
        count: Any = len(rows)
        if mask is not None:
            counted = jnp.broadcast_to(mask, (*x.shape[:-1], 1)).reshape(-1, 1)
            rows, count = jnp.where(counted, rows, 0), jnp.maximum(counted.sum(), 1)
        mean = rows.sum(0) / count
        variance = jnp.maximum((rows * rows).sum(0) / count - mean**2, 0)
        for running, new in ((self.mean, mean), (self.var, variance)):
            kept = self.momentum * running[...] + (1 - self.momentum) * new
            running[...] = jax.lax.stop_gradient(kept)
        scale, bias = cast(jnp.float32, self.scale, self.bias)
        gain, axes = jax.lax.rsqrt(variance + self.epsilon) * scale, tuple(range(x.ndim - 1))
        y = x * jnp.expand_dims(gain, axes) + jnp.expand_dims(bias - mean * gain, axes)
        return y.astype(dtype)


def norm_relu_stack(
    layers: Iterable[Any], norms: Iterable[BatchNorm], x: Array, mode: Mode, mask: Any = None
) -> Array:
    """Applies each layer in turn, followed by its batch normalisation and ReLU."""
    for layer, norm in zip(layers, norms, strict=True):
        x = jax.nn.relu(norm.normalise(layer(x), mode, mask))
    return x
