import csv
import dataclasses
import json
import shutil

import numpy as np
import pytest
import tensorflow_datasets as tfds

import emgjax
import helpers
from emgjax._base import backend
from emgjax.cli import main
from emgjax.configs.sasg_da import comparisons
from emgjax.engine import storage
from emgjax.experiment import sample as sampling
from emgjax.experiment import sweep
from emgjax.experiment.generators import Drawer
from emgjax.experiment.workdir import Workdir
from emgjax.methods import quality
from emgjax.methods.sasg_da.synthesis import RECIPES
from helpers import assert_same, ninapro_variables, results_of, run_cli, write_mat

pytestmark = pytest.mark.xdist_group("sasg_da")

SETTINGS = {"sampling.ratio": 1.5, "encoder.epochs": 20, "classifier.batch_size": 9}


def write_source(folder, change_test_trials=False):
    for subject, labels in {1: (1, 2, 3), 2: (1, 2)}.items():
        variables = ninapro_variables(labels, seed=subject)
        variables["emg"] = 500 + 100 * variables["emg"]
        if change_test_trials:
            variables["emg"][np.isin(variables["rerepetition"][:, 0], (2, 5, 7))] *= -3
        write_mat(folder / f"S{subject}_A1_E1.mat", variables)
    return folder


def train(method, workdir, source, *overrides):
    merged = {key: value for one in overrides for key, value in one.items()}
    config = emgjax.load_config(f"{method}:db1_windows:smoke", merged)
    return emgjax.train(config, workdir, source=source)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_source(tmp_path_factory.mktemp("raw"))


@pytest.fixture(scope="module")
def workdir(tmp_path_factory, source):
    path = tmp_path_factory.mktemp("sasg_da")
    train("sasg_da", path, source, SETTINGS)
    return path


@pytest.fixture(scope="module")
def npz(tmp_path_factory, workdir):
    return emgjax.sample(workdir, 600, tmp_path_factory.mktemp("sampled") / "windows.npz", seed=3)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.exhaustive
