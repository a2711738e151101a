"""Live use starts from what the cache holds, and never depends on it."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import emgjax
import helpers
from emgjax.engine import storage
from emgjax.model import cache as stored
from emgjax.online import inputs, predict

HEAVY = ("flax", "optax", "orbax", "tensorflow_datasets", "sklearn", "matplotlib", "emgjax.methods")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.exhaustive
@pytest.mark.slow
def test_after_training_neither_stream_nor_predict_imports_the_training_stack(tmp_path):
    run, path = tmp_path / "run", tmp_path / "emg.npy"
    source = helpers.write_recordings(tmp_path / "raw", repetitions=3)
    said = helpers.run_cli("train", "--config=lda:own", f"--source={source}", f"--workdir={run}")
    total, *each = map(float, re.findall(r"\d+\.\d", re.search("Took .*", said.stderr)[0]))
    assert total == pytest.approx(sum(each), abs=0.4) and len(each) == 5
    np.save(path, helpers.emg_of(helpers.GESTURES[0], seed=9))
    for command in (["stream"], ["stream", "--decoder=steady"], ["predict", f"--output={run}.csv"]):
        arguments = helpers.command(*command, f"--workdir={run}", f"--input={path}")[1:]
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *arguments],
            capture_output=True,
            text=True,
            check=True,
        )
        imported = re.findall(r"\| +(\S+)$", done.stderr, re.MULTILINE)
        assert "jax" in imported and not [name for name in imported if name.startswith(HEAVY)]


def test_a_cache_that_is_warm_damaged_or_no_folder_gives_the_same(workdir, recording, cache):
    expected = emgjax.predict(workdir, recording[0])
    kept = list(cache.glob("emgjax/live/*"))
    assert len(kept) == 3 and emgjax.predict(workdir, recording[0]) == expected
    for path in kept:
        path.write_bytes(path.read_bytes()[:-9])
    assert emgjax.predict(workdir, recording[0]) == expected
    shutil.rmtree(cache)
    cache.write_text("in the way")
    assert emgjax.predict(workdir, recording[0]) == expected


def test_other_code_settings_or_weights_are_not_taken_from_the_cache(tmp_path, monkeypatch):
    x = np.ones(2, np.float32)
    assert stored.called(lambda x: 2 * x, "one", x)[0] == 2
    assert stored.called(lambda x: 3 * x, "one", x)[0] == 2
    assert stored.called(lambda x: 3 * x, "another", x)[0] == 3
    monkeypatch.setattr(stored, "_code", lambda: b"mended")
    assert stored.called(lambda x: 4 * x, "one", x)[0] == 4
    for value in (x, 2 * x):
        storage.save(tmp_path / "final", tree := {"params": {"a.b": value}, "stats": {}})
        helpers.assert_same(stored.checkpoint(tmp_path / "final"), tree)


def test_a_recording_in_pieces_is_decided_as_it_is_whole(tmp_path, recording, monkeypatch):
    source = helpers.write_recordings(tmp_path / "raw", repetitions=3)
    config = emgjax.load_config("lda:own", {"preprocess.notch_hz": 50.0})
    emgjax.train(config, tmp_path / "run", source=source)
    model = emgjax.load(tmp_path / "run")
    monkeypatch.setattr(inputs, "_PIECE_VALUES", 70)
    rows = list(predict.over_windows(model, lambda x: {"x": x}, recording[0], {}))
    times, windows = ([row[key] for row in rows] for key in ("time_s", "x"))
    as_read = recording[1].astype(np.float32).astype(float)
    signal, width = model.preprocessing.apply(as_read, model.rate_hz), model.grid.width
    ends = range(width, len(signal) + 1, model.grid.step)
    assert times == [end / model.rate_hz for end in ends]
    np.testing.assert_allclose(windows, [signal[end - width : end] for end in ends], atol=1e-5)
