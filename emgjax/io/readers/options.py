"""The flags by which a user says how to read their files. Empty or 0 leaves it to be detected."""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from emgjax._base.errors import InputError, look_up
from emgjax._base.limits import MAX_COLUMNS, require_rate
from emgjax.io.readers import words

AXES = ("trial", "time", "channel")


@dataclasses.dataclass(frozen=True)
class Options:
    rate_hz: float = 0.0
    emg_columns: str = ""
    imu_columns: str = ""
    label_column: str = ""
    pattern: str = ""
    encoding: str = ""
    decimal: str = ""
    ignore_labels: str = ""
    channels: int = 0
    dtype: str = ""
    axes: str = ""
    sheet: str = ""
    unit: str = ""
    targets: str = ""

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Options":
        """Options from a user's values, or an error that names the flag."""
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
        if rate_hz:
            require_rate(rate_hz, "--rate_hz")
        texts["unit"] = words.volts(texts.get("unit", ""))
        channels = texts.pop("channels", "") or "0"
        if not re.fullmatch("[0-9]{1,4}", channels) or int(channels) > MAX_COLUMNS:
            raise InputError(
                f"--channels={channels} is no count up to {MAX_COLUMNS}. Write it like 8."
            )
        options = cls(rate_hz, channels=int(channels), **texts)
        if options.decimal not in ("", "point", "comma"):
            raise InputError(f"--decimal={options.decimal} is unknown. Choose point or comma.")
        try:
            " ".encode(options.encoding or "utf-8")
        except LookupError as error:
            raise InputError(
                f"--encoding={options.encoding} is unknown. Name one like cp1252 or shift_jis."
            ) from error
        if options.dtype and not options.binary_type:
            raise InputError(
                f"--dtype={options.dtype} is unknown. Name one like int16, uint8 or float32, with "
                "`be` at its end for big-endian."
            )
        axes = options.axis_names
        if axes and (len(axes) not in (2, 3) or axes.count("time") != 1 or set(axes) - set(AXES)):
            raise InputError(
                f"--axes={options.axes} is unknown. Name an array's axes in order, as in "
                f"{','.join(AXES)} or channel,time."
            )
        return options

    @property
    def binary_type(self) -> np.dtype | None:
        name = re.fullmatch(r"(u?int(?:8|16|32|64)|float(?:32|64))([bl]e)?", self.dtype.lower())
        return np.dtype(name[1]).newbyteorder(">" if name[2] == "be" else "<") if name else None

    @property
    def axis_names(self) -> list[str]:
        return [name.removesuffix("s") for name in re.findall(r"[^\s,]+", self.axes.lower())]

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set."""
        return {name: value for name, value in dataclasses.asdict(self).items() if value}


OPTIONS: Mapping[str, Any] = dataclasses.asdict(Options())