def test_the_set_keeps_class_proportions_and_the_controls_their_updates(workdir):
    variants = [row["variant"] for row in table(workdir / "results.csv") if row["subject"] == "1"]
    assert variants == ["sasg_da", "no_augmentation", "no_augmentation_long"]
    steps = [
        storage.load(workdir / f"checkpoints/{name}/subject1-session1-seed0/final")["history"][
            "step"
        ][-1]
        for name in variants
    ]
    assert steps == [2 * 18, 2 * 7, 2 * 18]  # 63 windows in batches of 9, and 2.5 times that
    results = results_of(workdir)
    for subject, sizes in {1: [32, 31, 32], 2: [32, 31, 0]}.items():
        windows = results[f"windows_sass/subject{subject}-session1-seed0"]
        assert windows["target"].sum(0).tolist() == sizes and windows["count"] == sum(sizes)
        assert len(np.unique(windows["x"][: sum(sizes)], axis=0)) == sum(sizes)
    assert all(float(row["fid"]) > 0 for row in table(workdir / "quality.csv"))
    assert "Real beside generated waveforms" in (workdir / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_neither_test_trials_nor_neighbours_nor_vmap_change_any_stage(workdir, tmp_path):
    changed = write_source(tmp_path / "raw", change_test_trials=True)
    train(
        "sasg_da", tmp_path / "run", changed, SETTINGS, {"engine.strategy": "vmap", "subjects": 1}
    )
    alone, together = results_of(tmp_path / "run"), results_of(workdir)
    assert len(alone) == 8
    assert_same(alone, {name: together[name] for name in alone}, atol=2e-2)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_every_recipe_makes_its_own_set_and_one_set_serves_two_backbones(source, tmp_path):
    arms = {"arms": (*RECIPES, "mixup"), "subjects": 1, "generator.unet.multipliers": 1}
    rows = train("sasg_da", tmp_path, source, arms, {"backbones": "linear"})
    names = ["sasg_da", *arms["arms"][1:], "no_augmentation", "no_augmentation_long"]
    assert [row["variant"] for row in rows] == names + [f"{name}@linear" for name in names]
    results = results_of(tmp_path)
    sets = {name: results[f"windows_{name}/subject1-session1-seed0"] for name in RECIPES}
    assert len({one["x"].tobytes() for one in sets.values()}) == len(RECIPES)
    assert len([name for name in results if name.startswith("generator")]) == 5
    np.testing.assert_allclose(sets["diffmix"]["target"][:63].max(1), 0.8**0.8, rtol=1e-5)
    with pytest.raises(emgjax.InputError, match="DiffMix starts from real windows"):
        emgjax.sample(tmp_path, 5, tmp_path / "out", variant="diffmix")
    (made,) = (
        g for g in Workdir(tmp_path).trained().manifest["generators"] if g["recipe"] == "distilled"
    )
    assert "/student/" in made["parts"]["generator"]
    assert (
        len(np.load(emgjax.sample(tmp_path, 5, tmp_path / "a.npz", variant="distilled"))["emg"])
        == 5
    )


@pytest.mark.exhaustive
def test_a_workdir_from_before_the_added_arms_resumes(workdir, source, tmp_path):
    shutil.copytree(workdir, old := tmp_path / "old")
    record = json.loads((old / "config.json").read_text())
    for section in comparisons("smoke"):
        del record["config"][section]
    (old / "config.json").write_text(json.dumps(record | {"format": 2}))
    train("sasg_da", old, source, SETTINGS)
    assert table(old / "results.csv") == table(workdir / "results.csv")


@pytest.mark.exhaustive
def test_samples_are_in_physical_units_and_marked(npz):
    with np.load(npz) as stored:
        assert (
            stored["emg"].shape == (600, 20, 10)
            and json.loads(stored["metadata"].item())["synthetic"]
        )
        assert stored["emg"].mean() == pytest.approx(500, abs=50) and 50 < stored["emg"].std() < 500
        assert np.bincount(stored["gesture"][stored["subject"] == 1]).tolist() == [0, 100, 100, 100]
        assert np.bincount(stored["gesture"][stored["subject"] == 2]).tolist() == [0, 150, 150]


@pytest.mark.exhaustive
def test_a_window_depends_on_the_seed_but_not_on_the_batch_or_the_selection(workdir, npz, tmp_path):
    flags = ["--subjects=2", "--classes=2", "--num_samples=40", "--batch_size=7"]
    for seed in (3, 4):
        main(
            [
                "sample",
                f"--workdir={workdir}",
                f"--output={tmp_path}/{seed}",
                f"--seed={seed}",
                *flags,
            ]
        )
    same, other = (tfds.builder_from_directory(tmp_path / seed) for seed in "34")
    assert same.info.metadata["synthetic"] is True
    same, other = ([r["emg"] for r in b.as_data_source(split="windows")] for b in (same, other))
    np.testing.assert_allclose(same, np.load(npz)["emg"][450:490], atol=0.01)
    assert not np.allclose(same, other, atol=1)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_four_devices_sample_the_same(workdir, npz, tmp_path):
    flags = [f"--workdir={workdir}", "--num_samples=600", "--seed=3", "--batch_size=30"]
    run_cli("sample", *flags, f"--output={tmp_path}/four.npz", devices=4)
    np.testing.assert_allclose(
        np.load(tmp_path / "four.npz")["emg"], np.load(npz)["emg"], atol=0.01
    )


@pytest.mark.exhaustive
def test_sampling_resumes_at_the_shard_where_it_stopped(workdir, npz, tmp_path, monkeypatch):
    draw, calls = Drawer.draw, []

    def interrupted_once(self, entry, key, labels, numbers):
        calls.append(len(labels))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return draw(self, entry, key, labels, numbers)

    monkeypatch.setattr(Drawer, "draw", interrupted_once)
    monkeypatch.setattr(sampling, "_SHARD_WINDOWS", (1, 200))
    output = tmp_path / "out.npz"
    with pytest.raises(KeyboardInterrupt):
        emgjax.sample(workdir, 600, output, seed=3)
    with pytest.raises(emgjax.InputError, match="another request"):
        emgjax.sample(workdir, 600, output, seed=4)
    for _ in range(2):
        emgjax.sample(workdir, 600, output, seed=3)
    assert calls == [200, 100, 200, 200, 100] and list(tmp_path.iterdir()) == [output]
    np.testing.assert_allclose(np.load(output)["emg"], np.load(npz)["emg"], atol=0.01)
    with pytest.raises(emgjax.InputError, match="stays as it is"):
        emgjax.sample(workdir, 601, output, seed=3)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": [9]}, "no generator for subject 9"),
        ({"classes": [3]}, "subject2-session1 never saw gesture 3"),
        ({"variant": "gmss"}, "Choose from: sasg_da"),
        ({"steps": 0}, "above 0"),
    ],
)
def test_an_impossible_request_is_refused(workdir, tmp_path, options, message):
    with pytest.raises(emgjax.InputError, match=message):
        emgjax.sample(workdir, 10, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.exhaustive
def test_train_mixes_in_either_format_alike(workdir, source, npz, tmp_path):
    folder = emgjax.sample(workdir, 600, tmp_path / "tfds", seed=3)
    copy = shutil.copy(npz, tmp_path)
    for name, path in {"a": folder, "b": copy}.items():
        rows = train("supervised", tmp_path / name, source, {"synthetic": path})
        assert {row["variant"] for row in rows} == {"supervised", "no_augmentation"}
    assert_same(results_of(tmp_path / "a"), results_of(tmp_path / "b"))
    train("supervised", tmp_path / "plain", source)
    mixed, plain = (
        results_of(tmp_path / n)["supervised/subject1-session1-seed0"] for n in ("a", "plain")
    )
    assert not np.allclose(
        mixed["params"]["head.kernel"], plain["params"]["head.kernel"], atol=1e-3
    )
    np.savez(copy, **{**np.load(npz), "emg": 2 * np.load(npz)["emg"]})
    with pytest.raises(emgjax.InputError, match="has changed since"):
        train("supervised", tmp_path / "b", source, {"synthetic": copy})


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"protocol.test_repetitions": (2, 3)}, "saw 3 of the trials .* such as s1-d1-g1-r3"),
        ({"protocol.tune": True}, "saw 6 of the trials"),
        ({"task.window_ms": 100}, "made with samples 20"),
        ({"preprocess.rectify": True}, "made with rectify False"),
        ({"synthetic": "nowhere"}, "not from `emgjax sample`"),
    ],
)
def test_train_refuses_windows_that_leak_or_do_not_fit(source, npz, tmp_path, overrides, message):
    with pytest.raises(emgjax.InputError, match=message):
        train("supervised", tmp_path, source, {"synthetic": npz}, overrides)
    assert not (tmp_path / "checkpoints").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"task.window_ms": 0}, "needs windows"),
        ({"distillation.steps": 21}, "from 1 to distillation.teacher_steps"),
        ({"arms": "gms"}, "Did you mean 'gmss'"),
        ({"arms": "rim", "sweep": {"rim_share": (0.3, 0.6)}}, "the same for all runs"),
    ],
)
def test_mistakes_are_found_before_any_training(tmp_path, overrides, message):
    with pytest.raises(emgjax.InputError, match=message):
        emgjax.train(helpers.config("sasg_da", overrides), tmp_path)
    assert not (tmp_path / "checkpoints").exists()


