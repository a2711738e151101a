import dataclasses
import json

import numpy as np
import pytest

import emgjax
import helpers
from emgjax.engine import storage
from emgjax.experiment import plan
from emgjax.experiment.workdir import Workdir

TURNED = {
    "task.options.shift_degrees": 135,
    "task.options.gestures": 5,
    "task.options.trial_ms": 1500,
    "subjects": 1,
}


def means(rows):
    keys = dict.fromkeys((row["variant"], row["shots"]) for row in rows)
    return {
        k: np.mean([r["accuracy"] for r in rows if (r["variant"], r["shots"]) == k]) for k in keys
    }


@pytest.mark.exhaustive
def test_withheld_labels_change_no_weight(tmp_path, monkeypatch):
    config = helpers.config("recommended", TURNED, {"protocol.shots": (0, 2)})
    scores = means(emgjax.train(config, tmp_path / "plain"))
    assert scores["recommended_unlabelled", 2] > max(scores["recommended", 0] + 0.3, 0.85)

    def scrambled(self, trials):
        for fold in folds(self, trials):
            yield dataclasses.replace(fold, targets=tuple(map(renamed, fold.targets)))

    def renamed(target):
        names = np.random.default_rng(0).permutation([t.gesture for t in target.calibration])
        trials = (
            t._replace(gesture=int(n)) for t, n in zip(target.calibration, names, strict=True)
        )
        return dataclasses.replace(target, calibration=tuple(sorted(trials)))

    folds = plan.Protocol.folds
    monkeypatch.setattr(plan.Protocol, "folds", lambda *given: list(scrambled(*given)))
    assert means(emgjax.train(config, tmp_path / "scrambled"))["recommended", 2] < 0.7
    plain, other = (
        {k: v for k, v in helpers.results_of(tmp_path / name).items() if "_calibration" not in k}
        for name in ("plain", "scrambled")
    )
    assert {"recommended_unlabelled", "recommended_adabn"} <= {k.split("/")[0] for k in plain}
    helpers.assert_same(other, plain)


@pytest.mark.exhaustive
def test_a_network_with_batch_normalisation_gets_both_variants(tmp_path):
    changes = {
        "classifier.model": "cnn",
        "classifier.steps_per_epoch": 60,
        "protocol.shots": (0, 2),
    }
    config = helpers.config("supervised", TURNED, changes, {"adaptation.unlabelled": True})
    scores = means(emgjax.train(config, tmp_path))
    assert scores["supervised_unlabelled", 2] > max(scores["supervised", 0] + 0.3, 0.8)
    results = {name.split("/")[0]: one for name, one in helpers.results_of(tmp_path).items()}
    old, new = results["supervised"], results["supervised_adabn"]
    helpers.assert_same(new["params"], old["params"])
    assert all(not np.allclose(new["stats"][k], old["stats"][k]) for k in old["stats"])


@pytest.mark.exhaustive
def test_days_go_in_order_and_no_day_learns_from_itself(tmp_path):
    days = {"protocol.across": "days", "task.options.sessions": 4, "protocol.shots": (0, 1)}
    rows = emgjax.train(helpers.config("recommended", TURNED, days), tmp_path)
    assert {row["session"] for row in rows if row["variant"] == "recommended_unlabelled"} == {3, 4}
    (fold,) = Workdir(tmp_path).read("split.json")["folds"].values()
    heard = [{name.split("-")[1] for name in one["calibration"]} for one in fold["targets"]]
    assert heard == [set(), {"d2"}, set(), {"d2", "d3"}]
    # The last day went on from the one before. Alone, it comes to the same.
    expected = helpers.results_of(tmp_path)
    for stage in ("recommended_calibration", "recommended_unlabelled"):
        storage.remove(tmp_path / f"checkpoints/{stage}/subject1-session4-shots1-seed0/final")
    emgjax.train(helpers.config("recommended", TURNED, days), tmp_path)
    helpers.assert_same(helpers.results_of(tmp_path), expected)


@pytest.mark.exhaustive
def test_a_workdir_from_before_adaptation_keeps_its_calibration(tmp_path):
    one = {"subjects": 1, "protocol.shots": (0, 1)}
    then = {"calibration.old_trials": 0.5, "adaptation.unlabelled": False}
    rows = emgjax.train(helpers.config("recommended", one, then), tmp_path)
    stored = json.loads((tmp_path / "config.json").read_text())
    del stored["config"]["adaptation"]
    (tmp_path / "config.json").write_text(json.dumps(stored | {"format": 2}))
    assert emgjax.train(helpers.config("recommended", one), tmp_path) == rows
    with pytest.raises(emgjax.InputError, match="other settings"):
        emgjax.train(helpers.config("recommended", one, {"adaptation.geometry": "none"}), tmp_path)
