"""Adapts a fitted network in closed form: a new channel permutation and a new last layer.

The statistics are in `adaptation`, which knows no network. docs/adaptation.md has the method.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.data.host_windows import LabelledTrial
from emgjax.data.records.trial import Grid
from emgjax.model.adaptation import geometry, session_statistics
from emgjax.model.adaptation.adapter import Adapted, Adapter
from emgjax.model.network import FittedNetwork
from emgjax.nn import placed


def permutations(
    declared: str, layout: Layout, grids: Sequence[Grid] = ()
) -> geometry.Permutations:
    """Returns the channel permutations to try: by `--geometry`, or else by the data set's."""
    if declared:
        return geometry.parse(declared, layout.electrodes)
    rings = tuple(ring for ring in layout.rings if max(ring) < layout.electrodes)
    return geometry.permutations(layout.electrodes, rings, grids)


def can_adapt(network: FittedNetwork) -> bool:
    """Returns whether the network classifies windows and ends in a linear layer."""
    layout, has_head = network.layout, {"head.kernel", "head.bias"} <= network.params.keys()
    return bool(layout.samples) and has_head and not layout.regresses


def require_adaptable(network: FittedNetwork) -> None:
    network.layout.window("Adaptation")
    if not can_adapt(network):
        raise InputError(
            f"The model {network.architecture['name']} cannot be adapted, since its `head` has no "
            "kernel and bias. Make it an nnx.Linear."
        )


def with_memory_of(
    network: FittedNetwork, trials: Sequence[LabelledTrial], ways: geometry.Permutations, own: bool
) -> FittedNetwork:
    """Returns the network with the statistics of trials, the wearer's `own` or other people's."""
    embed, classes = _permuted(network, "adapted"), network.layout.classes
    return network.with_memory(session_statistics.fit(trials, embed, classes, ways, own))


def adapter_of(network: FittedNetwork) -> Adapter:
    """Returns what fits new sessions, for a network that has a memory."""
    assert network.memory
    embed, logits = _permuted(network, "adapted"), _permuted(network, "logits")
    return Adapter(
        network.memory, embed, logits, network.memory.permutations.nearest(network.order)
    )


def labelled(
    network: FittedNetwork, trials: Sequence[LabelledTrial]
) -> tuple[FittedNetwork, Adapted]:
    """Adapts to labelled trials, one session after another. Also returns the last findings."""
    for _, session in itertools.groupby(trials, lambda trial: trial.session):
        found = adapter_of(network).labelled(list(session))
        network = applied(network, found)
    return network, found


def unlabelled(
    network: FittedNetwork, recordings: Iterable[Iterable[np.ndarray]], step_ms: float
) -> Adapted:
    """Returns the findings on one session, whose recordings each come in blocks of windows."""
    adapter = adapter_of(network)
    use = adapter.segment_pool(step_ms)
    for recording in recordings:
        for block in recording:
            use.add(block)
        use.end()
    return adapter.unlabelled(use)


def applied(network: FittedNetwork, found: Adapted) -> FittedNetwork:
    """Returns the network with the memory, and any head and permutation, that a session gave."""
    params = dict(network.params)
    if head := found.head:
        kernel = (1 - head.share) * np.array(params["head.kernel"], np.float32)
        kernel[: len(head.kernel)] += head.share * head.kernel
        bias = (1 - head.share) * np.asarray(params["head.bias"]) + head.share * head.bias
        params |= {"head.kernel": kernel.astype("f4"), "head.bias": bias.astype("f4")}
    order = found.memory.orders[found.permutation] if head else network.order
    stats = placed.faded(placed.settled(network.stats), 1 - head.share) if head else network.stats
    new = dataclasses.replace(network, params=params, stats=stats, extras={})
    return _with_order(new, order).with_memory(found.memory)


def for_another_day(network: FittedNetwork) -> FittedNetwork:
    """Returns the network with a mixture of the heads of its latest sessions."""
    adapter = adapter_of(network)
    memory, (kernel, bias, _) = adapter.memory, adapter.for_another_day()
    stats = placed.settled(network.stats) | placed.days(kernel, bias)
    mixed = dataclasses.replace(network, stats=stats)
    return _with_order(mixed, memory.orders[memory.usual_permutation])


def _with_order(network: FittedNetwork, order: np.ndarray) -> FittedNetwork:
    scaling = (np.broadcast_to(one, network.layout.channels) for one in network.scaler[:2])
    stats = {**network.stats, **placed.placement(_channels(network.layout, order), *scaling)}
    architecture = placed.with_placement(network.architecture)
    return dataclasses.replace(network, architecture=architecture, stats=stats)


def _permuted(network: FittedNetwork, output: str) -> session_statistics.Embed:
    """Returns `output` as a function of windows and a permutation, in place of the network's."""
    require_adaptable(network)
    layout = network.layout
    wrappers = placed.PLACED, placed.TURNING
    plain = {key: value for key, value in network.architecture.items() if key not in wrappers}
    bare = dataclasses.replace(network, architecture=plain, stats=placed.settled(network.stats))
    # Built at the first call, so that `for_another_day` needs no Flax.
    function = functools.cache(bare.batched)
    return lambda windows, order: function(output)(windows.take(_channels(layout, order), 2))


def _channels(layout: Layout, order: np.ndarray) -> np.ndarray:
    return np.concatenate([order + view * len(order) for view in range(layout.views)])
