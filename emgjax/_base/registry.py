"""The tables of methods, backbones, augmentations, data sets and tasks, which plug-ins add to."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from emgjax._base import discovery
from emgjax._base.discovery import Origin
from emgjax._base.errors import InputError, unknown

T = TypeVar("T")

# Each plug-in's value and origin, by its kind and its name.
added: dict[tuple[str, str], tuple[Any, Origin]] = {}


class Registry(Mapping[str, T]):
    """A table of the built-in names in their order, and then of the plug-ins' sorted by name."""

    def __init__(self, kind: str, built_in: Mapping[str, T]) -> None:
        self.kind, self.built_in = kind, built_in

    def __getitem__(self, name: str) -> T:
        discovery.discover()
        return self.built_in[name] if name in self.built_in else added[self.kind, name][0]

    def __iter__(self) -> Iterator[str]:
        discovery.discover()
        return iter([*self.built_in, *sorted(name for kind, name in added if kind == self.kind)])

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def find(self, name: str) -> T:
        if name not in self:
            remedy = "For a plug-in, install its package or pass --plugin=FILE."
            raise InputError(f"{unknown(self.kind, name, self)} {remedy}")
        return self[name]

    def add(self, name: str, value: T, origin: Origin) -> None:
        self.require_free(name, origin)
        added[self.kind, name] = value, origin

    def require_free(self, name: str, origin: Origin) -> None:
        """Refuses a malformed or taken name. A file or a notebook may replace what it added."""
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise InputError(
                f"{name!r} cannot name a {self.kind}. Use a small letter, followed by small "
                "letters, digits and underscores."
            )
        earlier = added.get((self.kind, name), (None, origin))[1]
        if name in self.built_in or earlier.file != origin.file:
            owner = "emgjax" if name in self.built_in else earlier.file or "This process"
            raise InputError(f"{owner} already has the {self.kind} {name!r}. Choose another name.")


def origin_of(kind: str, name: str) -> Origin | None:
    """Where the plug-in of that name was registered, or None if there is none."""
    discovery.discover()
    return added.get((kind, name), (None, None))[1]
