"""A workdir's classifier with its memory, and the workdir that adapting it makes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax.data.performed import performed
from emgjax.engine import storage
from emgjax.engine.checkpoints import Checkpoints
from emgjax.experiment import profiles, sharpness
from emgjax.experiment.workdir import Workdir
from emgjax.methods import adapting
from emgjax.methods.adaptable import MEMORY, Adaptable
from emgjax.methods.trained import Entry
from emgjax.model.adaptation.memory import Memory
from emgjax.model.adaptation.sessions import Adapted
from emgjax.model.model import Model, PathLike

NEXT_DAY = "_next_day"  # after the name of a variant


def adaptable(model: Model) -> Adaptable:
    return Adaptable(model.entry["model"], model.layout, model.result, model.scaler)


def recalled(model: Model, geometry: str | None, data_dir: PathLike | None = None) -> Adaptable:
    """It says what it assumes of the electrodes."""
    path = model.entry.get(MEMORY) or model.entry["parts"].get(MEMORY)
    blank = adaptable(model)
    if stored := model.result.get(MEMORY) or (path and model.folder.result(path)):
        memory = Memory.of(stored)
    else:
        memory = Memory.of(_from_its_trials(model, blank, geometry, data_dir).weights[MEMORY])
    if geometry:
        memory = memory._replace(**adapting.placements(geometry, model.layout, ())._asdict())
    elif len(memory.orders) == 1 and not model.config.adaptation.geometry:
        console.say(
            "Note: the electrodes are taken to lie about as in training. If they form a ring or a "
            "grid that may have moved, give --geometry=ring, or the like of --geometry=grid:16x4."
        )
    return blank.with_memory(memory.arrays())


def _from_its_trials(
    model: Model, blank: Adaptable, geometry: str | None, data_dir: PathLike | None
) -> Adaptable:
    folder, config = model.folder, model.config
    if folder.without_trials:
        raise InputError(
            f"{folder.path} holds {folder.without_trials}, and no memory of its trials. Start "
            "from the workdir of an experiment, or calibrate with labelled trials of every gesture."
        )
    loader, fold = folder.loader(data_dir), folder.read("split.json")["folds"][model.entry["fold"]]
    own = [name for one in fold["targets"] if _is_chosen(one, model) for name in one["calibration"]]
    trials = loader.learned(loader.dataset.by_id[name] for name in own or fold["train"])
    is_own = bool(own) or config.protocol.across != "subjects"
    declared = geometry or config.adaptation.geometry
    ways = adapting.placements(declared, model.layout, loader.setup.grids)
    return blank.remembering(performed(loader, trials, config.task.step_ms), ways, is_own)


def _is_chosen(target: dict[str, Any], model: Model) -> bool:
    return all(target[key] == model.chosen[key] for key in ("subject", "session", "shots"))


def verdict(found: Adapted) -> str:
    """What came of unlabelled use."""
    classes = len(found.memory.known)
    if found.head:
        return (
            f"Adapted to {found.gestures:.0f} of the {classes} gestures, and {found.sureness:.0%} "
            f"sure of which is which: {found.memory.placements.describe(found.placement)}."
        )
    return f"The model stays as it was, since {found.objection}."


def findings(found: Adapted) -> dict[str, Any]:
    return {
        "adapted": found.head is not None,
        "gestures": round(found.gestures),
        "sureness": found.sureness,
        "placement": found.memory.placements.describe(found.placement),
    }


def free_output(workdir: PathLike, output: PathLike) -> Path:
    target = files.locate(output)
    if files.is_taken(target):
        raise InputError(f"{target} is taken, and stays as it is. Name a new --output.")
    if files.resolved(target).is_relative_to(files.resolved(Workdir(workdir).path)):
        raise InputError(f"{target} is inside the workdir. Name an --output outside it.")
    return target


class Successor:
    """A workdir with one calibrated model, while it is being written."""

    def __init__(self, model: Model, folder: Workdir, shots: int) -> None:
        self._model, self.folder = model, folder
        target = [model.chosen["subject"], model.chosen["session"] + 1, shots]
        kept = {k: v for k, v in model.entry.items() if k not in ("profile", MEMORY)}
        variant = model.entry["variant"].replace(NEXT_DAY, "")
        self.entry: Entry = kept | {"variant": variant, "targets": [target], "seconds": 0.0}
        self._others: list[Entry] = []

    def stored(self, stage: str, result: dict[str, Any]) -> str:
        checkpoints = Checkpoints(self.folder.path / "checkpoints" / stage / self.entry["fold"])
        checkpoints.save_outcome(result, history={})
        return checkpoints.final.relative_to(self.folder.path).as_posix()

    def take(self, adapted: Adaptable) -> None:
        self.entry |= {"model": adapted.model, "weights": self.stored("adapted", adapted.weights)}

    def keep_the_profile(self) -> None:
        model, order = self._model, adaptable(self._model).order
        self.entry["profile"] = {"name": self.entry["fold"], "order": order.tolist()}
        model.profile.save(profiles.path_of(self.folder, self.entry))

    def add_the_next_day(self, today: Adaptable) -> None:
        """The same memory, with the head that suits a day of which nothing is known yet."""
        name, bracket, setting = self.entry["variant"].partition("[")
        own = {
            "name": profiles.path_of(self.folder, self.entry).stem,
            "order": today.order.tolist(),
        }
        weights = self.stored("next_day", today.for_another_day().weights)
        changes = {"variant": f"{name}{NEXT_DAY}{bracket}{setting}", "weights": weights}
        self._others.append({"profile": own} | self.entry | changes)

    def finish(self, used: dict[str, Any]) -> None:
        old, new = self._model.folder, self.folder
        for path in (self.entry["scaler"], *self.entry["parts"].values()):
            files.copy_folder(old.path / path, new.path / path, storage.LAST_FILE)
        sharpness.hand_on(old, new, self._model.entry)
        new.write("config.json", {**old.read("config.json"), "calibration": used})
        new.write("split.json", self._model.split)
        models = [self.entry, *self._others]
        manifest = {"models": models, "learners": [], "generators": [], "diverged": []}
        new.write("models.json", old.read("models.json") | manifest)


@contextmanager
def successor(model: Model, target: Path, shots: int) -> Iterator[Successor]:
    """It appears whole or not at all."""
    with files.scratch(target) as here:
        yield (staged := Successor(model, Workdir(here / "workdir"), shots))
        files.publish(staged.folder.path, target, "models.json")


def save_unlabelled(
    model: Model, before: Adaptable, found: Adapted, target: Path, used: dict[str, Any]
) -> None:
    with successor(model, target, shots=0) as new:
        new.take(today := before.after(found) if found.head else before)
        new.keep_the_profile()
        if found.head or len(found.memory.wearers) > 1:
            new.add_the_next_day(today)
        new.finish(used | {"unlabelled": findings(found)})
