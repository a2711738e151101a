"""The commands that look at, make and prepare recordings."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import emgjax
from emgjax._base import console
from emgjax._base.errors import InputError, look_up
from emgjax.cli import flags
from emgjax.cli.flags import DATA_DIR, LIVE, OUTPUT, READING, SOURCE, Flag

_PICTURE = "inspect.png"
_USES = {"unused": "not used", "counter": "a counter", "label": "the labels"}


@flags.takes(
    Flag("json", "Print JSON, with an entry for each file.", bool, False),
    Flag("plot", f"Draw the signal with its labels, into {_PICTURE} or the file given."),
    *READING,
)
def inspect(words: list[str], plot: str | None = None, **options: Any) -> None:
    """Show what is read from your recordings: rate, channels, samples, RMS and labels.

    Usage: emgjax inspect PATH [--json] [--plot[=FILE.png]] [--rate_hz=HZ] [--emg_columns=LIST] ...

    PATH is a file, a folder or an archive.
    """
    if len(words) != 1:
        raise InputError("`inspect` takes one file, folder or archive: emgjax inspect PATH.")
    as_json = options.pop("json")
    summary = emgjax.inspect(words[0], plot=plot, **options)
    print(json.dumps(summary, indent=2) if as_json else "\n".join(_lines(summary)))
    if plot:
        console.say(f"Plot: {plot}")


def with_plot_file(argv: list[str]) -> list[str]:
    """The arguments of `inspect`, with the default file added to a bare --plot."""
    pairs = itertools.pairwise([*argv, ""])
    return [
        f"--plot={_PICTURE}"
        if word == "--plot" and not after.lower().endswith((".png", ".svg", ".pdf"))
        else word
        for word, after in pairs
    ]


def _lines(summary: Mapping[str, Any]) -> Iterator[str]:
    from emgjax.io.readers.words import listed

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
    if summary["targets"]:
        del facts["Labels"]
        facts["Targets"] = ", ".join(summary["targets"])
    if summary["signal"]:
        facts["Signal"] = summary["signal"]["description"]
    if columns := "; ".join(_other_columns(summary["columns"])):
        facts["Columns"] = columns
    if summary["labels"]:
        facts["Rest"] = summary["rest"] or "none by its name. `train` takes --rest"
    if summary["subjects"]:
        facts["Subjects"] = ", ".join(summary["subjects"].values())
        facts["Sessions"] = ", ".join(summary["sessions"].values())
        if named := [f"{k} ({listed(v)})" for k, v in summary["conditions"].items()]:
            facts["Split by"] = "; ".join(named)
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
        if role not in ("emg", "imu", "target"):
            names = listed((column["name"] for column in columns if column["role"] == role), 4)
            yield f"{names} ({_USES.get(role, f'the {role}')})"


@flags.takes(
    OUTPUT,
    Flag("gestures", "Their names, as in rest,fist,open."),
    Flag("repetitions", "The trials of each gesture.", int, 3),
    Flag("hold_s", "The seconds that each is held.", float, 3.0),
    Flag("pause_s", "The seconds to relax before each.", float, 2.0),
    *LIVE,
    *(flag for flag in READING if flag.name not in (*flags.FOR_FILES, "targets")),
)
def record(output: str, gestures: str, **options: Any) -> None:
    """Prompt for each gesture, and record it from a live source.

    Usage: emgjax record --output=DIR --gestures=rest,fist,open --serial=PORT

    --lsl=NAME and --board=NAME are the other sources. Without one, it reads standard input.
    Ctrl-C keeps what was recorded, and the same command goes on from there.
    """
    print(f"The trials are in {emgjax.record(output, gestures, **options)}")


@flags.takes(
    Flag("dataset", "A data set that `emgjax list` shows."),
    SOURCE,
    DATA_DIR,
    Flag(
        "subjects", "The subjects to download or to take from the source, as in 1,2. Default: all"
    ),
    Flag("options", "Settings of the data set, as in records=maintenance,signal=preprocess."),
    Flag(
        "mirror", "An address to download from in place of the usual one. Default: $EMGJAX_MIRROR"
    ),
    *READING,
)
def prepare(dataset: str, subjects: str | None = None, options: str = "", **others: Any) -> None:
    """Download a data set, or read its raw files, and store it for training.

    Usage: emgjax prepare --dataset=NAME [--subjects=1,2] [--source=PATH] [--data_dir=DIR]
                          [--options=NAME=VALUE,...] [--mirror=URL]

    The flags from --rate_hz on are for your own recordings, which are --dataset=own.
    """
    from emgjax.data.records.dataset import Dataset

    own = flags.take(others, READING)
    dataset = "own_regression" if dataset == "own" and "targets" in own else dataset
    if own and dataset not in ("own", "own_continuous", "own_regression"):
        raise InputError(f"--{next(iter(own))} is only for --dataset=own. Leave it out.")
    path = emgjax.prepare(
        dataset, subjects=_subjects(subjects), options=_options(dataset, options) | own, **others
    )
    trials = Dataset(path).trials
    counts = {
        f"{name}s": len({getattr(trial, name) for trial in trials})
        for name in ("subject", "session", "gesture")
    }
    listed = ", ".join(f"{name}: {count}" for name, count in counts.items())
    print(f"{len(trials)} trials ({listed}) in {path}")


def _subjects(text: str | None) -> list[int] | None:
    if text is None:
        return None
    try:
        # Brackets are allowed, since --config.subjects is written with them.
        return [int(number) for number in text.strip("()[], ").split(",")]
    except ValueError as error:
        raise InputError(f"--subjects={text} is no list of numbers. Write it as 1,2.") from error


def _options(dataset: str, text: str) -> dict[str, Any]:
    from emgjax.tfds_builders import BUILDERS

    defaults, options = BUILDERS.find(dataset).OPTIONS, {}
    if text and not defaults:
        raise InputError(f"The data set {dataset} has no options. Leave out --options.")
    for pair in text.split(",") if text else ():
        name, _, value = pair.partition("=")
        default = look_up(f"option of {dataset}", name, defaults)
        try:
            options[name] = type(default)(value)
        except ValueError as error:
            raise InputError(f"--options has {pair!r}. Write it like {name}={default}.") from error
    return options
