"""Augmentations: `(key, x, **settings) -> x`, with fresh draws for each example.

`x` is `[batch, time, channel]`, and the result has its shape. Where examples are padded at the end,
`mask` is `[batch, time]` and false on the padding, whose values then mean nothing. Settings that
are real numbers may be traced, and whole numbers are static.
"""

from emgjax.nn.augment.amplitude import gain, jitter_scale, magnitude_warp, noise, offset, scaling
from emgjax.nn.augment.rearrange import crop, mixup, permutation, rim, rotation, time_warp, upsample
from emgjax.nn.augment.spectral import dominant_shuffle, freq_mask, freq_mix, phase

__all__ = [
    "crop",
    "dominant_shuffle",
    "freq_mask",
    "freq_mix",
    "gain",
    "jitter_scale",
    "magnitude_warp",
    "mixup",
    "noise",
    "offset",
    "permutation",
    "phase",
    "rim",
    "rotation",
    "scaling",
    "time_warp",
    "upsample",
]
