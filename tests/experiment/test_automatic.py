import json
import zipfile

import numpy as np
import pytest

import emgjax
from emgjax import cli
from emgjax.data.records.dataset import Dataset
from emgjax.experiment.automatic import settled_for

LEVELS = {"rest": (0.3, 0.3), "grip": (2.0, 0.6), "point": (0.6, 2.0)}
HUM = 0.5 * np.sin(2 * np.pi * 50 * np.arange(400) / 200)[:, None]


def write(folder, make):
    folder.mkdir()
    for number, (name, level) in enumerate(list(LEVELS.items()) * 3):
        noise = np.random.default_rng(number).normal(size=(400, 2))
        np.save(
            folder / f"{name}_{1 + number // 3}.npy",
            make(np.array([level]), noise, 1 + number // 3),
        )
    return folder


def settings(**changes):
    return emgjax.load_config("lda:own", {"task.options.rate_hz": 200, **changes})


def filters(source, config):
    dataset = Dataset(emgjax.prepare("own", source=source, options={"rate_hz": 200}))
    chain = settled_for(dataset, config).preprocess
    return chain.highpass_hz, chain.notch_hz


def test_an_envelope_keeps_its_level(tmp_path, capsys):
    source = write(tmp_path / "raw", lambda level, noise, _: level + 0.02 * noise)
    assert emgjax.train(settings(), tmp_path / "run", source=source)[0]["accuracy"] == 1
    assert "taken for an envelope" in capsys.readouterr().err
    stored = json.loads((tmp_path / "run/config.json").read_text())["config"]["preprocess"]
    assert (stored["highpass_hz"], stored["notch_hz"], stored["notch_harmonics"]) == (0, 0, 1)
    assert filters(source, settings(**{"preprocess.highpass_hz": 20})) == (20, 0)


def test_raw_emg_gets_filters_unless_they_are_set(tmp_path, capsys):
    source = write(tmp_path / "raw", lambda level, noise, _: 512 + level * noise + HUM)
    assert filters(source, settings()) == (10, 50)
    assert filters(source, settings(**{"preprocess.highpass_hz": "0"})) == (0, 50)
    assert "as you set it, preprocess.highpass_hz is 0" in capsys.readouterr().err
    (config := settings()).preprocess.notch_hz = 0.0
    assert filters(source, config) == (10, 0)


def test_test_trials_choose_no_filter(tmp_path):
    source = write(tmp_path / "raw", lambda level, noise, n: level * noise + 9 * HUM * (n == 3))
    assert emgjax.inspect(source, rate_hz=200)["signal"]["hum_hz"] == 50
    assert filters(source, settings()) == (10, 0)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "people", "flags"),
    [
        ("myo_readings", ("10000-", "69069-"), ("--rate_hz=200", "--label_column=9")),
        (
            "threedc",
            ("Participant1/",),
            (
                "--rate_hz=1000",
                "--pattern=Participant{subject}/{session}/*/*_{repetition}_{gesture}",
            ),
        ),
    ],
)
def test_a_public_archive_trains_with_two_flags(recordings, tmp_path, name, people, flags):
    with zipfile.ZipFile(next(recordings(name).glob("*.zip"))) as archive:
        chosen = [path for path in archive.namelist() if any(one in path for one in people)]
        archive.extractall(tmp_path / "raw", chosen)
    cli.main(
        [
            "train",
            "--config=lda:own",
            f"--source={tmp_path}/raw",
            f"--workdir={tmp_path}/run",
            *flags,
        ]
    )
    results = np.genfromtxt(tmp_path / "run/results.csv", delimiter=",", names=True)
    assert len(set(results["subject"])) == len(people) and results["session"].min() == 2
    assert results["balanced_accuracy"].mean() > 0.5
