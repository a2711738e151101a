"""Prints how often the fault guard objects to real test windows, for docs/commands.md.

python -m benchmarks.false_alarms [NAME ...]

It trains no network. EMGJAX_TEST_DATA names the folder with the data sets.
"""

import collections
import sys
from typing import Any

import jax.numpy as jnp
import numpy as np

import emgjax
from benchmarks import timing
from emgjax.data.loader import Loader
from emgjax.data.records.trial import TrialInfo
from emgjax.experiment import signal_statistics
from emgjax.experiment.automatic import settled_for
from emgjax.experiment.plan import make_plan
from emgjax.experiment.train import prepared
from emgjax.model import guard
from emgjax.model.rest import find as find_rest
from emgjax.model.statistics import SignalStatistics
from emgjax.online.inference import Inference, Inferred

_MYO = {"task.options.rate_hz": 200.0}
_SS_STM = {"task.options.pattern": "sub{subject}/M{gesture}T{repetition}", "task.options.rest": "1"}
# The task, the folder of a user's files, and changes.
_SETS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "NinaPro DB1": ("db1_windows", "", {"task.rest": True}),
    "NinaPro DB5": ("db5_windows", "", {"task.rest": True}),
    "Kanoga, later days": ("kanoga_crossday", "", {}),
    "flexemg, a later session": ("flexemg_crosssession", "", {}),
    "3DC": ("threedc_windows", "", {}),
    "Myo readings, new people": ("myo_crossuser", "", {}),
    "The demo, a later session": ("demo", "", {}),
    "CIIL, after the shift": ("own", "ciil", _MYO),
    "MyoDisCo, other positions": ("own", "myodisco", _MYO),
    "SS-STM, new people": ("own", "ssstm", _MYO | _SS_STM | {"protocol.groups": 4}),
    "OpenSignals": ("own", "exports/opensignals", {"task.options.rest": "0"}),
}


def _inferred(
    inference: Inference, statistics: SignalStatistics, loader: Loader, trial: TrialInfo
) -> Inferred:
    """The windows after the trial's onset."""
    ones, grid = np.ones(loader.layout.channels, np.float32), inference.grid
    arrays: Any = {}, 0 * ones, ones, statistics
    times, inferred = inference.on_signal(arrays, [loader.dataset.emg(trial)])
    return Inferred(
        *(one[times * grid.rate_hz >= trial.onset + grid.raw_width] for one in inferred)
    )


def measure(name: str) -> None:
    task, folder, changes = _SETS[name]
    config = emgjax.load_config(f"recommended:{task}:cpu", changes | {"protocol.shots": (0,)})
    source = None if task == "demo" else timing.recordings(folder or config.task.dataset)
    dataset = prepared(config, source, None)
    plan = make_plan(config := settled_for(dataset, config), dataset)
    loader, collector = plan.loader, signal_statistics.Collector(config, plan.loader)
    names = [loader.setup.gestures[gesture] for gesture in loader.gestures]
    place = find_rest(config.task, loader.gestures, names)
    assert place is not None

    def logits(weights: Any, x: Any, mask: Any) -> Any:
        return jnp.zeros((len(x), len(names)))

    grid, rest = signal_statistics.grid_of(config, loader), loader.gestures[place]
    with_rest, without = Inference(logits, grid, place), Inference(logits, grid, None)
    found = collections.defaultdict(list)
    for fold in plan.chosen:
        tested = [trial for target in fold.targets for trial in target.test]
        whole = collector.of(fold.train)
        partial = collector.of([trial for trial in fold.train if trial.gesture != rest])
        assert whole and partial
        for trial in tested:
            found["faults"].append(_inferred(with_rest, whole, loader, trial).fault)
            inferred, kind = _inferred(without, partial, loader, trial), trial.gesture == rest
            found[f"{'rest' if kind else 'gesture'} relaxed"].append(
                inferred.fault == guard.RELAXED
            )
            found["rest faint"] += [inferred.is_faint] * kind
    faults = np.concatenate(found["faults"])
    kinds = collections.Counter(guard.FAULTS[fault] for fault in faults[faults > 0])
    keys = "faults", "rest relaxed", "rest faint", "gesture relaxed"
    shares = (100 * np.mean(np.concatenate(found[key]) > 0) for key in keys)
    cells = "{:.3f} | {:.0f} | {:.0f} | {:.1f}".format(*shares)
    print(f"| {name} | {len(faults):,} | {cells} |", dict(kinds), flush=True)


if __name__ == "__main__":
    for one in sys.argv[1:] or _SETS:
        measure(one)
