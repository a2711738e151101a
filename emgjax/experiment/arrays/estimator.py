"""What the scikit-learn classifier and regressor share: settings, saving and loading."""

import dataclasses
import json
import math
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from ml_collections import ConfigDict
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, check_random_state

from emgjax._base import limits
from emgjax._base.files import PathLike
from emgjax.configs import DEFAULT_METHOD
from emgjax.experiment import saving
from emgjax.experiment.arrays import fitting, validation
from emgjax.experiment.arrays.validation import ArrayError, as_value_errors
from emgjax.experiment.arrays.windows import WITHOUT_MEMORY
from emgjax.experiment.config import load_config
from emgjax.experiment.loading import Source
from emgjax.methods import require_able
from emgjax.model import file
from emgjax.model.model import Model

_NOT_FOR_ARRAYS = {
    "task.window_ms": "X and rate_hz give the window",
    "seeds": "use random_state",
    "sweep": "use scikit-learn's GridSearchCV",
    "synthetic": "add those windows to X",
}


class Estimator(BaseEstimator):
    _REGRESSES: ClassVar[bool]
    model_: Model

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        *,
        rate_hz: float | None = None,
        budget: str = "cpu",
        settings: Mapping[str, Any] | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        self.method = method
        self.rate_hz = rate_hz
        self.budget = budget
        self.settings = settings
        self.random_state = random_state
        self.verbose = verbose

    @as_value_errors()
    def save(self, workdir: PathLike) -> Path:
        """Writes a new model file, if the name ends in `.emgjax`, or else a new workdir.

        Gestures are named `str(label)` there, and the setting `task.step_ms` spaces the decisions.
        """
        check_is_fitted(self)
        if len(set(names := self.model_.gestures + self.model_.targets)) < len(names):
            raise ArrayError(
                f"Two labels read alike as text, among {list(names)}. Fit with others."
            )
        return saving.save(self.model_, saving.free_output(workdir))

    @classmethod
    @as_value_errors()
    def load(
        cls, path: PathLike | Model, *, data_dir: PathLike | None = None, **choice: Any
    ) -> Self:
        """Returns a fitted estimator, from a model file, a workdir or a `Model`.

        Labels that were text or numbers come back as they were, and any others as their text.
        The keywords are those of `emgjax.load`.
        """
        model = Source(path, choice, data_dir).whole()
        if bool(model.targets) != cls._REGRESSES:
            raise ArrayError(
                f"Load {model} with emgjax.{'Regressor' if model.targets else 'Classifier'}."
            )
        config = model.config
        model.network.layout.window("An estimator")
        if any(config.preprocess[key] for key in WITHOUT_MEMORY) or model.memory_ms:
            warnings.warn(
                "This model's filters ran over whole recordings, and here start anew in each "
                "window, which may cost accuracy. `model_.predict` takes a whole recording.",
                stacklevel=3,
            )
        seed = model.identity.seed
        loaded = cls(config.method, rate_hz=model.rate_hz, budget=config.budget, random_state=seed)
        loaded.settings = model.overrides
        loaded.model_, loaded.n_features_in_ = model, model.channels
        if labels := model.labels or model.gestures:
            loaded.classes_ = np.array(labels, object if len(set(map(type, labels))) > 1 else None)
        return loaded

    def _first_windows(self, X: Any) -> np.ndarray:
        """Returns the windows that `fit` was given."""
        self.__dict__.pop("model_", None)  # so that a fit that fails leaves none
        if not isinstance(self.rate_hz, int | float | np.number) or not 0 < self.rate_hz < math.inf:
            raise ArrayError(
                f"rate_hz cannot be {self.rate_hz!r}. Give the sampling rate in hertz."
            )
        limits.require_rate(float(self.rate_hz), "rate_hz")
        return validation.windows(self, X)

    def _fit(self, names: list[Any], x: np.ndarray, y: np.ndarray, groups: Any) -> None:
        rate_hz, numbered = float(self.rate_hz or 0), validation.group_numbers(groups, x)
        require_able(config := self._config(1000 * x.shape[1] / rate_hz))
        model = fitting.fit(config, rate_hz, names, x, y, numbered, self.verbose)
        text = json.dumps(self.settings and dict(self.settings), default=_plain)
        self.model_ = dataclasses.replace(model, overrides=file.with_tuples(json.loads(text)))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _windows(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validation.windows(self, X, fitting.samples_of(self.model_))

    def _config(self, window_ms: float) -> ConfigDict:
        # A grid of settings tends to come from NumPy.
        given = dict(self.settings or {})
        given |= {key: v.item() for key, v in given.items() if isinstance(v, np.generic)}
        for key in given.keys() & _NOT_FOR_ARRAYS.keys():
            raise ArrayError(f"The setting {key} does not apply here: {_NOT_FOR_ARRAYS[key]}.")
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        ours: dict[str, Any] = {f"preprocess.{key}": value for key, value in WITHOUT_MEMORY.items()}
        ours |= {"task.window_ms": window_ms, "seeds": int(seed)}
        ours |= {"regression.memory_ms": ()} if self._REGRESSES else {}
        task = "own_regression" if self._REGRESSES else "own"
        return load_config(f"{self.method}:{task}:{self.budget}", ours | given)


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()
