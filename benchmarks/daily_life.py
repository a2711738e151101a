"""Prints the table of docs/daily_life.md: false commands in daily activity, and meant gestures.

python -m benchmarks.daily_life

Each of six people's `other.csv` is the background, and their four other recordings are scored. The
meant gestures are CIIL's flexion, extension and fist, each file as a stream of its own. A model
that is calibrated or trained has one of CIIL's wearers, and meets each of the six people in turn.
"""

import contextlib
import io
import itertools
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import emgjax
from benchmarks import timing
from benchmarks.pretrained import FOUR, calibrated, dataset_of
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation import daily
from emgjax.evaluation.pages import aligned
from emgjax.experiment import background, new_trials
from emgjax.experiment.replay import Replayer
from emgjax.model.model import Model
from emgjax.online.decisions import Decoding

_PEOPLE, _WAKES = range(1, 7), ("extension", "fist")
_EIGHT = "myo, all eight gestures"


def models(ciil: Dataset, folder: Path) -> Iterator[tuple[str, Model, list[TrialInfo]]]:
    """Yields each model with the trials that it is scored on."""
    myo, names = emgjax.load("myo"), ciil.setup.gestures
    own = [t for t in ciil.trials if t.session == 1 and names[t.gesture] in FOUR]
    for name in ("myo", _EIGHT):
        yield name, myo, [t for t in own if t.repetition > 1]
    for wearer, group in itertools.groupby(own, lambda trial: trial.subject):
        trials = list(group)
        first = [t for t in trials if t.repetition == 1 and names[t.gesture] in FOUR[1:3]]
        yield (
            "myo, calibrated",
            calibrated(myo, ciil, first),
            [t for t in trials if t.repetition > 1],
        )
        (source := folder / f"wearer{wearer}").mkdir()
        for t in trials:
            np.savetxt(source / f"{names[t.gesture]}_{t.repetition}.csv", ciil.emg(t), "%d", ",")
        changes = {"task.options.rate_hz": 200.0, "with_lda": False, "protocol.across": "trials"}
        config = emgjax.load_config("own", changes | {"protocol.test_repetitions": (4, 5)})
        emgjax.train(config, run := folder / f"run{wearer}", source=source, data_dir=folder)
        yield "recommended", emgjax.load(run), [t for t in trials if t.repetition > 3]


def outcomes(
    model: Model, decoding: Decoding, ciil: Dataset, trials: Sequence[TrialInfo], files: list[Path]
) -> tuple[list[daily.Meant], daily.Idle]:
    replayer = Replayer(model, decoding)
    usual, loader = replayer.cautions.index(1), new_trials.loader_for(model, ciil, Path("CIIL"))
    meant = [trial for trial in trials if ciil.setup.gestures[trial.gesture] != "rest"]
    played = (moments for file in files for _, moments in background.recordings(model, file, {}))
    return replayer.gestures(loader, meant)[usual], replayer.activity(played)[usual]


def main(folder: Path) -> None:
    with zipfile.ZipFile(next(timing.recordings("daily_activity").glob("*.zip"))) as archive:
        archive.extractall(days := folder / "days")
    ciil, every = dataset_of("ciil", "ciil"), sorted(days.glob("*/*.csv"))
    found: dict[tuple[str, str, str], list] = {}
    scored = [file for file in every if file.stem != "other"]
    for name, model, trials in models(ciil, folder):
        cases = [("none", None, model, scored), *(("none", x, model, every) for x in _WAKES)]
        for person in (days / f"S{number}" for number in _PEOPLE):
            quiet = background.learned(model, person / "other.csv", {})
            files = [file for file in scored if file.parent == person]
            cases += [("2 min", wake, quiet, files) for wake in (None, *_WAKES)]
        for learned, wake, own, files in cases:
            each = found.setdefault((name, learned, wake or "none"), [])
            decoding = Decoding("steady", gestures=None if name == _EIGHT else FOUR, wake=wake)
            each.append(outcomes(own, decoding, ciil, trials, files))
    rows = []
    for each in found.values():
        meant = [one for gestures, _ in each for one in gestures]
        rows.append(daily.scores(meant, daily.Idle(*np.sum([one for _, one in each], 0)), True))
    keys = [("model", "background", "wake"), *found]
    print(aligned([(*key, *row) for key, row in zip(keys, daily.cells(rows), strict=True)], 3))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        main(Path(scratch))
