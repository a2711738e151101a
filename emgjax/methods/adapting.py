"""The stages that adapt any method's classifier in closed form, with labels or without."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from ml_collections import ConfigDict

from emgjax._base import backend, precision
from emgjax._base.errors import InputError
from emgjax.data.host_windows import unlabelled_windows
from emgjax.engine.cohort import Cohort, Fitted, Given
from emgjax.engine.runs import Run, resolve
from emgjax.methods.arm import Arm
from emgjax.model import closed_form
from emgjax.model.network import MEMORY, FittedNetwork
from emgjax.nn import backbones, placed
from emgjax.nn.log_power import LogPower
from emgjax.nn.network import ClassifierNetwork, Weights
from emgjax.signal.scaling import standardiser

_KEPT_CHAINS = 8
_BATCHES, _BATCH = 48, 64  # after which a moving average has forgotten the training's statistics


def memory(variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given) -> Fitted:
    """Computes the session statistics of each run's training trials."""
    ways = closed_form.permutations(config.adaptation.geometry, cohort.layout, cohort.grids)

    def solve(run: Run, start: dict[str, Any]) -> dict[str, Any]:
        trials = cohort.labelled_trials(run)
        people = {trial.subject for trial in trials}
        own = len(people) == 1 and config.protocol.across != "subjects"
        network = _network(cohort, run, model, start)
        return closed_form.with_memory_of(network, trials, ways, own).result[MEMORY]

    return cohort.solve(f"{variant}_memory", solve, start=start)


def labelled(variant: str, cohort: Cohort, model: Any, start: Given, known: Given) -> Fitted:
    """Adapts each run to its calibration trials. `known` is the memory, unless `start` has one."""

    def learn(before: FittedNetwork, run: Run, session: int) -> FittedNetwork:
        trials = [trial for trial in cohort.labelled_trials(run) if trial.session == session]
        return closed_form.labelled(before, trials)[0]

    return _in_order(f"{variant}_calibration", cohort, model, learn, start, known)


def unlabelled_arms(cohort: Cohort, config: ConfigDict, arms: Sequence[Arm]) -> list[Arm]:
    """Returns the main classifier adapted without labels, and the baseline for that."""
    calibrating = cohort.calibration()
    if not (config.adaptation.unlabelled and calibrating.runs and cohort.layout.samples):
        return []
    usable = (a for a in arms if a.weights.runs and not (a.adaptation or a.takes_imu))
    if not (arm := next((a for a in usable if not a.weights.runs[0].target), None)):
        raise InputError(
            "adaptation.unlabelled needs a classifier that is trained without calibration trials. "
            "Add such an arm, or turn that setting off."
        )

    def learn(before: FittedNetwork, run: Run, session: int) -> FittedNetwork:
        trials = [trial for trial in run.trials if trial.session == session]
        step_ms = cohort.validation_step_ms
        use = unlabelled_windows(cohort.loader, trials, step_ms, run.seed)
        return closed_form.applied(before, closed_form.unlabelled(before, [use], step_ms))

    known = arm.parts.get(MEMORY) or memory(arm.variant, cohort, config, arm.model, arm.weights)
    name = f"{arm.variant}_unlabelled"
    adapted = _in_order(name, calibrating, arm.model, learn, arm.weights, known)
    own = Arm(name, ConfigDict(placed.with_placement(arm.model)), adapted, unlabelled=True)
    return [own, *_adabn(calibrating, arm)]


def _network(cohort: Cohort, run: Run, model: Any, weights: dict[str, Any]) -> FittedNetwork:
    section = resolve(ConfigDict(model), run.setting).to_dict()
    return FittedNetwork.of(section, cohort.layout, cohort.scaler(run), weights)


def _in_order(
    name: str,
    cohort: Cohort,
    model: Any,
    learn: Callable[[FittedNetwork, Run, int], FittedNetwork],
    start: Given,
    known: Given,
) -> Fitted:
    """Learns session by session. A run that is tested on a later day continues the run before."""
    chains: dict[Any, tuple[list[int], FittedNetwork]] = {}

    def solve(run: Run, start: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
        sessions = sorted({trial.session for trial in run.trials}) or [0]
        is_later = run.target and run.target.test and run.target.session not in sessions
        key = (*itertools.islice(run.lineage(), 1, None), run.target and run.target.shots)
        done, now = chains.get(key, ([], None))
        if not (is_later and now and done == sessions[: len(done)]):
            done, now = [], _network(cohort, run, model, {MEMORY: known} | start)
        for session in sessions[len(done) :]:
            now = learn(now, run, session)
        if not is_later:
            return now.result
        if len(chains) > _KEPT_CHAINS:
            chains.clear()
        chains[key] = sessions, now
        return closed_form.for_another_day(now).result

    return cohort.solve(name, solve, start=start, known=known)


def _adabn(calibrating: Cohort, arm: Arm) -> list[Arm]:
    """Returns the usual baseline, AdaBN (Li et al., 2018), if the network keeps statistics."""
    section = resolve(ConfigDict(arm.model), arm.weights.runs[0].setting)
    network = backbones.classifier(dict(section) | {"dropout": 0.0}, calibrating.layout)
    module = nnx.eval_shape(lambda: network.bind(network.init(jax.random.key(0))))
    if isinstance(module, LogPower):
        estimate = _feature_statistics
    elif any(isinstance(layer, nnx.BatchNorm) for _, layer in nnx.iter_graph(module)):
        estimate = _batch_statistics
    else:
        return []
    statistics = backend.jit(precision.full()(functools.partial(estimate, network)))

    def solve(run: Run, start: dict[str, Any]) -> dict[str, Any]:
        step_ms = calibrating.validation_step_ms
        x = np.concatenate(
            list(unlabelled_windows(calibrating.loader, run.trials, step_ms, run.seed))
        )
        rows = np.resize(np.random.default_rng(run.seed).permutation(len(x)), (_BATCHES, _BATCH))
        stats = statistics(network.own(start), calibrating.scaler(run).apply(x[rows]))
        return start | {"stats": start["stats"] | jax.device_get(stats)}

    name = f"{arm.variant}_adabn"
    fitted = calibrating.solve(name, solve, start=arm.weights)
    # The session statistics describe the features before this change.
    parts = {key: part for key, part in arm.parts.items() if key != MEMORY}
    return [Arm(name, arm.model, fitted, parts=parts, unlabelled=True)]


def _batch_statistics(network: ClassifierNetwork, weights: Weights, batches: jax.Array) -> Any:
    def one(stats: Any, x: jax.Array) -> tuple[Any, None]:
        mask, seeds = jnp.ones(x.shape[:2], bool), jnp.zeros(len(x), jnp.uint32)
        return network.forward(weights | {"stats": stats}, x, mask, seeds)[1], None

    return jax.lax.scan(one, weights["stats"], batches)[0]


def _feature_statistics(network: ClassifierNetwork, weights: Weights, batches: jax.Array) -> Any:
    """Returns a new centre and spread for the features of `LogPower`, which has no BatchNorm."""
    features = jnp.concatenate(jax.lax.map(lambda x: network.adapted(weights, x), batches))
    old, new = weights["stats"], standardiser(features, jnp.ones(len(features), bool))
    centre = old["centre"] + old["spread"] * new["centre"]
    return {"centre": centre, "spread": old["spread"] * new["spread"]}
