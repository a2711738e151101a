"""The stages that adapt any method's classifier in closed form, with labels or without."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.data.performed import joined
from emgjax.data.records.trial import Grid
from emgjax.engine.cohort import Cohort, Fitted, Given
from emgjax.engine.runs import Run, resolve
from emgjax.methods import adabn
from emgjax.methods.adaptable import MEMORY, Adaptable
from emgjax.methods.arm import Arm
from emgjax.model.adaptation import geometry
from emgjax.nn import backbones

_KEPT_CHAINS = 8


def placements(declared: str, layout: Layout, grids: Sequence[Grid]) -> geometry.Placements:
    """What the user declares wins over the data set's own geometry."""
    if declared:
        return geometry.declared(declared, layout.electrodes)
    rings = tuple(ring for ring in layout.rings if max(ring) < layout.electrodes)
    return geometry.placements(layout.electrodes, rings, grids)


def memory(variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given) -> Fitted:
    ways = placements(config.adaptation.geometry, cohort.layout, cohort.grids)

    def solve(run: Run, start: dict[str, Any]) -> dict[str, Any]:
        trials = cohort.performed(run)
        people = {trial.subject for trial in trials}
        own = len(people) == 1 and config.protocol.across != "subjects"
        return _adaptable(cohort, run, model, start).remembering(trials, ways, own).weights[MEMORY]

    return cohort.solve(f"{variant}_memory", solve, start=start)


def labelled(variant: str, cohort: Cohort, model: Any, start: Given, known: Given) -> Fitted:
    """`known` is the memory, unless `start` has one."""

    def learn(before: Adaptable, run: Run, session: int) -> Adaptable:
        return before.labelled([t for t in cohort.performed(run) if t.session == session])[0]

    return _in_order(f"{variant}_calibration", cohort, model, learn, start, known)


def unlabelled_arms(cohort: Cohort, config: ConfigDict, arms: Sequence[Arm]) -> list[Arm]:
    """The main classifier after its calibration trials without their labels, and the baseline."""
    calibrating = cohort.calibration()
    if not (config.adaptation.unlabelled and calibrating.runs and cohort.layout.samples):
        return []
    usable = (a for a in arms if a.weights.runs and not (a.adaptation or a.takes_imu))
    if not (arm := next((a for a in usable if not a.weights.runs[0].target), None)):
        raise InputError(
            "adaptation.unlabelled needs a classifier that is trained without calibration trials. "
            "Add such an arm, or turn that setting off."
        )

    def learn(before: Adaptable, run: Run, session: int) -> Adaptable:
        trials = [trial for trial in run.trials if trial.session == session]
        step_ms = cohort.validation_step_ms
        return before.unlabelled([joined(cohort.loader, trials, step_ms, run.seed)], step_ms)[0]

    known = arm.parts.get(MEMORY) or memory(arm.variant, cohort, config, arm.model, arm.weights)
    name = f"{arm.variant}_unlabelled"
    adapted = _in_order(name, calibrating, arm.model, learn, arm.weights, known)
    own = Arm(name, ConfigDict(backbones.with_placement(arm.model)), adapted, unlabelled=True)
    return [own, *adabn.arms(calibrating, arm)]


def _adaptable(cohort: Cohort, run: Run, model: Any, weights: dict[str, Any]) -> Adaptable:
    section = resolve(ConfigDict(model), run.setting).to_dict()
    return Adaptable(section, cohort.layout, weights, cohort.scaler(run))


def _in_order(
    name: str,
    cohort: Cohort,
    model: Any,
    learn: Callable[[Adaptable, Run, int], Adaptable],
    start: Given,
    known: Given,
) -> Fitted:
    """A run that is tested on a later day than it learns from goes on from the run before it."""
    chains: dict[Any, tuple[list[int], Adaptable]] = {}

    def solve(run: Run, start: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
        sessions = sorted({trial.session for trial in run.trials}) or [0]
        is_later = run.target and run.target.test and run.target.session not in sessions
        key = (*itertools.islice(run.lineage(), 1, None), run.target and run.target.shots)
        done, now = chains.get(key, ([], None))
        if not (is_later and now and done == sessions[: len(done)]):
            done, now = [], _adaptable(cohort, run, model, {MEMORY: known} | start)
        for session in sessions[len(done) :]:
            now = learn(now, run, session)
        if not is_later:
            return now.weights
        if len(chains) > _KEPT_CHAINS:
            chains.clear()
        chains[key] = sessions, now
        return now.for_another_day().weights

    return cohort.solve(name, solve, start=start, known=known)
