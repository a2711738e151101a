"""Samples from a board that BrainFlow drives, such as OpenBCI's."""

import contextlib
import importlib.resources
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from emgjax._base.errors import InputError, look_up
from emgjax.io.live.feed import Feed, Reading, Silence, missing_extra, of_device
from emgjax.io.readers.table import Column

_POLL_SECONDS = 0.004
# Other boards give counts or volts too, and BrainFlow does not say which.
_IN_MICROVOLTS = ("cyton", "ganglion", "galea", "synthetic")


@contextlib.contextmanager
def opened(name: str, port: str | None, options: str, reading: Reading) -> Iterator[Feed]:
    shim = _library()
    known = {one.name.lower().replace("_board", ""): int(one) for one in shim.BoardIds}
    del known["no"]
    by_number = {str(number): number for number in known.values()}
    key = name.lower().replace("_board", "")
    number = by_number[name] if name in by_number else look_up("board", key, known)
    origin, parameters = f"The board {name}", _parameters(shim, port, options)
    try:
        shim.BoardShim.disable_board_logger()
        board = shim.BoardShim(number, parameters)
        about = shim.BoardShim.get_board_descr(board.get_board_id())
        board.prepare_session()
    except shim.BrainFlowError as error:
        raise InputError(
            f"{origin} cannot be opened ({error}). Switch it on, and give its port with --serial "
            "or its address with --board_options."
        ) from error
    rows = about.get("emg_channels") or about.get("eeg_channels") or []

    def chunks() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        silence = Silence(origin, "Check its battery and its range.")
        while True:
            silence.watch(bool((data := board.get_board_data()).size))
            yield data[rows].T, data[about["timestamp_channel"]], data[about["package_num_channel"]]
            time.sleep(_POLL_SECONDS)

    try:
        if not rows:
            raise InputError(f"{origin} has no channel for EMG. Name another --board.")
        board.start_stream()
        # As OpenBCI's own program names them, so that a model of its files fits.
        unit = "uV" if about["name"].lower().startswith(_IN_MICROVOLTS) else ""
        columns = [Column(f"EXG Channel {n}", np.empty(0), unit, "emg") for n in range(len(rows))]
        yield of_device(origin, columns, float(about["sampling_rate"]), chunks(), reading)
    except shim.BrainFlowError as error:
        raise InputError(f"{origin} has failed ({error}). Switch it off and on again.") from error
    finally:
        with contextlib.suppress(shim.BrainFlowError):
            board.release_session()


def _library() -> Any:
    try:
        from brainflow import board_shim
    except ImportError as error:
        raise missing_extra("board", "brainflow", error) from error
    if sys.version_info < (3, 12) and hasattr(board_shim, "files"):
        # There it would fall back on pkg_resources, which setuptools no longer has.
        board_shim.files = lambda _: importlib.resources.files("brainflow")
    return board_shim


def _parameters(shim: Any, port: str | None, options: str) -> Any:
    parameters = shim.BrainFlowInputParams()
    parameters.serial_port = port or ""
    for pair in filter(None, options.split(",")):
        name, _, value = pair.partition("=")
        usual = look_up("option of a board", name, vars(parameters))
        try:
            setattr(parameters, name, type(usual)(value))
        except ValueError as error:
            message = f"--board_options has {pair!r}. Give {name} a whole number."
            raise InputError(message) from error
    return parameters
