"""Settles what a config leaves open: the precision and, for `own`, the protocol and filters."""

import copy
import dataclasses
import random

from ml_collections import ConfigDict

from emgjax._base import backend, console
from emgjax.configs.tasks import BY_SIGNAL, OPEN_FILTERS
from emgjax.data.auto_protocol import choose_protocol
from emgjax.data.duplicates import originals
from emgjax.data.protocols import Protocol
from emgjax.data.records.dataset import REST, Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.experiment import provenance
from emgjax.experiment.config import copied, with_channels
from emgjax.io.readers import character

_MOST_TRIALS = 200  # that the signal is judged on


def suited_to(dataset: Dataset, config: ConfigDict) -> ConfigDict:
    config = with_channels(config)
    is_open = [key for key in OPEN_FILTERS if config.preprocess[key] == BY_SIGNAL]
    if config.protocol.across != "auto" and not is_open:
        return config
    config, task = copy.deepcopy(config), config.task
    trials = [
        trial
        for trial in (originals(dataset, []) if task.drop_duplicates else dataset.trials)
        if trial.gesture in (task.gestures or [trial.gesture])
        and trial.session in (task.sessions or [trial.session])
    ]
    if config.protocol.across == "auto":
        # Rest is then learned from before each movement, in that movement's repetition.
        rests = [t._replace(gesture=REST) for t in trials if t.onset and task.rest]
        _settle_protocol(
            config, [t for t in trials if t.gesture != REST] + rests if rests else trials
        )
    if is_open:
        _settle_filters(config, dataset, _untested(Protocol(**config.protocol), trials), is_open)
    return config


def with_filters_of(config: ConfigDict, earlier: ConfigDict) -> ConfigDict:
    """A workdir keeps the filters that were chosen for it, whatever would be chosen today."""
    config = copied(config)
    for key in OPEN_FILTERS:
        if config.preprocess[key] == BY_SIGNAL:
            config.preprocess[key] = earlier.preprocess[key]
    return config


def with_precision(config: ConfigDict, earlier: ConfigDict | None = None) -> ConfigDict:
    """Unless it is set, bfloat16 is for a device that has it, and for code whose scores are known
    not to move by it. A workdir keeps the precision that it began with.
    """
    if config.engine.bfloat16 is not None:
        return config
    config, suits = copied(config), backend.has_bfloat16() and not provenance.plugins_in(config)
    config.engine.bfloat16 = earlier.engine.bfloat16 if earlier else suits
    return config


def _settle_protocol(config: ConfigDict, trials: list[TrialInfo]) -> None:
    chosen, unset = map(dataclasses.asdict, (choose_protocol(trials), Protocol("auto")))
    for key in ("across", "test_repetitions", "validation_repetitions", "shots"):
        if config.protocol[key] == unset[key]:
            config.protocol[key] = chosen[key]
    if config.protocol.hold_out and not config.protocol.validation_repetitions:
        config.protocol.hold_out = False
    console.say(f"Protocol: {Protocol(**config.protocol).describe()}")


def _untested(protocol: Protocol, trials: list[TrialInfo]) -> list[TrialInfo]:
    """Training trials that no fold tests. Where folds test each other's, those of the first."""
    folds = dataclasses.replace(protocol, tune=False).folds(trials)
    tested = {trial for fold in folds for target in fold.targets for trial in target.test}
    spare = sorted({trial for fold in folds for trial in fold.train} - tested)
    spare = spare or [trial for fold in folds[:1] for trial in fold.train]
    return sorted(random.Random(0).sample(spare, min(len(spare), _MOST_TRIALS)))


def _settle_filters(
    config: ConfigDict, dataset: Dataset, trials: list[TrialInfo], keys: list[str]
) -> None:
    chain, setup = config.preprocess, dataset.setup
    channels = [n - 1 for n in chain.electrodes if 0 < n <= setup.channels] or range(setup.channels)
    signals = (dataset.emg(trial)[trial.onset :, list(channels)] for trial in trials)
    found = character.judge([character.measure(x, setup.rate_hz) for x in signals], setup.rate_hz)
    has_band = not found.envelope and not 0 < chain.lowpass_hz <= character.HIGHPASS_HZ
    suiting = {
        "highpass_hz": character.HIGHPASS_HZ * has_band,
        "notch_hz": found.hum_hz,
        "notch_harmonics": found.harmonics if "notch_hz" in keys else 1,
    }
    for key in keys:
        chain[key] = suiting[key]
    swept = [key for key, _ in config.sweep]
    own = [
        f"{name} is {'swept' if name in swept else format(chain[key], 'g')}"
        for key in OPEN_FILTERS
        if (name := f"preprocess.{key}") in swept
        or (key not in keys and chain[key] != suiting[key])
    ]
    names = [setup.channel_names[n] for n in channels] if setup.channel_names else ()
    last = "--config.preprocess.highpass_hz and notch_hz change that."
    last = f"But as you set it, {' and '.join(own)}." if own else last
    console.say(f"Signal: {found.describe(names)} {last}")
