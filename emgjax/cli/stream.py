"""Decide live, and print each decision as a line of JSON.

Usage: emgjax stream --workdir=DIR --input=FILE    replays a recording
       emgjax stream --workdir=DIR --serial=PORT   reads a sample a line from a serial port
       emgjax stream --workdir=DIR --board=NAME    reads a board through BrainFlow
       emgjax stream --workdir=DIR --lsl=NAME      reads a Lab Streaming Layer stream
       emgjax stream --workdir=DIR                 reads a sample a line from standard input

Each takes --model=FILE in place of --workdir.
"""

import contextlib
import json
import os
import sys

from absl import flags

import emgjax
from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax.cli import choice, decoding, reading, shared, source


def define(values: flags.FlagValues) -> None:
    choice.define(values)
    shared.define(values, required=(), optional=("input", "geometry"))
    source.define(values)
    text = "In place of the steady decoder: the latest windows that vote on each decision."
    flags.DEFINE_integer("votes", None, text, flag_values=values)
    text = "In place of the steady decoder: a window below this votes for no gesture."
    flags.DEFINE_float("min_confidence", None, text, flag_values=values)
    text = "A file's pace, where 1 is real time. Default: as fast as possible, or 1 with --show."
    flags.DEFINE_float("speed", None, text, lower_bound=0.0, flag_values=values)
    text = "Draw the channels' levels and the decision on standard error."
    flags.DEFINE_bool("show", False, text, flag_values=values)
    text = "Learn from the signal so far, without labels."
    flags.DEFINE_bool("adapt", False, text, flag_values=values)
    text = "With --adapt, a new model file or workdir, which is written when the stream ends."
    flags.DEFINE_string("output", None, text, flag_values=values)
    decoding.define(values, "steady")
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax.experiment import saving
    from emgjax.io.live.sources import Source
    from emgjax.model.model import verdict
    from emgjax.online import following
    from emgjax.online.view import View

    options, named = reading.options(values), source.options(values)
    live, from_file = Source(**named), values.input not in (None, "-")
    if named and values.input:
        raise InputError(f"--input and --{next(iter(named))} name two sources. Give one.")
    if not from_file and (unusable := options.keys() & reading.FOR_FILES):
        raise InputError(f"--{min(unusable)} only applies to a file. Leave it out.")
    voting = {"votes": values.votes, "min_confidence": values.min_confidence}
    if values.output:
        if not values.adapt:
            raise InputError("--output takes what --adapt learns. Add that, or leave it out.")
        saving.free_output(values.output, files.locate(choice.path(values)))
    adapting = {"adapt": values.adapt, "geometry": values.geometry}
    stream = emgjax.Stream(
        choice.path(values),
        **voting,
        **adapting,
        **decoding.options(values),
        **choice.options(values),
    )
    if from_file:
        speed = float(values.show) if values.speed is None else values.speed
        steps = following.replayed(stream, values.input, options, speed)
    else:
        steps = following.live(stream, live, options)
    view = View(stream.model.shown_channels, sys.stderr) if values.show else None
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
        path = has_decided and values.output and stream.save(values.output)
        if stream.learner and has_decided:
            console.say(verdict(stream.learner.found))
        if path:
            console.say(f"What it learned is in {path}")
