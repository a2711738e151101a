import concurrent.futures
import errno
import queue

import numpy as np
import optax
import orbax.checkpoint as ocp
import pytest

from emgjax import InputError
from emgjax._base import backend
from emgjax.engine import storage
from emgjax.engine.checkpoints import Checkpoints
from emgjax.methods.optimizers import packed
from helpers import assert_same

NOISE = np.random.default_rng(0).integers(2**32, size=50_000, dtype=np.uint32)


def test_a_full_disk_is_named_and_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    def full(self, path, *arguments, **options):
        path.with_name(f"{path.name}.orbax-checkpoint-tmp").mkdir()
        raise OSError(errno.ENOSPC, "No space left on device")

    checkpoints = Checkpoints(tmp_path)
    checkpoints.save_progress([NOISE], 1, {})
    with monkeypatch.context() as patch, pytest.raises(InputError, match="disk is full"):
        patch.setattr(ocp.Checkpointer, "save", full)
        checkpoints.save_progress([NOISE + 1], 2, {})
    assert [path.name for path in tmp_path.iterdir()] == ["step-1"]
    np.testing.assert_array_equal(checkpoints.load_progress([NOISE])[0][0], NOISE)


def test_one_wrong_byte_is_noticed(tmp_path):
    storage.save(tmp_path / "saved", {"noise": NOISE})
    largest = max((p for p in tmp_path.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    content = bytearray(largest.read_bytes())
    content[len(content) // 2] ^= 1
    largest.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        storage.load(tmp_path / "saved")


@pytest.mark.slow
def test_a_large_machine_saves_through_several_children(tmp_path, monkeypatch):
    monkeypatch.setattr(backend, "cores", lambda: 8)
    monkeypatch.setattr(storage, "_children", children := [])
    monkeypatch.setattr(storage, "_idle", queue.SimpleQueue())
    monkeypatch.setattr(ocp.Checkpointer, "save", None)
    storage.get_ready(runs=64)
    try:
        with concurrent.futures.ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda n: storage.save(tmp_path / str(n), {"x": NOISE + n}), range(8)))
        assert len(children) == 2
        assert all((storage.load(tmp_path / str(n))["x"] == NOISE + n).all() for n in range(8))
        with pytest.raises(storage.DamagedError):
            storage.load(tmp_path / "none")
    finally:
        for child in children:
            child.communicate()


def test_a_checkpoint_is_restored_once_until_its_files_change(tmp_path, monkeypatch):
    calls, restore = [], storage._load
    monkeypatch.setattr(storage, "_load", lambda *a: calls.append(a) or restore(*a))
    storage.save(path := tmp_path / "saved", {"x": np.arange(3)})
    storage.load(path)["x"][0] = 9
    assert storage.load(path)["x"].tolist() == [0, 1, 2] and len(calls) == 1
    storage.save(path, {"x": np.arange(3) + 1})
    assert storage.load(path)["x"].tolist() == [1, 2, 3]


def test_an_optimiser_s_state_for_each_parameter_resumes_as_one_vector_and_back(tmp_path):
    params = {"a": np.ones((2, 3), "f4"), "b": np.float32(2), "c": np.arange(4, dtype="f4")}
    apart, together = optax.scale_by_adam(), packed(optax.scale_by_adam())
    then, now = (one.update(params, one.init(params))[1] for one in (apart, together))
    Checkpoints(tmp_path).save_progress((params, then, np.int32(1)), 1, {})
    expected = params, now, np.int32(1)
    assert_same(Checkpoints(tmp_path).load_progress(expected)[0], expected)
    assert now.mu.shape == (11,)
    Checkpoints(tmp_path).save_progress(expected, 2, {})
    expected = params, then, np.int32(1)
    assert_same(Checkpoints(tmp_path).load_progress(expected)[0], expected)
