"""Preprocessing, network, guard and decoder as ONNX or StableHLO, which run without emgjax."""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._base import backend, precision
from emgjax._base.errors import InputError
from emgjax.model import guard
from emgjax.model.model import Model
from emgjax.online import programs
from emgjax.online.decisions import Decoding

FORMAT = 2
_WHOLE_SECONDS = 4.0


def exported(model: Model, decoding: Decoding, samples: int | None, as_onnx: bool) -> bytes:
    """Returns the file's content: for live chunks, or for whole recordings of `samples`."""
    model.require_classes(samples=samples)
    if decoding.is_steady or model.targets:
        if samples is not None:
            raise InputError("--decoder=steady takes one chunk after another. Leave out --samples.")
        model.require_causal()
    with precision.full(), jax.default_device(backend.cpu()):  # the same file from any machine
        if model.grid.is_causal and samples is None:
            graph = programs.live(model, decoding)
        else:
            usual = min(round(_WHOLE_SECONDS * model.rate_hz), 4096)
            graph = programs.whole(model, decoding, usual if samples is None else samples)
        about = _about(model, decoding, graph)

        def function(*inputs: jax.Array) -> tuple[jax.Array, ...]:
            return *graph.function(*inputs), jnp.asarray(np.frombuffer(about.encode(), np.uint8))

        shapes = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in graph.inputs.values()]
        if not as_onnx:
            platforms = ("cpu", "cuda", "tpu")
            exporting = jax.export.export(jax.jit(function), platforms=platforms)
            return bytes(exporting(*shapes).serialize())
        try:
            from emgjax.online.onnx_graph import translate
        except ImportError as error:
            raise InputError(
                f"ONNX needs emgjax's extra `onnx` ({error}). Install that, or name a .stablehlo "
                "file."
            ) from error
        traced = jax.make_jaxpr(function)(*shapes)
        return translate(traced, list(graph.inputs), [*graph.outputs, "about"], about)


def _about(model: Model, decoding: Decoding, graph: programs.Graph) -> str:
    shown = ("gestures", "rate_hz", "channels", "channel_names", "unit", "rest")
    about = {"format": FORMAT} | {name: getattr(model, name) for name in shown}
    about |= {"targets": model.targets} if model.targets else {}
    about["window_s"] = window_s = model.grid.width / model.network.layout.rate_hz
    if "state" in graph.inputs:
        chunk_s = graph.inputs["emg"][0] / model.rate_hz
        about["warm_up_chunks"] = math.ceil(window_s / chunk_s - 1e-9) - 1
    if decoding.wake is not None:
        about["wake"] = model.gesture_named(decoding.wake)
    return json.dumps(about | {"faults": guard.FAULTS})
