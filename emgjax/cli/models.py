"""The commands that use one trained model."""

import collections
import contextlib
import json
import os
import sys
from typing import Any

import emgjax
from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax.cli import flags
from emgjax.cli.flags import GEOMETRY, INPUT, LIVE, MODEL, OUTPUT, READING, REST, Flag


def _decoding(default: str) -> tuple[Flag, ...]:
    decoders = "`steady` gives commands, and `votes` decides on single windows."
    return (
        Flag("decoder", f"{decoders} Default: {default}"),
        flags.CAUTION,
        Flag(
            "smooth_ms", "The time constant that smooths a regressor's values. Default: 100", float
        ),
        REST,
        *flags.COMMANDING,
    )


@flags.takes(
    *MODEL,
    flags.SOURCE,
    OUTPUT,
    flags.DATA_DIR,
    GEOMETRY,
    flags.BACKGROUND,
    Flag("unlabelled", "Take any recordings of ordinary use, and look at no label.", bool),
    REST,
    *READING,
)
def calibrate(path: str, output: str, source: str | None = None, **options: Any) -> None:
    """Adapt a model to a new day or person, from a few labelled trials or from ordinary use.

    Usage: emgjax calibrate --workdir=DIR --source=PATH --output=DIR [--unlabelled]
           emgjax calibrate --model=FILE --source=PATH --output=FILE.emgjax [--unlabelled]
           emgjax calibrate --model=myo --background=PATH --output=FILE.emgjax

    The old model stays as it is. The output is a model file if it ends in .emgjax, or else a
    workdir.
    """
    print(f"The calibrated model is in {emgjax.calibrate(path, source, output, **options)}")


@flags.takes(
    *MODEL,
    INPUT,
    OUTPUT,
    Flag("probabilities", "Add a column with each gesture's probability.", bool),
    *_decoding("votes"),
    *READING,
)
def predict(path: str, input: str, output: str, **options: Any) -> None:
    """Write the time, gesture, confidence, strength and fault for each window of a recording.

    A regressor writes the time, a column for each target, and the fault.

    Usage: emgjax predict --workdir=DIR --input=FILE --output=FILE.csv
           emgjax predict --model=FILE --input=FOLDER --output=FILE.csv
    """
    from emgjax.inference import decisions
    from emgjax.online.decisions import Decoding
    from emgjax.online.predict import write_table

    faults: collections.Counter[str | None] = collections.Counter()

    def counted(decision: Any) -> dict[str, Any]:
        faults[decision.fault] += 1
        return row_of(decision)

    settings = flags.take(options, flags.COMMANDING)
    settings |= {name: options.pop(name, None) for name in ("caution", "smooth_ms")}
    decoding = Decoding.of(options.pop("decoder", None), "votes", **settings)
    # One by one, so that memory does not grow with the recording.
    each, row_of = decisions(path, input, output, decoding, **options)
    write_table(output, map(counted, each))
    print(f"{faults.total()} decision{'s' * (faults.total() > 1)} in {output}")
    del faults[None]
    for fault, number in faults.most_common(3):
        console.say(f"Note: {number} of them give no gesture or value, for the fault `{fault}`.")


@flags.takes(
    *MODEL,
    INPUT,
    GEOMETRY,
    *LIVE,
    Flag(
        "votes",
        "In place of the steady decoder: the latest windows that vote on each decision.",
        int,
    ),
    Flag(
        "min_confidence",
        "In place of the steady decoder: a window below this votes for no gesture.",
        float,
    ),
    Flag(
        "speed",
        "A file's pace, where 1 is real time. Default: as fast as possible, or 1 with --show.",
        float,
        least=0.0,
    ),
    Flag("show", "Draw the channels' levels and the decision on standard error.", bool, False),
    Flag("adapt", "Learn from the signal so far, without labels.", bool),
    Flag(
        "output",
        "With --adapt, a new model file or workdir, which is written when the stream ends.",
    ),
    *_decoding("steady"),
    *READING,
)
def stream(
    path: str, show: bool, input: str | None = None, output: str = "", **options: Any
) -> None:
    """Decide live, and print each decision as a line of JSON.

    Usage: emgjax stream --workdir=DIR --input=FILE    replays a recording
           emgjax stream --workdir=DIR --serial=PORT   reads a sample a line from a serial port
           emgjax stream --workdir=DIR --board=NAME    reads a board through BrainFlow
           emgjax stream --workdir=DIR --lsl=NAME      reads a Lab Streaming Layer stream
           emgjax stream --workdir=DIR                 reads a sample a line from standard input

    Each takes --model=FILE in place of --workdir.
    """
    from emgjax.experiment import saving
    from emgjax.io.live.sources import Source
    from emgjax.model.model import verdict
    from emgjax.online import following
    from emgjax.online.view import View

    reading, named = flags.take(options, READING), flags.take(options, LIVE)
    live, from_file = Source(**named), input not in (None, "-")
    speed = options.pop("speed", float(show))
    if named and input:
        raise InputError(f"--input and --{next(iter(named))} name two sources. Give one.")
    if not from_file and (unusable := reading.keys() & flags.FOR_FILES):
        raise InputError(f"--{min(unusable)} only applies to a file. Leave it out.")
    if output:
        if not options.get("adapt"):
            raise InputError("--output takes what --adapt learns. Add that, or leave it out.")
        saving.free_output(output, files.locate(path))
    stream = emgjax.Stream(path, **options)
    if from_file:
        steps = following.replayed(stream, str(input), reading, speed)
    else:
        steps = following.live(stream, live, reading)
    view = View(stream.model.shown_channels, sys.stderr) if show else None
    # On one screen, the lines would tear the drawing.
    prints, has_decided = not (view and sys.stdout.isatty() and sys.stderr.isatty()), False
    try:
        with contextlib.closing(steps), view or contextlib.nullcontext():
            for chunk, decisions in steps:
                has_decided |= bool(decisions)
                for decision in decisions if prints else ():
                    print(json.dumps(vars(decision)), flush=True)
                if view:
                    view.update(chunk, decisions)
        if not has_decided:
            console.say("Note: the signal ended before its first window, so nothing was decided.")
    except BrokenPipeError:  # whoever read the decisions has gone
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        pass  # the usual way to end a live stream
    finally:  # also if the device is lost
        saved = has_decided and output and stream.save(output)
        if stream.learner and has_decided:
            console.say(verdict(stream.learner.found))
        if saved:
            console.say(f"What it learned is in {saved}")


@flags.takes(
    *MODEL,
    OUTPUT,
    flags.DATA_DIR,
    Flag("samples", "Export for whole recordings of this length, instead of live chunks.", int),
    *_decoding("votes"),
)
def export(path: str, output: str, **options: Any) -> None:
    """Write a model as one file: for emgjax, or to run without it.

    Usage: emgjax export --workdir=DIR --output=FILE.emgjax      a model file, for --model
           emgjax export --workdir=DIR --output=FILE.stablehlo
           emgjax export --model=FILE --output=FILE.onnx
    """
    print(f"Exported to {emgjax.export(path, output, **options)}")
