"""Hand-made features by name. All but `log_covariance` give one value per channel."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from emgjax._base import precision
from emgjax._base.errors import InputError, look_up
from emgjax.signal.features import amplitude, covariance, spectrum
from emgjax.signal.features.windows import Mask, Windows
from emgjax.signal.windows import mask_of

Feature = Callable[[Array, Array], Array]

# These see padding as signal, so they cannot take whole trials of unequal length.
_OF_WINDOWS: dict[str, Feature] = {
    "mnf": spectrum.mean_frequency,
    "psr": spectrum.power_spectrum_ratio,
    **{f"dwtc{n}": partial(spectrum.wavelet_band, path) for n, path in enumerate("ad", 1)},
    **{f"dwtpc{n}": partial(spectrum.wavelet_band, p) for n, p in enumerate(("aa", "ad", "dd"), 1)},
}
_TABLE_6: dict[str, Feature] = {
    "cca": spectrum.cepstrum_average,
    "mav": amplitude.mean_absolute_value,
    "wl": amplitude.waveform_length,
    "wamp": amplitude.willison_amplitude,
    "mavs": amplitude.mean_absolute_value_slope,
    "rms": amplitude.root_mean_square,
    "ssc": amplitude.slope_sign_changes,
    "msq": amplitude.mean_square,
    "v3": amplitude.v_order_3,
    "ld": amplitude.log_detector,
    "dabs": amplitude.difference_absolute_standard_deviation,
    "mfl": amplitude.maximum_fractal_length,
    "mpr": amplitude.myopulse_rate,
    **{f"arc{n}": partial(spectrum.autoregressive, n) for n in range(1, 5)},
    **{f"cc{n}": partial(spectrum.cepstral, n) for n in range(1, 4)},
    **_OF_WINDOWS,
}
FEATURES: dict[str, Feature] = {
    **_TABLE_6,
    "zc": amplitude.zero_crossings,
    "ls": amplitude.l_scale,
    "msr": amplitude.mean_square_root,
    **{f"tdpsd{n}": partial(spectrum.power_descriptor, n) for n in range(1, 7)},
    "log_covariance": covariance.log_covariance,
}
GROUPS = {
    "hudgins": ("mav", "zc", "ssc", "wl"),
    "ls4": ("ls", "mfl", "msr", "wamp"),
    "tdpsd": tuple(f"tdpsd{n}" for n in range(1, 7)),
    "table6": tuple(_TABLE_6),  # of the EMG-Adapt paper
}


def expand(names: Sequence[str]) -> tuple[str, ...]:
    """Replaces the names of groups by their members."""
    if not names:
        raise InputError(f"No feature is chosen. Choose from: {', '.join([*GROUPS, *FEATURES])}.")
    table: dict[str, tuple[str, ...]] = {**GROUPS, **{name: (name,) for name in FEATURES}}
    return tuple(dict.fromkeys(one for name in names for one in look_up("feature", name, table)))


def count(names: Sequence[str], samples: int, channels: int) -> int:
    """Returns how many values `extract` gives. `samples` is 0 for whole trials."""
    names = expand(names)
    if not samples and (unfit := [name for name in names if name in _OF_WINDOWS]):
        raise InputError(f"The feature {unfit[0]} needs windows, not padded or whole trials.")
    pairs = channels * (channels + 1) // 2
    return sum(pairs if name == "log_covariance" else channels for name in names)


@precision.full()
def extract(names: Sequence[str], x: Windows, mask: Mask) -> Float[Array, "batch features"]:
    return jnp.concatenate([FEATURES[name](x, mask) for name in expand(names)], axis=1)


def extract_features(
    x: ArrayLike, *, names: str | Sequence[str] = "hudgins", mask: ArrayLike | None = None
) -> Array:
    """Hand-made features of each window, such as `mav = mean(abs(x))` along time.

    The manual's page on features has every name and its formula. Counts have a gradient of zero.

    Args:
        x: `[batch, time, channel]`.
        names: Features or groups, as a list or with commas between them.
        mask: `[batch, time]`, false on padding at the end.

    Returns:
        `[batch, values]`, with all channels of the first feature before those of the next.

    Example:
        >>> x = jnp.array([[[1.0], [-2.0], [3.0], [-2.0]]])
        >>> signal.extract_features(x, names="mav,wl,zc").tolist()
        [[2.0, 13.0, 3.0]]
    """
    x = jnp.asarray(x, jnp.float32)
    real = mask_of(x, mask)
    count(listed(names), x.shape[1] if mask is None else 0, x.shape[2])  # refuses what cannot pad
    return extract(listed(names), x, real)


def listed(names: str | Sequence[str]) -> Sequence[str]:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


def columns(names: Sequence[str], channels: Sequence[str]) -> list[str]:
    """Returns a name for each value that `extract` gives."""
    pairs = [f"{a}_{b}" for a, b in itertools.combinations_with_replacement(channels, 2)]
    return [
        f"{name}_{one}"
        for name in expand(names)
        for one in (pairs if name == "log_covariance" else channels)
    ]
