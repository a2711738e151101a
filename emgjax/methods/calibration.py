"""Maps a `Model` and a few labelled trials to a new `Model`, in the way of its method."""

import dataclasses
from collections.abc import Sequence

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.data.host_windows import LabelledTrial
from emgjax.engine.cohort import Cohort, known
from emgjax.methods import METHODS
from emgjax.model import closed_form, turning
from emgjax.model.model import Model
from emgjax.model.network import FittedNetwork


def is_closed_form(model: Model) -> bool:
    """Returns whether the model calibrates from its memory, even if every gesture has a trial."""
    return model.prefers_closed_form or model.network.is_adapted


def in_closed_form(model: Model, trials: Sequence[LabelledTrial]) -> Model:
    """Calibrates a model that has a memory. Some gestures may lack a trial."""
    network, are_few = model.network, len({t.label for t in trials}) <= turning.MOST_PROTOTYPES
    if network.turns is not None and are_few and not network.is_adapted:
        return turning.with_prototypes(model, trials)
    network, found = closed_form.labelled(network, trials)
    if found.permutation:
        console.say(f"Note: {found.memory.permutations.describe(found.permutation)}.")
    model = model.with_network(network)
    return model if network.turns is None else turning.with_strengths(model, trials)


def by_its_method(
    model: Model, cohort: Cohort, trials: Sequence[LabelledTrial], geometry: str | None = None
) -> Model:
    """Calibrates on a cohort of one run. Its `trials`, of every gesture, make the new memory."""
    old, config, (run,) = model.network, model.config, cohort.runs
    ways = closed_form.permutations(
        geometry or config.adaptation.geometry, old.layout, cohort.grids
    )
    start = known(old.with_memory(None).result)
    parts = {name: known(part) for name, part in model.parts.items()}
    variant = model.identity.variant.partition("[")[0].removesuffix("_adabn")
    calibrate = METHODS.find(config.method).calibrate
    fitted = calibrate(variant, cohort, config, dict(old.architecture), start, parts)
    if not fitted.has(run):
        raise InputError("The calibration diverged. Check that the new trials have the old unit.")
    network = FittedNetwork.of(old.architecture, old.layout, old.scaler, fitted.load(run))
    if closed_form.can_adapt(network):
        network = closed_form.with_memory_of(network, trials, ways, own=True)
    return dataclasses.replace(model, network=network)
