"""What a CPU can imitate of an accelerator: its rounding, and the engine's tuning for one.

python -m benchmarks.emulation COMMAND FLAG...   runs `emgjax` as if on an accelerator

It has a TPU's rounding and an accelerator's layers, but takes one step a call, since a CPU is many
times slower at a convolution's gradient inside a loop.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
from jax.extend.core import primitives
from jax.interpreters import mlir

from emgjax import cli
from emgjax._base import backend

MANTISSA_BITS = {"bfloat16": 7, "tf32": 10}  # of a TPU's operands, and a GPU's

_PRODUCTS = primitives.dot_general_p, primitives.conv_general_dilated_p


@contextlib.contextmanager
def rounding(kind: str = "bfloat16") -> Iterator[list[str]]:
    """Rounds the operands of each product that does not ask for the highest precision.

    That happens as it is lowered, so gradients are rounded too. Gives the names of those products.
    """
    rules = {one: mlir._platform_specific_lowerings["cpu"][one].rule for one in _PRODUCTS}
    shorten = functools.partial(
        jax.lax.reduce_precision, exponent_bits=8, mantissa_bits=MANTISSA_BITS[kind]
    )
    rounded: list[str] = []

    def lower(product: Any, context: Any, *operands: Any, **settings: Any) -> Any:
        exact = settings["precision"] == (jax.lax.Precision.HIGHEST,) * 2
        if not exact and all(one.dtype == "float32" for one in context.avals_in):
            rounded.append(f"{product} of {context.avals_in}")
            both = mlir.lower_fun(lambda *pair: tuple(map(shorten, pair)))
            operands = both(context.replace(primitive=None, avals_out=context.avals_in), *operands)
        return rules[product](context, *operands, **settings)

    def use(chosen: dict[Any, Any]) -> None:
        for product, rule in chosen.items():
            mlir.register_lowering(product, rule, platform="cpu")
        jax.clear_caches()

    use({product: functools.partial(lower, product) for product in rules})
    try:
        yield rounded
    finally:
        use(rules)


def tuning() -> contextlib.AbstractContextManager[Any]:
    """Waves under `vmap`, many steps a call, large chunks, and the device's own convolution."""
    return mock.patch.object(backend, "platform", lambda: "gpu")


if __name__ == "__main__":
    backend.ACCELERATOR = dataclasses.replace(backend.ACCELERATOR, steps_a_call=1)
    with rounding(), tuning():
        cli.main()
