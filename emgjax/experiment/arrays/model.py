"""A method's main classifier, fitted on windows of [window, time, channel] in memory."""

import dataclasses
import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from emgjax._base import backend, files
from emgjax._base.errors import InputError
from emgjax._base.limits import NO_UNIT
from emgjax.configs.leaves import leaves
from emgjax.data.examples import Layout
from emgjax.data.records.dataset import digest
from emgjax.engine import storage
from emgjax.engine.checkpoints import Checkpoints
from emgjax.experiment import profiles
from emgjax.experiment.arrays import windows
from emgjax.experiment.arrays.cohort import FOLD, ArrayCohort, known, plugged_in
from emgjax.experiment.workdir import Workdir, description
from emgjax.methods import METHODS
from emgjax.methods.adaptable import MEMORY
from emgjax.model.framing import Grid
from emgjax.model.profile import Profile, Sample
from emgjax.nn import backbones, placed
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.scaling import Scaler, fit_scaler

_BATCH = 64
_PROFILED = 200  # windows of each class


@dataclasses.dataclass(frozen=True)
class ArrayModel:
    """It holds no window, and pickles."""

    config: ConfigDict
    rate_hz: float  # of the windows as they are given, like the next two
    samples: int
    channels: int
    layout: Layout
    scaler: Scaler
    fingerprint: str
    variant: str = ""
    model: dict[str, Any] = dataclasses.field(default_factory=dict)
    weights: dict[str, Any] = dataclasses.field(default_factory=dict)
    parts: dict[str, Any] = dataclasses.field(default_factory=dict)
    profile: Profile | None = None

    @classmethod
    def fit(
        cls,
        config: ConfigDict,
        rate_hz: float,
        x: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray,
        verbose: bool,
    ) -> "ArrayModel":
        chain = Preprocessing(**config.preprocess)
        if not all(1 <= number <= x.shape[2] for number in chain.electrodes):
            raise InputError(f"preprocess.electrodes must be from 1 to {x.shape[2]}, as in X.")
        y, held_out = windows.preprocessed(chain, x, rate_hz), np.zeros(len(x), bool)
        if any(value for key, value in leaves(config) if key.endswith(".patience")):
            held_out = windows.held_out(labels, groups)
        sizes = y.shape[1], y.shape[2], int(labels.max()) + 1, chain.output_rate_hz(rate_hz)
        layout = Layout(*sizes, views=chain.views)
        scaler = fit_scaler([y[~held_out].reshape(-1, y.shape[2])], chain.scaling)
        blank = cls(config, rate_hz, x.shape[1], x.shape[2], layout, scaler, digest(x))
        cohort = blank._cohort(blank._scaled(y), labels, groups, held_out, verbose)
        arms = METHODS.find(config.method).train(cohort, config)
        arm = next((arm for arm in arms if arm.weights.runs and not arm.adaptation), None)
        if arm is None:
            raise InputError("These arms train no classifier without calibration. Choose others.")
        (run,) = cohort.runs
        return dataclasses.replace(
            blank,
            variant=arm.variant,
            model=arm.model.to_dict(),
            weights=arm.weights.load(run),
            parts={name: part.load(run) for name, part in arm.parts.items()},
            profile=blank._profile(x, labels),
        )

    def calibrated(
        self, x: np.ndarray, labels: np.ndarray, groups: np.ndarray, verbose: bool
    ) -> "ArrayModel":
        cohort = self._cohort(self._prepared(x), labels, groups, np.zeros(len(x), bool), verbose)
        parts = {name: known(part) for name, part in self.parts.items()}
        calibrate = METHODS.find(self.config.method).calibrate
        fitted = calibrate(
            self.variant, cohort, self.config, self.model, known(self.weights), parts
        )
        weights = fitted.load(cohort.runs[0])
        model = backbones.with_placement(self.model) if placed.is_placed(weights) else self.model
        is_whole = len(set(labels)) == self.layout.classes
        profile = self._profile(x, labels) if is_whole else self.profile
        return dataclasses.replace(self, model=model, weights=weights, profile=profile)

    @property
    def remembers(self) -> bool:
        """Then it can be calibrated on some of its classes."""
        return MEMORY in self.parts

    def probabilities(self, x: np.ndarray) -> np.ndarray:
        """Two programs serve any number of windows: one for a batch, and one for live use."""
        own, decide = _programs(json.dumps(self.model), self.layout, plugged_in())
        most = backend.chunk_size(self.layout.samples * self.layout.channels)
        size, weights = min(_BATCH, most) if len(x) > 1 else 1, jax.device_put(own(self.weights))
        batches = backend.batches(len(x), size)
        return np.concatenate([decide(weights, self._prepared(x[n])) for n in batches])[: len(x)]

    def save(self, target: Path, gestures: list[str]) -> None:
        """As a workdir with one model, like a calibrated one."""
        with files.scratch(target) as here:
            folder = Workdir(here / "workdir")

            scaler = f"checkpoints/scaler/{FOLD.name}"
            storage.save(folder.path / scaler, self.scaler.arrays())

            def result(stage: str, tree: dict[str, Any]) -> str:
                checkpoints = Checkpoints(folder.path / "checkpoints" / stage / FOLD.name)
                checkpoints.save_outcome(tree, history={})
                return checkpoints.final.relative_to(folder.path).as_posix()

            entry = {
                **{"variant": self.variant, "fold": FOLD.name, "subject": 1, "setting": {}},
                **{"seed": self.config.seeds[0], "targets": [[1, 1, 0]], "model": self.model},
                "scaler": scaler,
                "weights": result("classifier", self.weights),
                "parts": {name: result(f"part_{name}", part) for name, part in self.parts.items()},
                **{"takes_imu": False, "seconds": 0.0, "training_cost": None},
            }
            data = {"name": FOLD.name, "fingerprint": self.fingerprint, "simulated": False}
            source = {"rate_hz": self.rate_hz, "channels": self.channels, "channel_names": []}
            manifest: dict[str, Any] = {
                "signal": {**dataclasses.asdict(self.layout), "unit": NO_UNIT},
                "source": {**source, "unit": NO_UNIT},
                "gestures": gestures,
                **{"models": [entry], "learners": [], "generators": [], "diverged": []},
            }
            classes = list(range(1, len(gestures) + 1))
            if self.profile:
                self.profile.save(profiles.path_of(folder, entry))
            folder.write("config.json", description(self.config) | {"data": data, "arrays": True})
            folder.write("split.json", {"classes": classes, "notes": [], "folds": {}})
            folder.write("models.json", manifest)
            files.publish(folder.path, target, "models.json")

    def _profile(self, x: np.ndarray, labels: np.ndarray) -> Profile:
        grid = Grid(Preprocessing(**self.config.preprocess), self.rate_hz, self.layout.samples, 1)
        each = (np.flatnonzero(labels == label) for label in np.unique(labels))
        some = (rows[:: max(len(rows) // _PROFILED, 1)] for rows in each)
        samples = (
            Sample.of(x[n], windows.preprocessed(grid.chain, x[n], self.rate_hz), labels[n], grid)
            for n in some
        )
        return Profile.of(samples, grid, self.layout.classes)

    def _prepared(self, x: np.ndarray) -> np.ndarray:
        chain = Preprocessing(**self.config.preprocess)
        return self._scaled(windows.preprocessed(chain, x, self.rate_hz))

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        return self.scaler.apply(x.reshape(-1, x.shape[2])).reshape(x.shape)

    def _cohort(
        self,
        x: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray,
        held_out: np.ndarray,
        verbose: bool,
    ) -> ArrayCohort:
        sizes = self.layout.classes, windows.capacity_for(len(x))
        examples = tuple(
            windows.examples_of(x[rows], labels[rows], groups[rows], *sizes) if rows.any() else None
            for rows in (~held_out, held_out)
        )
        identity = repr([pair for pair in leaves(self.config) if pair[0] != "seeds"])
        return ArrayCohort.on(
            self.config,
            self.config.seeds[0],
            examples=examples,
            own_layout=self.layout,
            identity=identity,
            verbose=verbose,
        )


@functools.lru_cache(8)
def _programs(section: str, layout: Layout, plugins: Any) -> tuple[Callable[..., Any], ...]:
    network = backbones.classifier(json.loads(section), layout)

    @jax.jit
    def decide(weights: Any, x: jax.Array) -> jax.Array:
        return jax.nn.softmax(network.logits(weights, x, jax.numpy.ones(x.shape[:2], bool)))

    return network.own, decide
