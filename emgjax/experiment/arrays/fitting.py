"""Fits, calibrates and applies a `Model` on separate windows of [window, time, channel]."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from ml_collections import ConfigDict

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax._base.limits import NO_UNIT
from emgjax.configs.leaves import leaves
from emgjax.data.examples import Layout
from emgjax.data.host_windows import LabelledTrial
from emgjax.experiment import provenance
from emgjax.experiment.arrays import windows
from emgjax.experiment.arrays.cohort import ArrayCohort
from emgjax.methods import METHODS, calibration
from emgjax.model import closed_form
from emgjax.model.adaptation.session_statistics import SessionStatistics
from emgjax.model.framing import Grid
from emgjax.model.model import Identity, Model, needed_parts, verdict
from emgjax.model.network import BATCH, MEMORY, FittedNetwork
from emgjax.model.statistics import SignalStatistics, WindowStatistics
from emgjax.signal import running
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.scaling import Scaler, fit_scaler
from emgjax.signal.windows import to_samples

_MEASURED = 200  # windows of each class, for the signal statistics
_BLOCK = 2048  # windows that are preprocessed at once


def fit(
    config: ConfigDict,
    rate_hz: float,
    classes: Sequence[Any],
    x: np.ndarray,
    labels: np.ndarray,
    groups: np.ndarray,
    verbose: bool,
) -> Model:
    """Returns the method's main model. `labels` are places in `classes`, or rows of values."""
    chain, regresses = Preprocessing(**config.preprocess), labels.ndim > 1
    if regresses and config.regression.memory_ms:
        raise InputError("regression.memory_ms needs whole recordings. Use `emgjax.train`.")
    if not all(1 <= number <= x.shape[2] for number in chain.electrodes):
        raise InputError(f"preprocess.electrodes must be from 1 to {x.shape[2]}, as in X.")
    y, held_out = windows.preprocessed(chain, x, rate_hz), np.zeros(len(x), bool)
    if any(value for key, value in leaves(config) if key.endswith(".patience")):
        held_out = windows.held_out(labels, groups)
    sizes = y.shape[1], y.shape[2], len(classes), chain.output_rate_hz(rate_hz)
    layout = Layout(*sizes, views=chain.views, regresses=regresses)
    scaler = fit_scaler([y[~held_out].reshape(-1, y.shape[2])], chain.scaling)
    cohort = _cohort(config, layout, scaler.apply(y), labels, groups, held_out, verbose)
    arms = METHODS.find(config.method).train(cohort, config)
    if not (arm := next((arm for arm in arms if arm.weights.runs and not arm.adaptation), None)):
        raise InputError("These arms train no classifier without calibration. Choose others.")

    (run,) = cohort.runs
    network = FittedNetwork.of(arm.model.to_dict(), layout, scaler, arm.weights.load(run))
    parts = {name: part.load(run) for name, part in arm.parts.items()}
    if memory := parts.pop(MEMORY, None):
        network = network.with_memory(SessionStatistics.of(memory))
    elif closed_form.can_adapt(network):
        ways = closed_form.permutations(config.adaptation.geometry, layout)
        network = closed_form.with_memory_of(network, _trials(cohort, scaler), ways, own=True)
    names, targets = ((), tuple(classes)) if regresses else (tuple(map(str, classes)), ())
    fit_in_json = not regresses and all(type(one) in (bool, int, float, str) for one in classes)
    return Model(
        gestures=names,
        targets=targets,
        rate_hz=rate_hz,
        unit=NO_UNIT,
        channels=x.shape[2],
        network=network,
        statistics=_statistics(Grid(chain, rate_hz, layout.samples, 1), x, labels),
        numbers=tuple(range(1, len(names) + 1)),
        aliases=names,
        labels=tuple(classes) if fit_in_json else (),
        identity=Identity(arm.variant, seed=run.seed),
        settings=config.to_dict(),
        parts=needed_parts(parts),
        plugins=tuple(provenance.plugins_in(config)),
        prefers_closed_form=bool(memory),
    )


