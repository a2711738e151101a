"""Automatic settings: the precision and, for `own`, the protocol and filters."""

import copy
import dataclasses
import random

from ml_collections import ConfigDict

from emgjax._base import backend, console
from emgjax.configs.tasks import BY_SIGNAL, OPEN_FILTERS
from emgjax.data.auto_protocol import across_conditions, choose_protocol
from emgjax.data.duplicates import originals
from emgjax.data.protocols import Protocol
from emgjax.data.records.dataset import REST, Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.experiment import provenance
from emgjax.io.readers import signal_type

_MOST_TRIALS = 200  # that the signal is judged on


def settled_for(dataset: Dataset, config: ConfigDict) -> ConfigDict:
    """Returns a copy with the protocol and the filters chosen, where they are left automatic."""
    config, task, automatic = _implied(config), config.task, _automatic_filters(config)
    if config.protocol.across != "auto" and not automatic:
        return config
    trials = [
        trial
        for trial in (originals(dataset, []) if task.drop_duplicates else dataset.trials)
        if trial.gesture in (task.gestures or [trial.gesture])
        and trial.session in (task.sessions or [trial.session])
    ]
    if config.protocol.across == "auto":
        # Rest is then learned from before each movement, in that movement's repetition.
        rests = [t._replace(gesture=REST) for t in trials if t.onset and task.rest]
        _choose_protocol(
            config, [t for t in trials if t.gesture != REST] + rests if rests else trials
        )
    if automatic:
        _choose_filters(config, dataset, _untested(Protocol(**config.protocol), trials), automatic)
    return config


def _implied(config: ConfigDict) -> ConfigDict:
    """Returns a copy with the settings that follow from the task's channels and condition."""
    config = copy.deepcopy(config)
    if config.protocol.condition and config.protocol.across != "auto":
        config.protocol.across = "conditions"
    if config.task.channels:
        config.preprocess.electrodes = tuple(number + 1 for number in config.task.channels)
    return config


def settled_early(config: ConfigDict, stored: ConfigDict | None = None) -> ConfigDict:
    """Returns a copy with those automatic settings chosen that need no data.

    Filters and precision are those of a workdir's `stored` config. Without one, bfloat16 is on
    where the device has it and no plug-in is used, whose scores might move.
    """
    config = _implied(config)
    if stored:
        config.preprocess.update({k: stored.preprocess[k] for k in _automatic_filters(config)})
    if config.engine.bfloat16 is None:
        suits = backend.has_bfloat16() and not provenance.plugins_in(config)
        config.engine.bfloat16 = stored.engine.bfloat16 if stored else suits
    return config


def _automatic_filters(config: ConfigDict) -> list[str]:
    return [key for key in OPEN_FILTERS if config.preprocess[key] == BY_SIGNAL]


def _choose_protocol(config: ConfigDict, trials: list[TrialInfo]) -> None:
    if condition := config.protocol.condition:
        protocol = across_conditions(trials, condition)
    else:
        protocol = choose_protocol(trials, "regression" in config)
    chosen, unset = map(dataclasses.asdict, (protocol, Protocol("auto")))
    for key in ("across", "test_repetitions", "validation_repetitions", "shots"):
        if config.protocol[key] == unset[key]:
            config.protocol[key] = chosen[key]
    if config.protocol.hold_out and not config.protocol.validation_repetitions:
        config.protocol.hold_out = False
    console.say(f"Protocol: {Protocol(**config.protocol).describe()}")


def _untested(protocol: Protocol, trials: list[TrialInfo]) -> list[TrialInfo]:
    """Returns some training trials that no fold tests or, failing those, the first fold's."""
    folds = dataclasses.replace(protocol, tune=False).folds(trials)
    tested = {trial for fold in folds for target in fold.targets for trial in target.test}
    spare = sorted({trial for fold in folds for trial in fold.train} - tested)
    spare = spare or [trial for fold in folds[:1] for trial in fold.train]
    return sorted(random.Random(0).sample(spare, min(len(spare), _MOST_TRIALS)))


def _choose_filters(
    config: ConfigDict, dataset: Dataset, trials: list[TrialInfo], keys: list[str]
) -> None:
    chain, setup = config.preprocess, dataset.setup
    channels = [n - 1 for n in chain.electrodes if 0 < n <= setup.channels] or range(setup.channels)
    signals = (dataset.emg(trial)[trial.onset :, list(channels)] for trial in trials)
    found = signal_type.judge(
        [signal_type.measure(x, setup.rate_hz) for x in signals], setup.rate_hz
    )
    has_band = not found.envelope and not 0 < chain.lowpass_hz <= signal_type.HIGHPASS_HZ
    best = {
        "highpass_hz": signal_type.HIGHPASS_HZ * has_band,
        "notch_hz": found.hum_hz,
        "notch_harmonics": found.harmonics if "notch_hz" in keys else 1,
    }
    for key in keys:
        chain[key] = best[key]
    swept = [key for key, _ in config.sweep]
    own = [
        f"{name} is {'swept' if name in swept else format(chain[key], 'g')}"
        for key in OPEN_FILTERS
        if (name := f"preprocess.{key}") in swept or (key not in keys and chain[key] != best[key])
    ]
    names = [setup.channel_names[n] for n in channels] if setup.channel_names else ()
    last = "--config.preprocess.highpass_hz and notch_hz change that."
    last = f"But as you set it, {' and '.join(own)}." if own else last
    console.say(f"Signal: {found.describe(names)} {last}")
