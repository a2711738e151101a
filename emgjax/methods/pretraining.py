"""Trains a `Ring` on many wearers, to tell gesture and turn together, with any prototypes."""

import collections
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base import backend
from emgjax._base.errors import InputError
from emgjax._base.hashing import normal_noise
from emgjax.data.examples import Layout
from emgjax.data.host_windows import LabelledTrial
from emgjax.engine.stage import Inputs, Stage
from emgjax.methods.descent import Learner, Loss, descent, differentiated
from emgjax.model import turning
from emgjax.model.adaptation import session_statistics
from emgjax.model.adaptation.geometry import Permutations
from emgjax.nn import backbones
from emgjax.nn.network import Weights
from emgjax.nn.ring import feature_orders

_WINDOWS = 64  # of a trial
_SHOWN = (0, 0, 0, 0, 1, 1, 2, 2, 2, turning.MOST_PROTOTYPES)  # how many a training example has


def aligned_sessions(
    trials: Sequence[LabelledTrial], classes: int, rest: int, turns: Permutations
) -> list[list[LabelledTrial]]:
    """Returns the held windows of each session with every class, turned to match all the others."""
    found = collections.defaultdict(list)
    for trial in trials:
        held = turning.held_windows(trial, trial.label == rest, _WINDOWS)
        found[trial.subject, trial.session].append(LabelledTrial.of(*trial[:3], held))
    sessions = [one for one in found.values() if len({trial.label for trial in one}) == classes]
    if len(sessions) < 2:
        raise InputError("Pretraining needs sessions with every gesture. Give --source more files.")
    orders = turns.orders[session_statistics.alignment(sessions, classes, turns)]
    return [
        [LabelledTrial.of(*t[:3], t.windows(_WINDOWS)[:, :, order]) for t in session]
        for session, order in zip(sessions, orders, strict=True)
    ]


def wearers(
    sessions: Sequence[Sequence[LabelledTrial]], model: ConfigDict, layout: Layout, orders: Any
) -> dict[str, np.ndarray]:
    """Returns the features of `aligned_sessions`, and a table to draw their trials from."""
    network = backbones.classifier(model, layout)
    features = jax.tree_util.Partial(backend.jit(network.adapted), network.init(jax.random.key(0)))
    trials = [t for session in sessions for t in sorted(session, key=lambda one: one.label)]
    shape = _WINDOWS, layout.samples, layout.channels
    values = np.array([features(np.resize(trial.windows(_WINDOWS), shape)) for trial in trials])
    # The same for every electrode, or a turn would do more than permute the features.
    turned = values[:, :: _WINDOWS // 4, np.asarray(feature_orders(jnp.asarray(orders)))]
    centre, spread = turned.mean((0, 1, 2), float), turned.std((0, 1, 2), float)
    counts = np.array([np.bincount([trial.label for trial in one]) for one in sessions])
    people = np.array([session[0].subject for session in sessions])
    return {
        "values": ((values - centre) / spread).astype("f4"),  # [trial, window, feature]
        "first": (counts.cumsum() - counts.ravel()).reshape(counts.shape),  # [session, class]
        "counts": counts,
        "chances": 1 / (people[:, None] == people).sum(1),  # so that people count equally
        "centre": centre.astype("f4"),
        "spread": spread.astype("f4"),
        "orders": orders,
    }


def generated(
    key: Array, data: dict[str, Array], settings: ConfigDict, size: int
) -> tuple[Array, Array, Array]:
    """Returns a window's features, its class, and all prototypes, each of a generated wearer.

    The wearer is a real one whose prototypes have moved towards another's, and by the difference
    between two more. The ring is then turned by a part of an electrode, and given other gains.
    """
    keys, rows = iter(jax.random.split(key, 12)), jnp.arange(size)
    (sessions, classes), n = data["counts"].shape, data["orders"].shape[1]

    def normal(*shape: int) -> Array:
        return normal_noise(next(keys), (size, *shape))

    def uniform(*shape: int) -> Array:
        return jax.random.uniform(next(keys), (size, *shape))

    session = jax.random.choice(next(keys), sessions, (size,), p=data["chances"])
    first, counts, label = data["first"][session], data["counts"][session], rows % classes
    example = (uniform(classes) * counts).astype(int)
    other = (example + 1 + (uniform(classes) * (counts - 1)).astype(int)) % counts
    window = (uniform() * _WINDOWS).astype(int)
    x, prototypes = (
        data["values"][(first + other)[rows, label], window],
        data["means"][first + example],
    )

    a, b, c = (jnp.roll(prototypes, shift, 0) for shift in (1, 2, 3))
    moved = settings.towards * uniform(1, 1) * (a - prototypes)
    moved += settings.across * normal(1, 1) * (b - c)
    is_amplitude = (jnp.arange(x.shape[1]) < n)[None, None] / data["spread"][0]
    moved += is_amplitude * (settings.gain * normal(1, 1) + settings.force * normal(classes, 1))
    moved = moved.at[..., :n].add(settings.electrode_gain * normal(1, n) / data["spread"][0])
    both = jnp.concatenate([(x + moved[rows, label])[:, None], prototypes + moved], 1)

    part, (left, right) = uniform(1, 1) - 0.5, feature_orders(data["orders"][1:3])
    both += jnp.abs(part) * (jnp.where(part > 0, both[..., left], both[..., right]) - both)
    wobble = settings.wobble * (normal(classes, 1) + normal(classes, n)) / data["spread"][0]
    return both[:, 0], label, both[:, 1:].at[..., :n].add(wobble)


def training(config: ConfigDict, layout: Layout) -> Stage:
    """The network names the class, and the true turn among a few others, by a sampled softmax."""
    settings, n = config.training, layout.electrodes
    network, size = backbones.classifier(config.model, layout), settings.batch_size
    favoured = np.isin(np.arange(layout.classes), settings.favoured)

    def start(inputs: Inputs, key: Array) -> tuple[Weights, Any]:
        weights, data = network.init(key), inputs.given["wearers"]
        weights["stats"] |= {name: data[name] for name in ("centre", "spread")}
        return weights, data["values"].mean(1)

    def loss(state: Learner, inputs: Inputs, step: Array, key: Array) -> Loss:
        data, keys = inputs.given["wearers"] | {"means": state.extra}, jax.random.split(key, 5)
        x, label, prototypes = generated(keys[0], data, config.wearers, size)
        x = x.at[:, n:].add(settings.noise * normal_noise(keys[1], x[:, n:].shape))
        places = jax.random.uniform(keys[2], (size, layout.classes)) - favoured[None] / 2
        count = jax.random.choice(keys[3], np.array(_SHOWN), (size, 1))
        shown = (places[:, :, None] > places[:, None]).sum(2) < count
        wrong = jax.random.permutation(keys[4], data["orders"][1:])[: settings.wrong_turns]
        module, tried = network.bind(state.weights), jnp.vstack([data["orders"][:1], wrong])
        turned = module.permuted(module.inputs(x, prototypes, shown), tried)
        logits = module.head(module.embedded(turned.reshape(size * len(tried), -1)))
        logits = logits.reshape(size, -1)
        stands_for = np.log((len(data["orders"]) - 1) / settings.wrong_turns)
        is_wrong = (np.arange(logits.shape[1]) >= layout.classes)[None]
        joint, at_true_turn = (
            optax.softmax_cross_entropy_with_integer_labels(one, label).mean()
            for one in (logits + stands_for * is_wrong, logits[:, : layout.classes])
        )
        return Loss(joint + at_true_turn / 2)

    return descent(settings, start, differentiated(loss))
