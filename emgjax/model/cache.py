"""Caches traced networks and their weights, so that live use needs no Flax or Orbax.

Weights stay arguments, so all models of one shape share a program. None is kept in a workdir or
a model file, which may come from anyone and outlives the code.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import backend, files
from emgjax._base.errors import InputError
from emgjax.engine import storage

_SOURCES = ("nn/*.py", "signal/**/*.py", "data/examples.py", "_base/*.py", "*.py")


def called(function: Callable[..., Any], description: object, *arguments: Any) -> Any:
    """Returns `function(*arguments)`. The `description` and our code must settle what that is."""
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arguments)
    key = repr((description, shapes, backend.platform(), jax.config.values["jax_enable_x64"]))

    def traced() -> bytes:
        platforms = ["cpu"] if backend.platform() == "cpu" else None  # or JAX's first
        return bytes(jax.export.export(jax.jit(function), platforms=platforms)(*shapes).serialize())

    return jax.export.deserialize(bytearray(_kept(_code() + key.encode(), traced))).call(*arguments)


def counted(count: Callable[[], int], description: object) -> int:
    return int(_kept(_code() + repr(description).encode(), lambda: b"%d" % count()))


def checkpoint(path: Path) -> dict[str, Any]:
    """Like `storage.load`, but a small checkpoint comes from the cache, by its files' digest."""
    if files.in_bucket(path) or not (digest := storage.digest_of(path)):
        return storage.load(path)

    def packed() -> bytes:
        leaves, structure = jax.tree.flatten(storage.load(path))
        places = json.dumps(jax.tree.unflatten(structure, range(len(leaves))))
        np.savez(content := io.BytesIO(), *leaves, places=places)
        return content.getvalue()

    arrays = np.load(io.BytesIO(_kept(digest, packed)))
    return jax.tree.map(lambda number: arrays[f"arr_{number}"], json.loads(str(arrays["places"])))


def _kept(key: bytes, make: Callable[[], bytes]) -> bytes:
    """Returns the cached bytes, or else `make()`. The cache may be damaged or read-only."""
    path = files.cache_folder() / "live" / hashlib.sha256(key).hexdigest()
    with contextlib.suppress(OSError):
        whole = path.read_bytes()
        if whole[:32] == hashlib.sha256(content := whole[32:]).digest():
            return content
    content = make()
    with contextlib.suppress(OSError, InputError):
        files.write(path, hashlib.sha256(content).digest() + content)
    return content


@functools.cache
def _code() -> bytes:
    root = Path(__file__).parents[1]
    sources = [path.read_bytes() for name in _SOURCES for path in sorted(root.glob(name))]
    versions = [importlib.metadata.version(name).encode() for name in ("jax", "flax")]
    return hashlib.sha256(b"".join(sources + versions)).digest()
