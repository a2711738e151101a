"""Any method as a scikit-learn classifier."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin

from emgjax.experiment.arrays import fitting, validation
from emgjax.experiment.arrays.estimator import Estimator
from emgjax.experiment.arrays.validation import ArrayError, as_value_errors
from emgjax.methods.calibration import is_closed_form


class Classifier(ClassifierMixin, Estimator):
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

    _REGRESSES = False

    @as_value_errors()
    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Trains on windows, whose labels `y` may be of any type.

        `groups` names each window's trial or repetition. Where a method holds data out, to set its
        temperature or to stop early, it then takes whole groups. Without them it takes each class's
        last windows, so keep those in the order of recording.
        """
        x = self._first_windows(X)
        y = validation.labels(y, x)
        if len(classes := validation.classes_of(y)) < 2:
            raise ArrayError("y holds one class. A classifier needs two or more.")
        self._fit(classes.tolist(), x, validation.numbered(y, classes), groups)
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
        return fitting.outputs(self.model_, x)

    def predict(self, X: Any) -> np.ndarray:
        """Each window's label."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy. Unlike scikit-learn's own, it takes labels that cannot be sorted."""
        predicted = self.predict(X)
        right = predicted.astype(object) == validation.labels(y, predicted).astype(object)
        return float(np.average(right, weights=sample_weight))
