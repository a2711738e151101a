"""Filters and features. Signals are `[..., time, channel]`, and keywords but `mask` static."""

from emgjax.signal.differentiable import butterworth_filter, moving_rms, notch_filter
from emgjax.signal.features import extract_features

__all__ = ["butterworth_filter", "extract_features", "moving_rms", "notch_filter"]
