"""The job that the GPU check compiles and times: ten runs on simulated data of DB5's shape."""

from collections.abc import Callable
from typing import Any
from unittest import mock

from ml_collections import ConfigDict

import emgjax
from emgjax.engine.feed import Feed
from emgjax.engine.sizing import Sizing, device_bytes

RUNS = 10

_DB5 = {"subjects": 1, "gestures": 12, "channels": 16, "trial_ms": 5000.0}


def ten_runs(method: str, task: str = "", budget: str = "paper") -> ConfigDict:
    """Of the first subject. A `task` takes the place of the simulated one."""
    settings: dict[str, Any] = {"subjects": 1, "seeds": tuple(range(RUNS))}
    settings |= {} if task else {f"task.options.{key}": value for key, value in _DB5.items()}
    return emgjax.load_config(f"{method}:{task or 'simulated'}:{budget}", settings)


def estimating(estimates: dict[str, int], wanted: Callable[[str], bool] = bool) -> Any:
    """Notes the bytes that the engine expects of each stage. One not `wanted` is not compiled."""
    fitting = Sizing.fitting

    def noted(sizing: Sizing, loader: Any, requests: Any, measure: Callable[[Feed], int]) -> Feed:
        if not wanted(sizing.title):
            return fitting(sizing, loader, requests, lambda feed: 0)
        feed = fitting(sizing, loader, requests, measure)
        estimates[sizing.title] = device_bytes(feed, measure(feed))
        return feed

    return mock.patch.object(Sizing, "fitting", noted)
