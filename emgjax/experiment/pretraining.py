"""Trains the model that ships as `myo`."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.configs import myo
from emgjax.data.host_windows import LabelledTrial
from emgjax.data.protocols import Fold
from emgjax.data.records.dataset import REST, Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import runtime
from emgjax.engine.cohort import Cohort, known
from emgjax.experiment import saving
from emgjax.experiment.plan import make_loader
from emgjax.experiment.signal_statistics import grid_of
from emgjax.methods import pretraining
from emgjax.model import closed_form, file, guard, strength
from emgjax.model.framing import Grid
from emgjax.model.model import Identity, Model
from emgjax.model.network import FittedNetwork
from emgjax.model.statistics import SignalStatistics
from emgjax.nn import placed
from emgjax.tfds_builders import prepare_offline

_MEASURED = 8  # windows of each trial, for the signal statistics
_HUMMING = 0.005  # the share of a session's windows, from which on it would teach the guard hum
_QUIETEST = 0.4  # of the least spread in training. Below that, a signal is not in counts.


def pretrain(
    output: PathLike, *, source: PathLike | None = None, data_dir: PathLike | None = None
) -> Path:
    """Trains the pretrained model again, on every person of the data set `myo_pool`.

    Args:
        output: A new model file, whose name ends in `.emgjax`.
        source: A folder with the Myo readings and SS-STM. Not needed once they are prepared.
        data_dir: Where prepared data sets are kept.

    Returns:
        The path of the output.
    """
    if not file.is_named(output):
        raise InputError(f"{output} cannot name a model file. End it in {file.SUFFIX}.")
    target, config = saving.free_output(output), myo.get_config()
    if source:
        files.require_outside(target, source, "--output")
    dataset = Dataset(prepare_offline(config.task.dataset, source=source, data_dir=data_dir))
    return fit(config, dataset, dataset.trials).save(target)


def fit(config: ConfigDict, dataset: Dataset, trials: Sequence[TrialInfo]) -> Model:
    """Returns the model that these trials give, and keeps all stages in memory."""
    runtime.configure()
    numbers, setup = tuple(sorted(dataset.setup.gestures)), dataset.setup
    loader, fold = make_loader(config, dataset, numbers), Fold("everyone", tuple(trials), (), ())
    cohort = Cohort.of([fold], config, folds=[fold], loader=loader, workdir=None)
    layout, (run,), turns = loader.layout, cohort.runs, closed_form.permutations("", loader.layout)

    sessions = pretraining.aligned_sessions(cohort.labelled_trials(run), len(numbers), REST, turns)
    wearers = known(pretraining.wearers(sessions, config.model, layout, turns.orders))
    weights = cohort.fit("pretraining", pretraining.training, config, wearers=wearers).load(run)
    weights["stats"] |= placed.turns(turns.orders, _prior(config.turns, len(turns.orders)))
    architecture = {**config.model.to_dict(), placed.TURNING: True}
    network = FittedNetwork.of(architecture, layout, loader.scaler(fold), weights)
    aligned = [trial for session in sessions for trial in session]
    grid = grid_of(config, loader)
    return Model(
        gestures=tuple(setup.gestures[number] for number in numbers),
        rate_hz=setup.rate_hz,
        unit=setup.unit,
        channels=setup.channels,
        network=closed_form.with_memory_of(network, aligned, turns, own=False),
        statistics=_statistics(grid, aligned, _limits(grid, dataset, trials)),
        inverse_temperature=config.inverse_temperature,
        reading={"rate_hz": setup.rate_hz},
        numbers=numbers,
        aliases=myo.ALIASES,
        identity=Identity("myo", seed=run.seed, fold=fold.name),
        settings=config.to_dict(),
        prefers_closed_form=True,
        learned=tuple(sorted({dataset.digests[trial.record] for trial in trials})),
        knows_all_learned=True,
    )


def _prior(chances: ConfigDict, count: int) -> np.ndarray:
    first = [chances.usual, chances.next, chances.next]
    return np.array([*first, *[(1 - sum(first)) / (count - 3)] * (count - 3)])


def _statistics(
    grid: Grid, trials: Sequence[LabelledTrial], limits: guard.Limits
) -> SignalStatistics:
    windows = [trial.windows(_MEASURED) for trial in trials]
    labels = np.repeat([trial.label for trial in trials], [*map(len, windows)])
    levels = strength.levels(np.concatenate(windows), grid.chain)
    patterns = strength.patterns(levels, labels, labels.max() + 1)
    return SignalStatistics(limits, patterns, strength.quiet(levels, labels))


def _limits(grid: Grid, dataset: Dataset, trials: Sequence[TrialInfo]) -> guard.Limits:
    """Returns limits that all channels share, from the sessions without mains hum."""
    width, sessions = grid.raw_width, []
    for _, own in itertools.groupby(sorted(trials), lambda trial: trial[:2]):
        raw = np.concatenate([dataset.emg(trial)[-_MEASURED * width :] for trial in own])
        found = guard.traits(raw[len(raw) % width :].reshape(-1, width, raw.shape[1]), grid)
        if np.mean(found.mains > 0) < _HUMMING:
            sessions.append(guard.Traits(*(one.reshape(-1, 1) for one in found)))
    least = np.percentile(np.concatenate([one.spread for one in sessions]), 1)
    limits = guard.limits(sessions, grid)._replace(quietest=np.full(1, _QUIETEST * least, "f4"))
    return guard.Limits(*(np.repeat(one, dataset.setup.channels) for one in limits))
