"""Limits on a signal, wherever it comes from. docs/own_recordings.md lists them."""

from emgjax._base.errors import InputError

MAX_COLUMNS = 4096
MIN_RATE_HZ, MAX_RATE_HZ = 1, 100_000
RATES = f"the limit is {MIN_RATE_HZ} to {MAX_RATE_HZ:,} Hz"
BRIDGED_SECONDS = 0.05  # a longer loss of samples is a gap, which no window spans
NO_UNIT = "a.u."


def require_rate(rate_hz: float, origin: str) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{origin} is {rate_hz:g} Hz, and {RATES}. Give a rate like 1000.")