@pytest.mark.exhaustive
def test_parts_that_fit_the_cache_give_the_whole_batchs_generator_and_windows(
    workdir, source, tmp_path, monkeypatch
):
    width = emgjax.load_config("sasg_da:db1_windows:smoke").generator.unet.width
    small = dataclasses.replace(backend.CPU, chunk_values=4 * 20 * 2 * width)
    monkeypatch.setattr(backend, "CPU", small)
    train("sasg_da", tmp_path, source, SETTINGS, {"subjects": 1})
    parts, whole = results_of(tmp_path), results_of(workdir)
    stages = [name for name in parts if name.startswith(("generator", "windows"))]
    assert len(stages) == 2
    for name in stages:
        assert_same(parts[name], whole[name], atol=2e-3)


def test_the_size_of_the_set_is_swept_in_turn():
    config = emgjax.load_config("sasg_da:db7_sasg_da", {"sweep": {"sampling.ratio": (0.5, 2.0)}})
    assert [part.sampling.ratio for part in sweep.in_turn(config).values()] == [0.5, 2.0]


def test_the_augmented_set_keeps_its_proportions_when_thinned():
    real, made = (
        (np.full((size, 2), label), np.full(size, label)) for label, size in enumerate((90, 40))
    )
    for ratio, counts in {4: [10, 40], 0.1: [90, 9]}.items():
        assert np.bincount(quality._together(real, made, ratio)[1]).tolist() == counts
