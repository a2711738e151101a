"""Show what is read from your recordings: rate, channels, samples, RMS and labels.

Usage: emgjax inspect PATH [--json] [--plot[=FILE.png]] [--rate_hz=HZ] [--emg_columns=LIST] ...

PATH is a file, a folder or an archive.
"""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from absl import flags

import emgjax
from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.cli import reading

_PICTURE = "inspect.png"
_USES = {"unused": "not used", "counter": "a counter", "label": "the labels"}


def completed(argv: list[str]) -> list[str]:
    """The arguments, with the default file added to a bare --plot."""
    pairs = itertools.pairwise([*argv, ""])
    return [
        f"--plot={_PICTURE}"
        if word == "--plot" and not after.lower().endswith((".png", ".svg", ".pdf"))
        else word
        for word, after in pairs
    ]


def accepts(argument: str) -> bool:
    return not argument.startswith("--")


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_bool("json", False, "Print JSON, with an entry for each file.", flag_values=values)
    text = f"Draw the signal with its labels, into {_PICTURE} or the file given."
    flags.DEFINE_string("plot", None, text, flag_values=values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    if len(arguments) != 1:
        raise InputError("`inspect` takes one file, folder or archive: emgjax inspect PATH.")
    summary = emgjax.inspect(arguments[0], plot=values.plot, **reading.options(values))
    print(json.dumps(summary, indent=2) if values.json else "\n".join(_lines(summary)))
    if values.plot:
        console.say(f"Plot: {values.plot}")


def _lines(summary: Mapping[str, Any]) -> Iterator[str]:
    known = summary["rate_hz"] is not None
    origin = f", from {summary['rate_from']}" if summary["rate_from"] else ""
    facts = {
        "Files": len(summary["files"]),
        **({"Format": summary["format"]} if summary["format"] else {}),
        "Rate": f"{summary['rate_hz']:g} Hz{origin}" if known else "unknown",
        "Channels": f"{summary['channels']}, in {summary['unit']}",
        "Samples": f"{summary['samples']}" + (f" ({summary['seconds']:.1f} s)" if known else ""),
        "IMU": ", ".join(summary["imu_channel_names"]),
        "Labels": ", ".join(
            f"{name} ({count} trial{'s' * (count > 1)})"
            for name, count in summary["labels"].items()
        ),
    }
    if summary["signal"]:
        facts["Signal"] = summary["signal"]["description"]
    if columns := "; ".join(_other_columns(summary["columns"])):
        facts["Columns"] = columns
    if summary["labels"]:
        facts["Rest"] = summary["rest"] or "none by its name. `train` takes --rest"
        facts["Subjects"] = ", ".join(summary["subjects"].values())
        facts["Sessions"] = ", ".join(summary["sessions"].values())
        facts["Protocol"] = summary["protocol"] and summary["protocol"]["description"]
    for title, fact in facts.items():
        yield f"{title:<10}{fact or 'none'}"
    width = max(map(len, ["Channel", *summary["channel_names"]]))
    yield f"\n{'Channel':<{width}}{'RMS':>12}{'without mean':>14}"
    for name, rms, std in zip(*(summary[k] for k in ("channel_names", "rms", "std")), strict=True):
        yield f"{name:<{width}}{rms:>12.5g}{std:>14.5g}"
    if summary["notes"]:
        yield ""
    for note in summary["notes"]:
        yield f"Note: {note}"


def _other_columns(columns: Sequence[Mapping[str, str]]) -> Iterator[str]:
    from emgjax.io.readers.words import listed

    for role in dict.fromkeys(column["role"] for column in columns):
        if role not in ("emg", "imu"):
            names = listed((column["name"] for column in columns if column["role"] == role), 4)
            yield f"{names} ({_USES.get(role, f'the {role}')})"
