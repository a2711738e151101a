"""Convolutions that keep the size, in two forms. `backend.Tuning.convolution` chooses.

`shifted` is delayed copies of the input and one matrix product. On a CPU that beats `lax.conv`,
whose gradient is also many times slower inside a loop. `direct` is the device's own convolution,
which writes no copies.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from emgjax._base import backend

_WIDE = 64  # from here on, nine shifted copies of an image cost a CPU more than `lax.conv`

Lags = tuple[int, ...]  # of each tap along one axis, falling in equal steps


def convolve(x: Array, kernel: Array, lags: Lags) -> Array:
    """y[t] = sum over taps i of x[t - lags[i]] @ kernel[i]."""
    # XLA hands cuDNN no gradient of a dilated kernel, and its own way writes more than the copies.
    if _is_direct(kernel) and lags[0] - lags[1] == 1:
        return _direct(x, kernel, (lags,))
    return _shifted(x, kernel, lags)


def convolve_3x3(x: Array, kernel: Array) -> Array:
    """Convolves `[batch, row, column, inputs]` with a kernel of `[3, 3, inputs, outputs]`."""
    batch, rows, columns, width = x.shape
    if _is_direct(kernel) or (backend.on_cpu() and width >= _WIDE):
        return _direct(x, kernel, ((1, 0, -1),) * 2)
    neighbours = jnp.concatenate(_delayed(x.reshape(batch * rows, columns, -1), (1, 0, -1)), -1)
    # With an image laid out row after row, the rows above and below are a row's length away.
    flat = neighbours.reshape(batch, rows * columns, -1)
    y = _shifted(flat, kernel.reshape(3, 3 * width, -1), (columns, 0, -columns))
    return y.reshape(batch, rows, columns, -1)


def _is_direct(kernel: Array) -> bool:
    """Whether to use `lax.conv`. Not if the copies are smaller than the output, and so cheap."""
    *taps, inputs, outputs = kernel.shape
    has_copies = math.prod(taps) > 1 and math.prod(taps) * inputs > outputs
    return has_copies and backend.tuning().convolution == "direct"


def _delayed(x: Array, lags: Sequence[int]) -> list[Array]:
    """Copies of x, each `lag` samples late, with zeros where x has nothing."""
    return [
        jax.lax.pad(x, jnp.zeros((), x.dtype), ((0, 0, 0), (lag, -lag, 0), (0, 0, 0)))
        for lag in lags
    ]


def _copies(x: Array, lags: Sequence[int]) -> Array:
    return x if tuple(lags) == (0,) else jnp.concatenate(_delayed(x, lags), axis=-1)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _shifted(x: Array, kernel: Array, lags: Lags) -> Array:
    return _copies(x, lags) @ kernel.reshape(-1, kernel.shape[-1])


def _shifted_backward(lags: Lags, saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    """Both gradients come from shifted copies of the narrower of x and dy."""
    x, kernel = saved
    taps, inputs, outputs = kernel.shape
    if 2 * inputs <= outputs:
        each = zip(jnp.split(dy @ kernel.reshape(-1, outputs).T, taps, axis=2), lags, strict=True)
        dx = functools.reduce(jnp.add, (_delayed(part, [-lag])[0] for part, lag in each))
        return dx, _summed_outer(_copies(x, lags), dy).reshape(kernel.shape)
    advanced = _copies(dy, [-lag for lag in lags])
    dkernel = _summed_outer(x, advanced).reshape(inputs, taps, outputs).transpose(1, 0, 2)
    return advanced @ kernel.transpose(0, 2, 1).reshape(-1, inputs), dkernel


def _summed_outer(a: Array, b: Array) -> Array:
    """Sums outer products over batch and time. As one axis, those need no transposed copy."""
    return jnp.einsum("ni,nk->ik", a.reshape(-1, a.shape[2]), b.reshape(-1, b.shape[2]))


_shifted.defvjp(lambda x, kernel, lags: (_shifted(x, kernel, lags), (x, kernel)), _shifted_backward)


def _lax_conv(x: Array, kernel: Array, lags: tuple[Lags, ...]) -> Array:
    space = "HW"[: len(lags)]
    return jax.lax.conv_general_dilated(
        x,
        kernel,
        window_strides=(1,) * len(lags),
        padding=[(own[0], -own[-1]) for own in lags],
        dimension_numbers=(f"N{space}C", f"{space}IO", f"N{space}C"),
    )


_direct = functools.partial(jax.custom_vjp, nondiff_argnums=(2,))(_lax_conv)


def _input_gradient(dy: Array, kernel: Array, lags: tuple[Lags, ...]) -> Array:
    mirrored = tuple(tuple(-lag for lag in reversed(own)) for own in lags)
    return _direct(dy, jnp.flip(kernel, range(len(lags))).mT, mirrored)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _kernel_gradient(x: Array, dy: Array, lags: tuple[Lags, ...]) -> Array:
    """The gradient for the kernel. Under `vmap`, it is that of the grouped convolution.

    JAX would group the gradient instead. XLA then does not recognise it, and gives cuDNN a forward
    convolution whose window is the whole signal.
    """

    @jax.custom_batching.custom_vmap
    def grouped(x: Array, dy: Array) -> Array:
        like = jax.ShapeDtypeStruct((len(x), *map(len, lags), x.shape[-1], dy.shape[-1]), x.dtype)
        forward = jax.vmap(functools.partial(_lax_conv, lags=lags))
        return jax.linear_transpose(functools.partial(forward, x), like)(dy)[0]

    @grouped.def_vmap
    def more_groups(size: int, batched: Sequence[bool], *both: Array) -> tuple[Array, bool]:
        each = zip(both, batched, strict=True)
        whole = (one if has else jnp.broadcast_to(one, (size, *one.shape)) for one, has in each)
        gradient = grouped(*(jax.lax.collapse(one, 0, 2) for one in whole))
        return gradient.reshape(size, -1, *gradient.shape[1:]), True

    return grouped(x[None], dy[None])[0]


def _direct_backward(lags: Any, saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    return _input_gradient(dy, kernel, lags), _kernel_gradient(x, dy, lags)


def _second_backward(lags: Any, saved: tuple[Array, Array], change: Array) -> tuple[Array, Array]:
    x, dy = saved
    return _input_gradient(dy, change, lags), _direct(x, change, lags)


_direct.defvjp(lambda x, kernel, lags: (_direct(x, kernel, lags), (x, kernel)), _direct_backward)
_kernel_gradient.defvjp(
    lambda x, dy, lags: (_kernel_gradient(x, dy, lags), (x, dy)), _second_backward
)
