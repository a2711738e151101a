"""The hand-made features as a scikit-learn transformer."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from emgjax._base import backend
from emgjax.experiment.arrays import validation
from emgjax.experiment.arrays.validation import ArrayError, as_value_errors
from emgjax.signal import features


class Features(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer from `[window, channel, time]` to `[window, value]`.

    Args:
        names: Features or groups of them, as for `emgjax.signal.extract_features`.

    Example:
        >>> X = np.array([[[1, -2, 3, -2], [0, 0, 1, 1]]])
        >>> transformer = emgjax.Features("mav,wl")
        >>> transformer.fit_transform(X).tolist()
        [[2.0, 0.5, 13.0, 1.0]]
        >>> transformer.get_feature_names_out().tolist()
        ['mav_x0', 'mav_x1', 'wl_x0', 'wl_x1']
    """

    def __init__(self, names: str | Sequence[str] = "hudgins") -> None:
        self.names = names

    @as_value_errors()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Notes the windows' shape. Nothing is learned."""
        names = features.expand(features.listed(self.names))
        self.samples_, self.names_ = validation.windows(self, X).shape[1], names
        return self

    def transform(self, X: Any) -> np.ndarray:
        """All channels of the first feature, then those of the next, in float32."""
        check_is_fitted(self)
        x = validation.windows(self, X, self.samples_)
        size = backend.chunk_size(x[0].size) if len(x) > 1 else 1
        batches = backend.batches(len(x), size)
        return np.concatenate([_extracted(self.names_, x[rows]) for rows in batches])[: len(x)]

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """`FEATURE_CHANNEL`, with the channels named by `input_features`, or else from `x0` on."""
        check_is_fitted(self)
        unnamed = [f"x{number}" for number in range(self.n_features_in_)]
        channels = unnamed if input_features is None else list(input_features)
        if len(channels) != len(unnamed):
            raise ArrayError(f"input_features should have length equal to {len(unnamed)} channels.")
        return np.array(features.columns(self.names_, channels), object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags


@functools.partial(jax.jit, static_argnums=0)
def _extracted(names: tuple[str, ...], x: jax.Array) -> jax.Array:
    return features.extract_features(x, names=names)
