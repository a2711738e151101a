"""Any method that regresses, as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from emgjax.experiment.arrays import fitting, validation
from emgjax.experiment.arrays.estimator import Estimator
from emgjax.experiment.arrays.validation import as_value_errors


class Regressor(RegressorMixin, Estimator):
    """A scikit-learn regressor of windows `X`, shaped `[window, channel, time]`.

    It takes the arguments of `Classifier`, with `recommended`, `supervised`, `rtcan` or `ridge` as
    the method. Each window stands alone, so it lacks the memory that `emgjax.train` gives
    `recommended`. Values stay within the range of those that it has learned from.

    Attributes:
        n_features_in_: The number of channels.
        model_: The fitted `Model`, whose `targets` are named after the columns of a pandas `y`.

    Example:
        >>> force = np.linspace(1, 9, 80)
        >>> X = force[:, None, None] * np.random.default_rng(0).normal(size=(80, 4, 100))
        >>> model = emgjax.Regressor("ridge", rate_hz=500).fit(X[::2], force[::2])
        >>> model.score(X[1::2], force[1::2]) > 0.9
        True
    """

    _REGRESSES = True

    @as_value_errors()
    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Trains on `y` of `[window]` or `[window, target]`, in which NaN is a missing value.

        `groups` names each window's trial, as for `Classifier.fit`.
        """
        x = self._first_windows(X)
        values = validation.values(y, x)
        given = getattr(y, "columns", [getattr(y, "name", None)] * values.shape[1])
        names = [name if isinstance(name, str) else f"y{n}" for n, name in enumerate(given, 1)]
        self._fit(names, x, values, groups)
        return self

    @as_value_errors()
    def calibrate(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Adapts this estimator to a new day or person, as `emgjax.calibrate` does."""
        x = self._windows(X)
        given = (
            validation.values(y, x, len(self.model_.targets)),
            validation.group_numbers(groups, x),
        )
        self.model_ = fitting.calibrated(self.model_, x, *given, self.verbose)
        return self

    @as_value_errors()
    def predict(self, X: Any) -> np.ndarray:
        """`[window, target]`, or `[window]` for a single target."""
        x = self._windows(X)
        values = fitting.outputs(self.model_, x).astype(float)
        return values if values.shape[1] > 1 else values[:, 0]

    @as_value_errors()
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean R² over the targets, each on the windows that have its value."""
        said = self.predict(X)
        true = validation.values(y, said, len(self.model_.targets))
        weights = np.ones(len(true)) if sample_weight is None else np.asarray(sample_weight)
        columns = zip(true.T, said.reshape(true.shape).T, np.isfinite(true).T, strict=True)
        return float(
            np.mean([r2_score(a[k], b[k], sample_weight=weights[k]) for a, b, k in columns])
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
