"""A run: one fold, one seed and one value for each swept setting."""

import dataclasses
import hashlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax.data.conditions import in_file_names
from emgjax.data.protocols import Fold, Target
from emgjax.data.records.trial import TrialInfo

POOL = "pool"

# Trials, each group with the fold whose scaler it takes.
TrialsByFold = tuple[tuple[Fold, tuple[TrialInfo, ...]], ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    fold: Fold | None  # None for a run on the pool of all folds
    seed: int
    setting: Mapping[str, float]
    train: TrialsByFold
    validation: TrialsByFold = ()
    target: Target | None = None  # the session that it is calibrated for

    @property
    def name(self) -> str:
        return next(self.lineage())

    @property
    def trials(self) -> list[TrialInfo]:
        """The trials that the run trains on."""
        return [trial for _, trials in self.train for trial in trials]

    @property
    def setting_name(self) -> str:
        return ",".join(f"{key}={value!r}" for key, value in self.setting.items())

    def lineage(self) -> Iterator[str]:
        """The run's name, then those of the runs that it may build on: its fold's, the pool's."""
        for scope in self._scopes():
            yield "-".join(filter(None, (scope, f"seed{self.seed}", self.setting_name)))

    def random_words(self, stage: str) -> np.ndarray:
        """The run's seed in a stage. Swept values share it, to be compared on the same draws."""
        identity = f"{self._scopes()[0]}/{self.seed}/{stage}"
        return np.frombuffer(hashlib.sha256(identity.encode()).digest()[:8], "<u4")

    def _scopes(self) -> list[str]:
        if self.fold is None:
            return [POOL]
        if self.target is None:
            return [self.fold.name, POOL]
        person = f"subject{self.target.subject}"
        prefix = person if person == self.fold.name else f"{self.fold.name}-{person}"
        own = f"{prefix}-session{self.target.session}-shots{self.target.shots}"
        value = self.target.condition
        return [f"{own}-{in_file_names(value)}" if value else own, self.fold.name, POOL]


def cross(
    folds: Sequence[Fold], seeds: Sequence[int], sweep: Mapping[str, Sequence[float]]
) -> list[Run]:
    """A run for each combination of a fold, a seed and the swept values."""
    settings = [dict(zip(sweep, row, strict=True)) for row in itertools.product(*sweep.values())]
    return [
        Run(fold, seed, setting, ((fold, fold.train),), ((fold, fold.validation),))
        for fold, seed, setting in itertools.product(folds, seeds, settings)
    ]


@dataclasses.dataclass(frozen=True)
class Swept:
    """Stands in a config for a number that differs between runs.

    It is no number itself, so a method cannot use it anywhere but in a stage, where `resolve`
    has replaced it by the run's value.
    """

    key: str

    def _refuse(self, *other: Any) -> NoReturn:
        raise InputError(
            f"{self.key} must be the same for all runs of a cohort. Train one workdir per value."
        )

    __add__ = __radd__ = __mul__ = __rmul__ = __bool__ = __float__ = _refuse


def resolve(settings: ConfigDict, values: Mapping[str, Any]) -> ConfigDict:
    """A copy of the settings, with each `Swept` replaced by its value."""
    resolved = ConfigDict(type_safe=False)
    for key, value in settings.items():
        if isinstance(value, ConfigDict):
            value = resolve(value, values)
        resolved[key] = values[value.key] if isinstance(value, Swept) else value
    return resolved
