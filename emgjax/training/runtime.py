"""Process-wide settings that make JAX start and run faster."""

import os
from pathlib import Path

import jax


def configure() -> None:
    """Turns on the persistent compilation cache, unless the user has placed it already."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
        jax.config.update("jax_compilation_cache_dir", str(home / "emgjax" / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
