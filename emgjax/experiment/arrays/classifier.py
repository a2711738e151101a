"""Any method as a scikit-learn classifier."""

import dataclasses
import json
import math
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from ml_collections import ConfigDict
from sklearn.base import BaseEstimator, ClassifierMixin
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
from emgjax.methods.calibration import is_closed_form
from emgjax.model import file
from emgjax.model.model import Model

_NOT_FOR_ARRAYS = {
    "task.window_ms": "X and rate_hz give the window",
    "seeds": "use random_state",
    "sweep": "use scikit-learn's GridSearchCV",
    "synthetic": "add those windows to X",
}


class Classifier(ClassifierMixin, BaseEstimator):
    """A scikit-learn classifier of windows `X`, shaped `[window, channel, time]`.

    It trains the method's main variant without its controls, in memory, and writes no file. Fits of
    one shape share their compiled programs. The method's filters with a memory are left out, since
    the signal before a window is unknown: filter the recordings before you cut them.

    Args:
        method: A name that `emgjax list` shows, or a plug-in's.
        rate_hz: The sampling rate. It is required.
        budget: `cpu`, `paper` or `smoke`.
        settings: Values by dotted name, as for `load_config`.
        random_state: The seed.
        verbose: Shows each stage's progress.

    Attributes:
        classes_: The labels, in the order of the columns of `predict_proba`.
        n_features_in_: The number of channels.
        model_: The fitted `Model`.

    Example:
        >>> X, y = np.random.default_rng(0).normal(size=(60, 4, 40)), ["fist", "open"] * 30
        >>> X[::2, 0] *= 5
        >>> model = emgjax.Classifier("lda", rate_hz=200).fit(X[:40], y[:40])
        >>> model.predict(X[40:42]).tolist()
        ['fist', 'open']
    """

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
    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Trains on windows, whose labels `y` may be of any type.

        `groups` names each window's trial or repetition. Where a method holds data out, to set its
        temperature or to stop early, it then takes whole groups. Without them it takes each class's
        last windows, so keep those in the order of recording.
        """
        self.__dict__.pop("model_", None)  # so that a fit that fails leaves none
        if not isinstance(self.rate_hz, int | float | np.number) or not 0 < self.rate_hz < math.inf:
            raise ArrayError(
                f"rate_hz cannot be {self.rate_hz!r}. Give the sampling rate in hertz."
            )
        limits.require_rate(float(self.rate_hz), "rate_hz")
        x, rate_hz = validation.windows(self, X), float(self.rate_hz)
        y = validation.labels(y, x)
        if len(classes := validation.classes_of(y)) < 2:
            raise ArrayError("y holds one class. A classifier needs two or more.")
        given = x, validation.numbered(y, classes), validation.group_numbers(groups, x)
        config = self._config(1000 * x.shape[1] / rate_hz)
        model = fitting.fit(config, rate_hz, classes.tolist(), *given, self.verbose)
        text = json.dumps(self.settings and dict(self.settings), default=_plain)
        self.model_ = dataclasses.replace(model, overrides=file.with_tuples(json.loads(text)))
        self.classes_ = classes
        return self

    @as_value_errors()
    def calibrate(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Adapts to a new day or person, as `emgjax.calibrate` does.

        With `y`, it takes a few windows of every class. For `recommended`, some classes will do.
        Without, it takes ordinary use in the order of time, and says whether the evidence let it
        adapt. Each new value in `groups` is then a break in the signal.

        It changes this estimator, and `copy.deepcopy` keeps the one from before.
        """
        x = self._windows(X)
        groups = validation.group_numbers(groups, x)
        if y is None:
            self.model_ = fitting.adapted(self.model_, x, groups)
            return self
        labels = validation.numbered(validation.labels(y, x), self.classes_)
        lacking = np.delete(self.classes_, np.unique(labels)).tolist()
        if lacking and not is_closed_form(self.model_):
            raise ArrayError(f"y has no window of {lacking[0]!r}. Calibration needs every class.")
        self.model_ = fitting.calibrated(self.model_, x, labels, groups, self.verbose)
        return self

    @as_value_errors()
    def predict_proba(self, X: Any) -> np.ndarray:
        """`[window, class]`, in the order of `classes_`."""
        x = self._windows(X)
        return fitting.probabilities(self.model_, x)

    def predict(self, X: Any) -> np.ndarray:
        """Each window's label."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy. Unlike scikit-learn's own, it takes labels that cannot be sorted."""
        predicted = self.predict(X)
        right = predicted.astype(object) == validation.labels(y, predicted).astype(object)
        return float(np.average(right, weights=sample_weight))

    @as_value_errors()
    def save(self, workdir: PathLike) -> Path:
        """Writes a new model file, if the name ends in `.emgjax`, or else a new workdir.

        Gestures are named `str(label)` there, and the setting `task.step_ms` spaces the decisions.
        """
        check_is_fitted(self)
        if len(set(names := self.model_.gestures)) < len(names):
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
        config = model.config
        model.network.layout.window("An estimator")
        if any(config.preprocess[key] for key in WITHOUT_MEMORY):
            warnings.warn(
                "This model's filters ran over whole recordings, and here start anew in each "
                "window, which may cost accuracy. `model_.predict` takes a whole recording.",
                stacklevel=3,
            )
        seed = model.identity.seed
        loaded = cls(config.method, rate_hz=model.rate_hz, budget=config.budget, random_state=seed)
        loaded.settings = model.overrides
        labels = model.labels or model.gestures
        loaded.classes_ = np.array(labels, object if len(set(map(type, labels))) > 1 else None)
        loaded.model_, loaded.n_features_in_ = model, model.channels
        return loaded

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
        ours = {f"preprocess.{key}": value for key, value in WITHOUT_MEMORY.items()}
        ours |= {"task.window_ms": window_ms, "seeds": int(seed)}
        return load_config(f"{self.method}:own:{self.budget}", ours | given)


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()
