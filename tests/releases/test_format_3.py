"""Format 3 and its model files lack the settings for conditions and regression."""

import dataclasses
import json

import emgjax
from emgjax.experiment.migrate import _ADDED_TO_PROTOCOLS
from helpers import write_recordings


def without_them(config):
    protocol = {k: v for k, v in config["protocol"].items() if k not in _ADDED_TO_PROTOCOLS}
    options = {k: v for k, v in config["task"]["options"].items() if k != "targets"}
    return {**config, "protocol": protocol, "task": {**config["task"], "options": options}}


def test_they_resume_and_calibrate(tmp_path):
    source, run = write_recordings(tmp_path / "files", 3), tmp_path / "run"
    rows, model = emgjax.train("lda:own", run, source=source), emgjax.load(run)
    for path in run.glob("*.json"):
        stored = json.loads(path.read_text()) | {"format": 3}
        stored.pop("targets", None)
        if "config" in stored:
            stored |= {"config": without_them(stored["config"]), "origin": "format 3"}
            # What the release of format 3 gives for these files.
            assert stored["data"]["fingerprint"] == "fda0dc0b838380fbb"
        path.write_text(json.dumps(stored))
    old = dataclasses.replace(model, settings=without_them(model.settings))
    for given in (run, old.save(tmp_path / "old.emgjax")):
        assert emgjax.load(given).settings == model.settings
        assert emgjax.load(given).calibrate(source).gestures == model.gestures
    assert emgjax.train("lda:own", run, source=source) == rows
