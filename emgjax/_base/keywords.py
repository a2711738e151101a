"""A function's keyword defaults are its settings, so that they are written down once."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

_SINGLE = (bool, int, float, str)


def defaults_of(function: Callable[..., Any], without: Collection[str] = ()) -> dict[str, Any]:
    """The function's defaults that a config can hold: numbers, strings and tuples of them."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.name not in without and _plain(p.default)}


def call_with(
    function: Callable[..., Any], offered: dict[str, Any], *given: Any, **named: Any
) -> Any:
    """Calls the function, adding those of the `offered` keywords that it has parameters for."""
    wanted = inspect.signature(function).parameters
    return function(*given, **{k: v for k, v in offered.items() if k in wanted}, **named)


def first_line(documented: Any) -> str:
    return (documented.__doc__ or "").strip().partition("\n")[0].rstrip(".")


def _plain(value: Any) -> bool:
    return all(type(one) in _SINGLE for one in (value if type(value) is tuple else [value]))
