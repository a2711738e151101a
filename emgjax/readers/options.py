"""What a user may say about their files. Empty or 0 leaves it to be found."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from emgjax.errors import InputError, look_up


@dataclasses.dataclass(frozen=True)
class Options:
    rate_hz: float = 0.0
    emg_columns: str = ""
    imu_columns: str = ""
    label_column: str = ""
    pattern: str = ""
    encoding: str = ""
    decimal: str = ""

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Options":
        for name in given:
            look_up("option", name, OPTIONS)
        texts = {
            name: ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            for name, value in given.items()
            if value is not None
        }
        try:
            rate_hz = float(texts.pop("rate_hz", "") or 0)
        except ValueError:
            rate_hz = math.nan
        if not 0 <= rate_hz < math.inf:
            raise InputError(f"--rate_hz={given['rate_hz']} is no rate. Write it like 1000.")
        options = cls(rate_hz, **texts)
        if options.decimal not in ("", "point", "comma"):
            raise InputError(f"--decimal={options.decimal} is unknown. Choose point or comma.")
        try:
            " ".encode(options.encoding or "utf-8")
        except LookupError as error:
            raise InputError(
                f"--encoding={options.encoding} is unknown. Name one like cp1252 or shift_jis."
            ) from error
        return options


OPTIONS: Mapping[str, Any] = dataclasses.asdict(Options())
