"""Which plug-ins a workdir was trained with. The record is for messages, and imports nothing."""

from collections.abc import Iterable
from typing import Any

from ml_collections import ConfigDict

from emgjax._base import console, discovery, registry
from emgjax._base.discovery import Origin
from emgjax._base.errors import InputError
from emgjax.configs.leaves import leaves
from emgjax.engine import hosts

Record = dict[str, Any]  # `kind`, `name`, the fields of an `Origin`, and `changed`


def plugins_in(config: ConfigDict) -> list[Record]:
    """Returns a record of each plug-in that the settings name."""
    discovery.discover()
    chosen = {"method": {config.method}, "data set": {config.task.dataset}}
    chosen |= {"model": set(), "augmentation": set(), "task": set()}
    for key, value in leaves(config):
        if key.endswith("model.name"):
            chosen["model"].add(value)
        elif isinstance(value, tuple):  # a list of further backbones, or of arms
            chosen["model"].update(value)
            chosen["augmentation"].update(value)
    chosen["augmentation"].update(_augmentations(config))
    return [
        {"kind": kind, "name": name, **origin._asdict(), "changed": False}
        for (kind, name), (_, origin) in sorted(registry.added.items())
        if name in chosen[kind]
    ]


def require_the_same_everywhere(config: ConfigDict) -> None:
    digests = hosts.gather({one["name"]: one["digest"] for one in plugins_in(config)})
    for process, own in enumerate(digests):
        for name in (name for name in own if own[name] != digests[0].get(name)):
            raise InputError(
                f"Processes 0 and {process} have different code for the plug-in {name}. "
                "Give every host the same file or version."
            )


def require(workdir: object, records: Iterable[Record]) -> None:
    for one in records:
        if registry.origin_of(one["kind"], one["name"]) is None:
            origin = Origin(one["package"], one["file"], one["digest"])
            raise InputError(
                f"{workdir} needs {_named(one)}, which is not loaded. {origin.remedy}."
            )
        if has_changed(one):
            console.say(f"Note: the code of {_named(one)} has changed since {workdir} was begun.")


def has_changed(one: Record) -> bool:
    origin = registry.origin_of(one["kind"], one["name"])
    return bool(origin and origin.digest and one["digest"] and origin.digest != one["digest"])


def warnings(records: Iterable[Record]) -> list[str]:
    return [
        f"The file of {_named(one)} changed after training had begun, and what was trained by then "
        "was kept. For the new code's results, use a new workdir."
        for one in records
        if one["changed"]
    ]


def _named(one: Record) -> str:
    return f"the plug-in {one['kind']} {one['name']!r}"


def _augmentations(section: ConfigDict) -> Iterable[str]:
    for key, inner in section.items():
        if isinstance(inner, ConfigDict):
            yield from inner.keys() if key == "augment" else _augmentations(inner)
