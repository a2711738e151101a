"""models.json: enough to rebuild every classifier and generator without the method's stages."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from emgjax._base.errors import InputError
from emgjax.data.loader import Loader
from emgjax.engine import storage
from emgjax.engine.cohort import Fitted
from emgjax.engine.runs import Run, resolve
from emgjax.experiment.workdir import Workdir
from emgjax.methods.arm import Arm

_SOURCE = ("rate_hz", "channels", "channel_names", "unit")


def manifest(folder: Workdir, loader: Loader, arms: Sequence[Arm]) -> dict[str, Any]:
    models = classifiers(folder, arms)
    diverged = [
        f"{path.parent.parent.name} of {path.parent.name}"
        for path in storage.find(folder.path / "checkpoints", "*/*/diverged")
    ]
    if not models and not diverged:
        raise InputError(
            "These arms train no classifier that this task tests. Add to --config.arms, or choose "
            "a task with calibration trials."
        )
    if not models:
        raise InputError(
            f"Every run diverged: {', '.join(diverged)}. Lower the learning rate, or check the "
            "scaling, in another workdir."
        )
    return {
        "signal": {**dataclasses.asdict(loader.layout), "unit": loader.dataset.setup.unit},
        "source": {key: getattr(loader.dataset.setup, key) for key in _SOURCE},
        "gestures": [loader.setup.gestures[one] for one in loader.gestures if not loader.targets],
        "targets": loader.target_names,
        "class_numbers": loader.setup.class_numbers,
        "diverged": diverged,
        "models": models,
        "learners": [entry for arm in arms if arm.adaptation for entry in _learners(folder, arm)],
        "generators": [generator for arm in arms for generator in _generators(folder, arm)],
    }


def classifiers(folder: Workdir, arms: Sequence[Arm]) -> list[dict[str, Any]]:
    return [model for arm in arms if not arm.adaptation for model in _models(folder, arm)]


def _models(folder: Workdir, arm: Arm) -> Iterator[dict[str, Any]]:
    for run in arm.weights.runs:
        if run.fold and arm.weights.has(run):
            targets = [run.target] if run.target else [t for t in run.fold.targets if not t.shots]
            yield {
                **_identity(arm, run),
                "targets": [target.key for target in targets],
                "model": resolve(arm.model, run.setting).to_dict(),
                "weights": _path(folder, arm.weights, run),
                "parts": {
                    name: _path(folder, part, run)
                    for name, part in arm.parts.items()
                    if part.has(run)
                },
                "takes_imu": arm.takes_imu,
                "seconds": arm.weights.seconds(run),
                "training_cost": arm.training_cost,
                **({"profile": {"name": run.fold.name, "order": []}} if arm.unlabelled else {}),
            }


def _learners(folder: Workdir, arm: Arm) -> Iterator[dict[str, Any]]:
    for run in arm.weights.runs:
        if arm.weights.has(run):
            yield {
                **_identity(arm, run),
                "adaptation": arm.adaptation,
                "weights": _path(folder, arm.weights, run),
            }


def _generators(folder: Workdir, arm: Arm) -> Iterator[dict[str, Any]]:
    if not (made := arm.synthesis):
        return
    stages = {"windows": made.compared.windows} if made.compared else made.parts
    for run in arm.weights.runs:
        if not all(stage.has(run) for stage in stages.values()):
            continue
        entry = {**_identity(arm, run), "recipe": made.recipe}
        if compared := made.compared:
            entry["windows"] = _path(folder, compared.windows, run)
            entry["encoder_model"] = resolve(compared.encoder_model, run.setting).to_dict()
            entry["encoder"] = _path(folder, compared.encoder, run)
        yield entry | {"parts": {n: _path(folder, part, run) for n, part in made.parts.items()}}


def _identity(arm: Arm, run: Run) -> dict[str, Any]:
    assert run.fold
    return {
        "variant": f"{arm.variant}[{run.setting_name}]" if run.setting else arm.variant,
        "fold": run.fold.name,
        "subject": run.fold.subjects[0],
        **({"trained_on": run.fold.trained_on} if run.fold.trained_on else {}),
        "seed": run.seed,
        "setting": dict(run.setting),
        "scaler": f"checkpoints/scaler/{run.fold.name}",
    }


def _path(folder: Workdir, fitted: Fitted, run: Run) -> str:
    return fitted.checkpoints(run).final.relative_to(folder.path).as_posix()
