"""Refuses impossible settings before anything is read or compiled."""

import functools
import math
from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from emgjax._base import limits
from emgjax._base.errors import InputError, unknown
from emgjax._base.registry import origin_of
from emgjax.configs import recommended, supervised
from emgjax.configs.leaves import leaves
from emgjax.configs.overrides import unknown_setting
from emgjax.configs.tasks import BY_SIGNAL, OPEN_FILTERS
from emgjax.data.conditions import OTHERS
from emgjax.signal import scaling

# Ranges by a setting's name, or its last part. Every other number is at least 0.
_RANGES: dict[str, tuple[Callable[[Any], bool], tuple[str, ...]]] = {
    "0 or more": (lambda value: value >= 0, ("end_to_end.epochs", "synthesis.ratio")),
    "above 0": (
        lambda value: value > 0,
        (
            *("batch_size", "epochs", "passes", "learning_rate", "step_ms", "train_step_ms"),
            *("band_order", "envelope_order", "notch_harmonics", "pieces", "knots"),
            *("width", "kernel", "layers", "filters", "patch", "heads", "routers", "rows"),
            *("blocks", "tokens", "multipliers", "timesteps", "steps", "ratio"),
            *("block", "oversampling", "references", "k", "alpha"),
            *("hidden", "peak_rate", "rising_steps", "cuts", "embedding", "generator_width"),
            *("members", "ridge", "ways", "inner_steps", "inner_rate", "count", "queries"),
            *("rounds", "meta.shots", "episodes.shots", "host_memory_gb"),
            *("teacher_steps", "length", "scales", "modes", "sifts"),
        ),
    ),
    "from 0 to 1": (
        lambda value: 0 <= value <= 1,
        (
            *("augment_share", "shrinkage", "warmup", "share", "most", "min_confidence"),
            *("diffmix_strength", "noise_share", "entropy_weight", "step_size", "mixing"),
            *("discriminant_weight", "peak_decay", "rim_share", "fresh_share"),
        ),
    ),
    "from 0 to below 1": (
        lambda value: 0 <= value < 1,
        ("donor_share", "dropout", "label_dropout", "feature_dropout", "ema", "momentum"),
    ),
    "finite": (math.isfinite, ("min_snr_db", "max_snr_db")),
}
_RESAMPLING = "preprocess.resample_hz"
_UNSWEPT = ("method", "budget", "engine.", "protocol.", "task.name", "task.dataset", "task.options")


def check(config: ConfigDict) -> None:
    """Raises an `InputError` for a setting that is out of range, or that contradicts another."""
    settings = dict(leaves(config))
    for key, value in settings.items():
        is_automatic = value == BY_SIGNAL and key.removeprefix("preprocess.") in OPEN_FILTERS
        is_automatic |= (key, value) == ("calibration.old_trials", recommended.BY_MEMORY)
        if key != "sweep" and not is_automatic and not _of_a_plugin(key, settings):
            _check_value(key, value)
    is_open = config.protocol.across in ("auto", "conditions") or config.protocol.condition
    for key in (
        "seeds",
        "arms",
        "protocol.shots",
        "protocol.test_repetitions",
        "protocol.train_on",
    ):
        if settings.get(key) == () and not ("test" in key and is_open):
            raise InputError(f"{key} is empty. List at least one.")
    if not config.protocol.condition and (
        config.protocol.across == "conditions"
        or (config.protocol.train_on, config.protocol.test_on) != ((OTHERS,), ())
    ):
        raise InputError("Name the condition to split by, as in --split_by=position.")
    if "regression" in config:
        _check_regression(config, settings)
    for key in ("preprocess.scaling", "preprocess.imu_scaling"):
        if settings[key] not in scaling.KINDS:
            raise unknown(key, settings[key], scaling.KINDS)
    for rate_hz in filter(None, dict(config.sweep).get(_RESAMPLING, [settings[_RESAMPLING]])):
        if type(rate_hz) in (int, float):
            limits.require_rate(rate_hz, _RESAMPLING)
    for key, values in config.sweep:
        if key not in settings:
            raise unknown_setting(key, config)
        kinds = (int, float) if type(settings[key]) is float else (type(settings[key]),)
        fits = values and all(type(value) in kinds for value in values)
        if not fits or tuple in kinds or key.startswith(_UNSWEPT):
            raise InputError(
                f"{key} cannot be swept over {values}. A sweep lists single values of the "
                "setting's own kind. For others, train one workdir per value."
            )
        if not _of_a_plugin(key, settings):
            _check_value(key, values)
    for key, patience in settings.items():
        if key.endswith(".patience") and patience and not config.protocol.hold_out:
            raise InputError(f"{key} needs validation trials. Add --config.protocol.hold_out=true.")
    if config.protocol.hold_out and config.protocol.tune and config.protocol.across == "trials":
        raise InputError(
            "protocol.tune scores the validation repetitions, so protocol.hold_out cannot use them "
            "as well. Turn one of the two off."
        )


def _check_regression(config: ConfigDict, settings: dict[str, Any]) -> None:
    task, memory_ms = config.task, config.regression.memory_ms
    if not task.window_ms:
        raise InputError("Regression needs windows. Set --config.task.window_ms=200.")
    for key in ("adaptation.unlabelled", "task.rest", "task.options.rest", "synthetic"):
        if settings.get(key):
            raise InputError(f"{key} needs classes, but {task.name} has targets. Leave it out.")
    if memory_ms and (task.step_ms > task.window_ms or 20 * min(memory_ms) < task.window_ms):
        raise InputError(
            "regression.memory_ms takes windows that leave no sample out, and that last at most 20 "
            "of its shortest time constant. Change those, or set "
            "--config.regression.memory_ms='()'."
        )


def _of_a_plugin(key: str, settings: dict[str, Any]) -> bool:
    """Whether a setting is a plug-in's, whose range is unknown even under a familiar name."""
    *path, name = key.split(".")
    if path[-2:-1] == ["augment"]:
        return bool(origin_of("augmentation", path[-1]))
    if path[-1:] == ["model"] and (model := settings.get(".".join([*path, "name"]))):
        return name != "dropout" and bool(origin_of("model", model))
    return bool(origin_of("method", settings["method"])) and key not in _usual_settings()


@functools.cache
def _usual_settings() -> set[str]:
    return {key for key, _ in leaves(supervised.get_config("simulated", "smoke"))}


def _check_value(key: str, value: Any) -> None:
    if isinstance(value, tuple):
        if len(set(value)) < len(value) and not key.endswith(".multipliers"):
            raise InputError(f"{key} lists a value twice in {value}. List each once.")
        for one in value:
            _check_value(key, one)
    elif type(value) in (int, float):
        names = {key, key.rpartition(".")[2]}
        wanted = next((text for text, (_, own) in _RANGES.items() if names & {*own}), "0 or more")
        if not (math.isfinite(value) and _RANGES[wanted][0](value)):
            raise InputError(f"{key} cannot be {value}. It must be {wanted}.")
