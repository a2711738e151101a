"""The same work in emgjax and in PyTorch, and how much arithmetic each side does for it."""

import concurrent.futures
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import torch
from jax.interpreters import partial_eval
from jax.sharding import Mesh
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from emgjax._base import backend
from emgjax.data.examples import Examples, Layout
from emgjax.engine.programs import Program
from emgjax.engine.stage import Inputs, Schedule, Stage
from emgjax.engine.strategies import Looped, Vectorised
from emgjax.nn.cost import count_macs

Work = Callable[[], int]  # takes some steps, and says how many

_WAVE_STEPS = 16


class Learner(NamedTuple):
    parameters: list[Tensor]
    weights: list[Tensor]  # with the statistics of normalisation
    backward: Callable[..., None]  # of the loss on a batch


class Style(NamedTuple):
    """One of the ordinary ways to run a network in PyTorch."""

    channels_last: bool = False
    compiled: bool = False
    graphed: bool = False  # whole steps are replayed as one CUDA graph
    autocast: bool = False
    runs: int = 1  # more are stacked under `torch.func.vmap`

    def laid_out(self, value: Any) -> Any:
        """A module or an image."""
        order = torch.channels_last if self.channels_last else torch.contiguous_format
        if isinstance(value, torch.Tensor):
            return value.contiguous(memory_format=order)
        return value.to(memory_format=order)

    def compile(self, function: Any) -> Any:
        return torch.compile(function) if self.compiled else function

    def learner(self, network: nn.Module, loss: Callable[..., Tensor]) -> Learner:
        """For `loss(network, *batch)`."""
        whole = _WithLoss(self.laid_out(network), loss)
        parameters, buffers = dict(whole.named_parameters()), dict(whole.named_buffers())
        if self.runs > 1:
            parameters, buffers = torch.func.stack_module_state([whole] * self.runs)

        def one(weights: Any, batch: Any) -> Tensor:
            return torch.func.functional_call(whole, weights, batch)

        def stacked(*batch: Tensor) -> Tensor:
            each = tuple(part.expand(self.runs, *part.shape) for part in batch)
            return torch.func.vmap(one, randomness="different")((parameters, buffers), each).sum()

        forward = self.compile(stacked if self.runs > 1 else whole)

        def backward(*batch: Tensor) -> None:
            kind = batch[0].device.type
            with torch.autocast(kind, torch.bfloat16, self.autocast, cache_enabled=False):
                value = forward(*batch)
            value.backward()

        weights = (*parameters.values(), *buffers.values())
        floats = [one.detach() for one in weights if one.is_floating_point()]
        return Learner(list(parameters.values()), floats, backward)


class _WithLoss(nn.Module):
    def __init__(self, network: nn.Module, loss: Callable[..., Tensor]) -> None:
        super().__init__()
        self.network, self.loss = network, loss

    def forward(self, *batch: Tensor) -> Tensor:
        return self.loss(self.network, *batch)


class Case(NamedTuple):
    title: str
    twin: Callable[[Style], Work]
    ours: Callable[..., Work]  # for that many runs at once
    macs: Callable[[], int]  # of one of our steps

    def twin_macs(self) -> float:
        work = self.twin(Style())
        with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
            steps = work()
        return counter.get_total_flops() / 2 / steps


def needed_macs(function: Callable[..., Any], *arguments: Any) -> int:
    """Without what the compiler drops."""
    traced = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
    live = partial_eval.dce_jaxpr(traced.jaxpr, True, instantiate=True)[0]
    alone = functools.partial(jax.core.eval_jaxpr, live, traced.consts)
    return count_macs(alone, *jax.tree.leaves(arguments))


def random_examples(layout: Layout, count: int = 512) -> Examples:
    signal = np.random.default_rng(0).normal(size=(count + layout.samples, layout.channels))
    start = np.arange(count, dtype=np.int32)
    length, label = np.full_like(start, layout.samples), start % layout.classes
    sizes = layout.samples, layout.classes
    columns = signal.astype(np.float32), start, length, label, np.int32(count)
    return Examples(*columns, *sizes, trial=label, session=0 * label)


def side_by_side(function: Callable[[int], object], runs: int) -> None:
    with concurrent.futures.ThreadPoolExecutor(runs) as pool:
        list(pool.map(function, range(runs)))


def training(
    title: str,
    twin: Callable[[Style], Work],
    stage: Stage,
    examples: Examples,
    steps: int,
    given: dict[str, Any] | None = None,
) -> Case:
    """`steps` steps of a stage as the engine takes them: a run per core, or else a wave."""
    schedule, seed = Schedule(np.int32(100), np.int32(100)), np.zeros(2, np.uint32)
    inputs = jax.device_put(Inputs(examples, None, given or {}, schedule, {}, seed, False))

    def ours(runs: int, bfloat16: bool = False) -> Work:
        if not backend.tuning().run_per_core:
            return _wave(stage, inputs, runs, bfloat16)
        program = Program(lambda swept: stage, Looped(runs), bfloat16)
        carries = [program.init(inputs) for _ in range(runs)]

        def advance(run: int) -> None:
            for _ in range(steps):
                carries[run] = program.step(carries[run], inputs, np.int32(0), [])
            jax.block_until_ready(carries[run])

        def work() -> int:
            side_by_side(advance, runs)
            return steps * runs

        return work

    def macs() -> int:
        shaped, counted = (Program(lambda swept: stage, Looped(1)) for _ in range(2))
        return needed_macs(counted.one_step, shaped.shapes(inputs)[0], inputs)  # traced anew

    return Case(title, twin, ours, macs)


def _wave(stage: Stage, inputs: Inputs, runs: int, bfloat16: bool) -> Work:
    strategy = Vectorised(runs, Mesh(np.array(jax.local_devices()[:1])[None], ("run", "batch")))
    program = Program(lambda swept: stage, strategy, bfloat16, [Schedule(1, _WAVE_STEPS)])
    inputs = dataclasses.replace(inputs, vectorised=True)
    inputs = jax.tree.map(
        lambda one, like: jax.device_put(np.broadcast_to(one, like.shape), like.sharding),
        *(inputs, strategy.abstract(inputs)),
    )
    carry, now = program.init(inputs), np.zeros(runs, int)

    def work() -> int:
        nonlocal carry, now
        goals = now + _WAVE_STEPS
        carry = program.advance(carry, inputs, now.tolist(), goals.tolist())
        carry, now = jax.block_until_ready(carry), goals
        return _WAVE_STEPS * runs

    return work
