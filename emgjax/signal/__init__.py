"""Filters and features. Time is the last axis but one. All keywords except `mask` are static."""

from emgjax.signal.differentiable import butterworth_filter, moving_rms, notch_filter
from emgjax.signal.features import extract_features

__all__ = ["butterworth_filter", "extract_features", "moving_rms", "notch_filter"]
