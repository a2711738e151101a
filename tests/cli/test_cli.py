import subprocess
import sys

import pytest

import emgjax
from emgjax.cli import main
from emgjax.tfds_builders.demo import Demo
from helpers import SMALL, flags


def test_train_evaluate_and_compare(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["train", "--config", "lda:simulated", "--workdir=run", *flags(SMALL)])
    trained = capsys.readouterr().out
    assert "lda_pooled" in trained and "simulated" in trained and "run/report.html" in trained
    main(["evaluate", "--workdir=run"])
    assert capsys.readouterr().out == trained
    main(["compare", "run", "--output=out", "--metric=f1"])
    assert "Wilcoxon" in capsys.readouterr().out and (tmp_path / "out/comparison.csv").exists()


def test_list_and_prepare(capsys):
    main(["list"])
    assert {"rtcan", "kanoga_crossday", "ninapro_db7"} <= set(capsys.readouterr().out.split())
    main(["list", "--config=rtcan:db1_trials", "--config.seeds=3"])
    assert "seeds = (3,)" in capsys.readouterr().out
    main(["prepare", "--dataset=simulated"])
    assert capsys.readouterr().out.startswith("240 trials (subjects: 4, sessions: 2, gestures: 5)")


@pytest.mark.exhaustive
def test_the_demo_says_when_it_must_simulate(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Demo, "default_source", lambda: None)

    def shortened(name, overrides):
        return emgjax.load_config(name.replace(":cpu", ":smoke"), overrides | SMALL)

    monkeypatch.setattr("emgjax.experiment.demo.load_config", shortened)
    main(["demo", f"--workdir={tmp_path}"])
    printed = capsys.readouterr()
    assert "not installed" in printed.err and "The data is simulated" in printed.out
    lines = [line.split()[:2] for line in printed.out.splitlines()]
    assert all([name, shots] in lines for name in ("recommended", "lda") for shots in "012")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trian", "Did you mean 'train'"),
        ("train --config=lda --workdir=w", "METHOD:TASK"),
        ("train --config=lda:db1_window --workdir=w", "Did you mean 'db1_windows'"),
        ("train --config=lda:demo:gpu --workdir=w", "Unknown budget"),
        ("train --config=lda:demo --workdir=w --config.seeds", "has no value"),
        ("train --config=lda:demo --workdir=w --sorce=x", "does not take --sorce"),
        ("evaluate --workdir=w", "is no workdir"),
        ("compare --output=w", "Name one or more workdirs"),
    ],
)
def test_a_mistake_gets_one_message(tmp_path, monkeypatch, capsys, line, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as exit_info:
        main(line.split())
    error = capsys.readouterr().err
    assert exit_info.value.code == 2 and message in error and error.count("\n") == 1


def test_a_data_set_that_is_not_there_says_how_to_get_it(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["train", "--config=lda:db4_windows", f"--workdir={tmp_path}"])
    error = capsys.readouterr().err
    assert "is not prepared" in error and "emgjax prepare" in error
    assert not list(tmp_path.iterdir())


def test_help_loads_neither_jax_nor_numpy():
    script = (
        "import sys; from emgjax.cli import main; main(['--help']); main(['train', '--help']); "
        "assert not {'jax', 'numpy'} & set(sys.modules)"
    )
    assert b"--workdir" in subprocess.check_output([sys.executable, "-c", script])


def test_train_names_its_own_workdir(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["train", "--config=lda:simulated:smoke", "--config.protocol.shots=0"])
    assert (tmp_path / "runs/lda_simulated_smoke/report.html").exists()
    assert "goes to runs/lda_simulated_smoke" in capsys.readouterr().err
