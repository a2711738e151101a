"""Decide live, and print each decision as a line of JSON.

Usage: emgjax stream --workdir=DIR --input=FILE    replays a recording
       emgjax stream --workdir=DIR --lsl=NAME      reads a Lab Streaming Layer stream
       emgjax stream --workdir=DIR                 reads a sample a line from standard input
"""

import json
import os
import sys

from absl import flags

import emgjax
from emgjax.cli import choice, reading, shared
from emgjax.errors import InputError


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("workdir",), optional=("input",))
    flags.DEFINE_string("lsl", None, "The name or the type of an LSL stream.", flag_values=values)
    flags.DEFINE_integer(
        "votes", 1, "The latest windows that vote on each decision.", flag_values=values
    )
    flags.DEFINE_float(
        "min_confidence", 0.0, "A window below this votes for no gesture.", flag_values=values
    )
    text = "A file's pace, where 1 is real time. Default: as fast as possible."
    flags.DEFINE_float("speed", 0.0, text, lower_bound=0.0, flag_values=values)
    choice.define(values)
    reading.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax.inference import sources

    if values.lsl and values.input:
        raise InputError("--input and --lsl name two sources. Give one.")
    options, from_file = reading.options(values), values.input not in (None, "-")
    rate_hz = None if from_file else options.pop("rate_hz", None)
    if options and not from_file:
        raise InputError(f"--{next(iter(options))} only applies to a file. Leave it out.")
    voting = {"votes": values.votes, "min_confidence": values.min_confidence}
    stream = emgjax.Stream(values.workdir, rate_hz=rate_hz, **voting, **choice.options(values))
    if values.lsl:
        chunks = sources.lab_streaming_layer(stream, values.lsl)
    elif from_file:
        chunks = sources.replayed(stream, values.input, options, values.speed)
    else:
        chunks = sources.lines(stream, sys.stdin)
    try:
        for chunk in chunks:
            for decision in stream.push(chunk):
                print(json.dumps(vars(decision)), flush=True)
    except BrokenPipeError:  # whoever read the decisions has gone
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        pass  # the usual way to end a live stream
