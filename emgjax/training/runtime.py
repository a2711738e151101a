"""Process-wide settings that make JAX start and run faster."""

import functools

import jax
from jax.experimental.compilation_cache import compilation_cache

from emgjax import files
from emgjax.training import hosts


def configure() -> None:
    """Turns on the persistent compilation cache, unless the user has placed it already."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(files.cache_folder() / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if hosts.count() > 1:
        _own_cache()


@functools.cache
def _own_cache() -> None:
    """Each process writes to a folder of its own, as they may share a disk."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if folder and not hosts.is_first():
        jax.config.update("jax_compilation_cache_dir", f"{folder}/process{hosts.index()}")
        compilation_cache.reset_cache()
    hosts.cache_on_every_host()
