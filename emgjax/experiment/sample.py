"""Writes generated windows to disk, shard by shard."""

import hashlib
import io
import json
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import console, files
from emgjax._base.errors import InputError, look_up
from emgjax._base.files import PathLike
from emgjax.data.records import synthetic
from emgjax.data.records.prepared import INDEX_FILE
from emgjax.engine import hosts, runtime
from emgjax.experiment.generators import Drawer, choose_generators
from emgjax.experiment.workdir import Workdir, exclusive, write_whole
from emgjax.methods.trained import Entry
from emgjax.nn.diffusion.samplers import SAMPLERS

_REQUEST = "request.json"
_SHARD_VALUES = 1 << 20
_SHARD_WINDOWS = (256, 2048)


def sample(
    workdir: PathLike,
    num_samples: int,
    output: PathLike,
    *,
    subjects: Sequence[int] = (),
    classes: Sequence[int] = (),
    seed: int = 0,
    variant: str | None = None,
    sampler: str | None = None,
    steps: int | None = None,
    batch_size: int = 64,
    data_dir: PathLike | None = None,
) -> Path:
    """Generates windows from a workdir's checkpoints. The same call resumes an interrupted one.

    Args:
        workdir: A finished experiment with a generator.
        num_samples: How many windows in all. Subjects get equal shares, and classes their shares
            of the training windows.
        output: A name that ends in `.npz`, or else a new folder for a TFDS data set.
        subjects: Whose generators to use. By default all.
        classes: Gestures, by the data set's numbers. By default all.
        seed: Decides the windows, whatever `batch_size` and the devices are.
        variant: Whose generator and guidance to use. By default the first.
        sampler: `ddpm`, `ddim` or `dpm_solver`. By default as in training, like `steps`.
        steps: Calls of the network for each window.
        batch_size: Windows in flight at once, over all devices.
        data_dir: Where the prepared data set is, if it has moved. A generator that starts from
            training windows needs it.

    Returns:
        The path of the output.
    """
    amounts = {"num_samples": num_samples, "batch_size": batch_size, "steps": steps}
    for name, amount in amounts.items():
        if amount is not None and amount < 1:
            raise InputError(f"--{name} cannot be {amount}. It must be above 0.")
    if not 0 <= seed < 2**31:
        raise InputError(f"--seed cannot be {seed}. It must be from 0 to {2**31 - 1}.")
    if sampler:
        look_up("sampler", sampler, SAMPLERS)
    folder, target = Workdir(workdir), files.locate(output)
    entries = choose_generators(folder, variant, subjects)
    signal = folder.read("models.json")["signal"]
    chosen = {"sampling.sampler": sampler, "sampling.steps": steps}
    changes = {key: value for key, value in chosen.items() if value}
    runtime.configure()
    drawer = Drawer(folder, entries[0], changes, batch_size, data_dir)
    gestures = np.array(folder.read("split.json")["classes"])
    shares = _apportion(num_samples, np.ones(len(entries), int))
    sizes = [
        _apportion(share, _class_weights(drawer.class_counts(entry), gestures, classes, entry))
        for entry, share in zip(entries, shares, strict=True)
    ]
    request = {"seed": seed, "variant": entries[0]["variant"], "classes": sorted(classes)} | changes
    metadata = _metadata(folder, signal, entries, shares, request)
    staging = target.with_name(f"{target.name}.partial")
    if _already_written(target, staging, metadata):
        return target
    window_values = signal["samples"] * signal["channels"]
    per_shard = int(np.clip(_SHARD_VALUES // window_values, *_SHARD_WINDOWS))
    with exclusive(staging):
        with hosts.first_before_the_others():
            _claim(staging, metadata)
        progress, shards = console.Progress("Sampling", num_samples, "windows"), []
        for number, (entry, labels, numbers) in enumerate(_shards(entries, sizes, per_shard)):
            shards.append(staging / f"shard-{number}.npz")
            if number % hosts.count() != hosts.index() or shards[-1].exists():
                progress.skip(len(labels))
                continue
            key = jax.random.fold_in(jax.random.key(seed), zlib.crc32(entry["fold"].encode()))
            emg = drawer.draw(entry, key, labels, numbers)
            subject = np.full(len(labels), entry["subject"])
            np.savez(content := io.BytesIO(), emg=emg, gesture=gestures[labels], subject=subject)
            files.write(shards[-1], content.getvalue())
            progress.advance(len(labels))
        progress.close()
        assemble = synthetic.assemble_npz if target.suffix == ".npz" else synthetic.assemble_tfds
        hosts.gather()
        if hosts.is_first():
            with files.scratch(staging / "whole") as here:
                files.publish(assemble(shards, metadata, here), target, INDEX_FILE)
    if hosts.is_first():
        files.remove(staging, _REQUEST)
    return target


def _apportion(total: int, weights: np.ndarray) -> np.ndarray:
    """Whole numbers in proportion to the weights, which add up to the total."""
    ends = np.cumsum(weights, dtype=np.int64)
    return np.diff(-(-total * ends // ends[-1]), prepend=0)


def _class_weights(
    counts: np.ndarray, gestures: np.ndarray, classes: Sequence[int], entry: Entry
) -> np.ndarray:
    """The counts of training windows, with 0 for each gesture that is not among `classes`."""
    learned = gestures[counts > 0].tolist()
    if unknown := set(classes) - set(learned):
        raise InputError(
            f"The generator of {entry['fold']} never saw gesture {min(unknown)}. "
            f"Choose --classes among {', '.join(map(str, learned))}."
        )
    return counts * np.isin(gestures, classes or learned)


def _shards(
    entries: Sequence[Entry], sizes: Sequence[np.ndarray], per_shard: int
) -> Iterator[tuple[Entry, np.ndarray, np.ndarray]]:
    """Each shard's generator, and the class and the number within it of each of its windows."""
    for entry, of_class in zip(entries, sizes, strict=True):
        ends = np.cumsum(of_class)
        for first in range(0, ends[-1], per_shard):
            positions = np.arange(first, min(first + per_shard, ends[-1]))
            labels = np.searchsorted(ends, positions, side="right")
            yield entry, labels.astype("i4"), (positions - (ends - of_class)[labels]).astype("i4")


def _metadata(
    folder: Workdir,
    signal: dict[str, Any],
    entries: Sequence[Entry],
    shares: np.ndarray,
    request: dict[str, Any],
) -> dict[str, Any]:
    """The description stored with the windows, by which a repeated request is recognised."""
    record, folds = folder.read("config.json"), folder.read("split.json")["folds"]
    subjects: dict[str, Any] = {}
    for entry, share, end in zip(entries, shares.tolist(), np.cumsum(shares).tolist(), strict=True):
        if share:
            own = subjects.setdefault(
                str(entry["subject"]), {"rows": [end - share, end], "trials_seen": []}
            )
            own["rows"][1] = end
            own["trials_seen"] += folds[entry["fold"]]["train"] + folds[entry["fold"]]["validation"]
    config = record["unconverted"] or record["config"]
    origin = json.dumps([config, record["data"]["fingerprint"]], sort_keys=True)
    return {
        "format": synthetic.FORMAT,
        "synthetic": True,
        "windows": int(shares.sum()),
        "dataset": record["data"]["name"],
        **{key: signal[key] for key in ("rate_hz", "unit", "samples", "channels")},
        "preprocess": config["preprocess"],
        "experiment": hashlib.sha256(origin.encode()).hexdigest()[:16],
        "request": request,
        "subjects": subjects,
    }


def _already_written(target: Path, staging: Path, metadata: dict[str, Any]) -> bool:
    """Whether `target` holds this request's windows. Raises if it holds anything else."""
    empty = target.is_dir() and target.suffix != ".npz" and not any(target.iterdir())
    if empty or not target.exists():
        return False
    try:
        if synthetic.Synthetic(target).metadata == metadata:
            return True
    except InputError:
        if files.in_bucket(target) and (staging / _REQUEST).exists():  # its upload was cut off
            return False
    raise InputError(f"{target} holds something else, and stays as it is. Name another --output.")


def _claim(staging: Path, metadata: dict[str, Any]) -> None:
    """Records the request in the staging folder, unless another one has begun there."""
    request, text = staging / _REQUEST, json.dumps(metadata)
    if request.exists():
        ours = request.read_text(encoding="utf-8") == text
    else:
        ours = all(path.name.startswith(".") for path in staging.iterdir())
    if not ours:
        raise InputError(
            f"{staging} holds the unfinished output of another request. Repeat that request, "
            "delete the folder, or name another --output."
        )
    write_whole(request, text)
