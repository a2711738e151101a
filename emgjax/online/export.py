"""Preprocessing and classifier in one file that runs without emgjax."""

import json
import math
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._base import backend, files, precision
from emgjax._base.errors import InputError, unknown
from emgjax.model import guard
from emgjax.model.model import CHOICES, Model, PathLike
from emgjax.online import programs
from emgjax.online.deciders import Decoding

FORMAT = 2
_WHOLE_SECONDS = 4.0


def export(
    workdir: PathLike,
    output: PathLike,
    *,
    samples: int | None = None,
    decoder: str | None = None,
    caution: float | None = None,
    rest: str | None = None,
    **choice: Any,
) -> Path:
    """Writes ONNX if the name ends in `.onnx`, or else StableHLO for `jax.export.deserialize`.

    A causal model becomes `(state, emg) -> (next_state, probabilities, fault, about)`, for chunk
    after chunk from a state of zeros. Any other becomes `emg -> (probabilities, fault, about)`,
    for a whole recording. Where `fault` is not 0 there is no gesture, and all probabilities are 0.
    `about` holds the bytes of a JSON text with the names of gestures and faults, and the rate.

    Args:
        workdir: A finished experiment, or a calibrated one.
        output: A new file.
        samples: Asks for the second form, on recordings of this length. By default about 4 s.
        decoder: `"steady"` adds `command` and `strength` before `fault` to the first form.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that is a relaxed arm, if its name does not say so.
        **choice: Which model: `variant`, `subject`, `seed`, `session`, `shots`.

    Returns:
        The path of the output.
    """
    for key in choice.keys() - set(CHOICES):
        raise unknown("argument", key, CHOICES)
    target = files.output(output)
    if target.exists():
        raise InputError(f"{target} exists, and stays as it is. Name a new --output.")
    decoding = Decoding(decoder or "votes", caution, rest)
    if decoding.is_steady and samples is not None:
        raise InputError("--decoder=steady takes one chunk after another. Leave out --samples.")
    model = Model(workdir, choice)
    model.is_stored = False  # a graph is written from the network's own steps
    if decoding.is_steady:
        model.require_causal()
    with precision.full(), jax.default_device(backend.cpu()):  # the same file from any machine
        if model.causal and samples is None:
            program = programs.live(model, decoding)
        else:
            usual = min(round(_WHOLE_SECONDS * model.rate_hz), 4096)
            program = programs.whole(model, decoding, usual if samples is None else samples)
        about = _about(model, program)
        text = np.frombuffer(about.encode(), np.uint8)

        def function(*inputs: jax.Array) -> tuple[jax.Array, ...]:
            return *program.function(*inputs), jnp.asarray(text)

        shapes = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in program.inputs.values()]
        if target.suffix.lower() == ".onnx":
            traced = jax.make_jaxpr(function)(*shapes)
            content = _onnx().translate(
                traced, list(program.inputs), [*program.outputs, "about"], about
            )
        else:
            platforms = ("cpu", "cuda", "tpu")
            content = jax.export.export(jax.jit(function), platforms=platforms)(*shapes).serialize()
    files.write(target, content)
    return target


def _about(model: Model, program: programs.Program) -> str:
    chunk_s = program.inputs["emg"][0] / model.rate_hz
    window_s = model.layout.samples / model.layout.rate_hz
    described = {"format": FORMAT, "gestures": model.gestures, **model.source, "window_s": window_s}
    if "state" in program.inputs:
        described["warm_up_chunks"] = math.ceil(window_s / chunk_s - 1e-9) - 1
    rest = None if program.rest is None else model.gestures[program.rest]
    return json.dumps(described | {"rest": rest, "faults": guard.FAULTS})


def _onnx() -> Any:
    try:
        from emgjax.online import onnx_graph
    except ImportError as error:
        raise InputError(
            f"ONNX needs emgjax's extra `onnx` ({error}). Install that, or name a .stablehlo file."
        ) from error
    return onnx_graph