def calibrated(
    model: Model, x: np.ndarray, labels: np.ndarray, groups: np.ndarray, verbose: bool
) -> Model:
    """Returns the model after labelled windows of all or some of its classes."""
    network, none = model.network, np.zeros(len(x), bool)
    scaled = network.scaler.apply(_preprocessed(model, x))
    cohort = _cohort(model.config, network.layout, scaled, labels, groups, none, verbose)
    trials, classes = _trials(cohort, network.scaler), len(model.gestures) or 1
    is_complete = len(set(windows.labels_in(labels))) == classes
    if calibration.is_closed_form(model):
        new = calibration.in_closed_form(model, trials)
    else:
        new = calibration.by_its_method(model, cohort, trials)
    if is_complete:
        own = _statistics(model.grid, x, labels)._replace(background=new.statistics.background)
        new = dataclasses.replace(new, statistics=own)
    return new.in_new_session(max(len(trials) // classes, 1), {})


def adapted(model: Model, x: np.ndarray, groups: np.ndarray) -> Model:
    """Returns the model after unlabelled windows in the order of time. A new group is a break."""
    closed_form.require_adaptable(model.network)
    if not model.network.memory:
        raise InputError("The model has no memory of its trials. Calibrate it with labels first.")
    stretches = np.split(x, np.flatnonzero(np.diff(groups)) + 1)
    recordings = ([_preprocessed(model, block) for block in _blocks(one)] for one in stretches)
    step_ms = 1000 * _step_between(x) / model.rate_hz
    found = closed_form.unlabelled(model.network, recordings, step_ms)
    console.say(verdict(found))
    return model.after_unlabelled(found, {})


def outputs(model: Model, x: np.ndarray) -> np.ndarray:
    """Returns probabilities or values, from one program for any batch.

    A classifier has a quicker one for a single window. It rounds otherwise, which values show.
    """
    logits, size = model.network.batched("logits"), BATCH if len(x) > 1 or model.targets else 1
    found = np.concatenate([logits(_preprocessed(model, block), size) for block in _blocks(x)])
    return found if model.targets else scipy.special.softmax(found, axis=1)


def samples_of(model: Model) -> int:
    """Returns the length of the raw windows that the model takes."""
    return max(to_samples(model.window_ms, model.rate_hz), model.grid.raw_width)


def _step_between(x: np.ndarray) -> int:
    """Returns the samples from one window to the next, by their overlap. Without one, a window."""
    first, second = x[:-1][:_MEASURED], x[1:][:_MEASURED]
    for step in range(1, x.shape[1]):
        if 2 * (first[:, step:] == second[:, :-step]).all((1, 2)).sum() > len(first):
            return step
    return x.shape[1]


def _blocks(x: np.ndarray) -> list[np.ndarray]:
    return np.split(x, range(_BLOCK, len(x), _BLOCK))


def _preprocessed(model: Model, x: np.ndarray) -> np.ndarray:
    y = windows.preprocessed(model.preprocessing, x, model.rate_hz)[:, -model.grid.width :]
    return running.of_signal(y, model.memory_ms, model.network.layout.rate_hz)


def _statistics(grid: Grid, x: np.ndarray, labels: np.ndarray) -> SignalStatistics:
    labels = windows.labels_in(labels)

    def of(rows: np.ndarray) -> WindowStatistics:
        some = rows[:: max(len(rows) // _MEASURED, 1)]
        preprocessed = windows.preprocessed(grid.chain, x[some], grid.rate_hz)
        return WindowStatistics.of(x[some], preprocessed, labels[some], grid)

    each = [of(np.flatnonzero(labels == label)) for label in np.unique(labels)]
    return SignalStatistics.of(each, grid, len(each))


def _trials(cohort: ArrayCohort, scaler: Scaler) -> list[LabelledTrial]:
    """Returns the cohort's trials with their scaling undone, as a fitted network takes them."""

    def unscaled(trial: LabelledTrial, most: int) -> np.ndarray:
        return scaler.undo(trial.windows(most))

    trials = cohort.labelled_trials(cohort.runs[0])
    return [trial._replace(windows=functools.partial(unscaled, trial)) for trial in trials]


def _cohort(
    config: ConfigDict,
    layout: Layout,
    x: np.ndarray,
    labels: np.ndarray,
    groups: np.ndarray,
    held_out: np.ndarray,
    verbose: bool,
) -> ArrayCohort:
    sizes = layout.classes, windows.capacity_for(len(x))
    examples = tuple(
        windows.examples_of(x[rows], labels[rows], groups[rows], *sizes) if rows.any() else None
        for rows in (~held_out, held_out)
    )
    identity = repr([pair for pair in leaves(config) if pair[0] != "seeds"])
    fields = {"examples": examples, "own_layout": layout, "identity": identity, "verbose": verbose}
    return ArrayCohort.on(config, config.seeds[0], **fields)
