"""A study of conditions, from files to the figures and tables of a paper."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import emgjax
from emgjax import cli
from emgjax.evaluation import publishing
from helpers import GESTURES, emg_of

pytestmark = pytest.mark.xdist_group("study")

PATTERN = "{subject}/{shift}/{gesture}_{repetition}.npy"
TURNS = {"0": 0, "-45": 1, "<b>$_&": 0}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    for subject in (1, 2, 3):
        for number, (shift, turn) in enumerate(TURNS.items()):
            (folder := root / f"files/{subject}/{shift}").mkdir(parents=True)
            for name, gesture in zip("abc", GESTURES, strict=True):
                for repetition in (1, 2):
                    # One person's band does not move.
                    emg = emg_of(
                        gesture, 100 * subject + 10 * number + repetition, turn=turn * (subject > 1)
                    )
                    np.save(folder / f"{name}_{repetition}.npy", emg)
    shutil.copy(root / "files/1/0/a_1.npy", root / "files/1/-45/a_2.npy")
    flags = [
        f"--source={root}/files",
        f"--workdir={root}/run",
        f"--pattern={PATTERN}",
        "--rate_hz=200",
    ]
    cli.main(["train", "--config=lda:own", *flags, "--split_by=shift", "--train_on=0"])
    return root


def test_rows_have_their_condition_and_no_copy_is_on_both_sides(root):
    table = pd.read_csv(root / "run/results.csv", dtype={"condition": str})
    assert list(table)[-2:] == ["trained_on", "condition"] and set(table.session) == {1}
    moved = (
        table.query("variant == 'lda' and subject > 1")
        .groupby(["condition", "shots"])
        .accuracy.mean()
    )
    assert moved["-45", 0] < 0.1 and moved["-45", 1] > 0.9 and moved["<b>$_&", 0] > 0.9
    assert len(list((root / "run/predictions/lda").iterdir())) == 12
    split = json.loads((root / "run/split.json").read_text())
    fold = split["folds"]["subject1"]
    moved = next(t for t in fold["targets"] if (t["condition"], t["shots"]) == ("-45", 1))
    assert len(fold["train"] + moved["calibration"] + moved["test"]) == 11 and "copy" in str(
        split["notes"]
    )


def test_a_model_is_chosen_by_its_condition(root):
    for condition, gesture in {"-45": "a", "<b>$_&": "b"}.items():
        said = emgjax.predict(root / "run", emg_of(GESTURES[1], 0), subject=2, condition=condition)
        assert said[-1].gesture == gesture


def test_every_figure_and_table_is_saved_and_names_stay_text(root):
    page, folder = (root / "run/report.html").read_text(), root / "run/report_files"
    counts = {
        ending: len(list(folder.glob(f"*.{ending}"))) for ending in ("pdf", "svg", "csv", "tex")
    }
    assert counts["pdf"] == counts["svg"] == page.count("<img") and "<b>$_&" not in page
    assert counts["csv"] == counts["tex"] == page.count("<table")
    assert len(list(folder.glob("confusion-of-lda*.pdf"))) == 3
    assert (folder / "trained-against-tested.pdf").read_bytes().startswith(b"%PDF")
    assert r"& -45 & $<$b$>$\$\_\& \\" in (folder / "trained-against-tested.tex").read_text()
    rows = pd.read_csv(root / "run/results.csv").query("variant == 'lda' and shots == 0")
    scores = rows.groupby("subject").accuracy.mean()
    with (folder / "accuracy-by-session.csv").open(encoding="utf-8") as file:
        cell = next(csv.DictReader(file))["Session 1"]
    assert cell == f"{100 * scores.mean():.1f} ± {100 * stats.t.ppf(0.975, 2) * scores.sem():.1f}"


def test_named_pairs_may_differ_in_shots(root, tmp_path, capsys):
    cli.main(
        [
            "compare",
            f"{root}/run",
            "--pair=lda@1,lda@0",
            "--pair=lda_pooled,lda@1",
            f"--output={tmp_path}",
        ]
    )
    first, second = pd.read_csv(tmp_path / "comparison.csv").to_dict("records")
    means = (
        pd.read_csv(root / "run/results.csv")
        .groupby(["variant", "shots", "subject"])
        .accuracy.mean()
    )
    expected = stats.ttest_rel(means["lda", 1], means["lda", 0]).confidence_interval()
    assert (first["ci95_low"], first["ci95_high"]) == pytest.approx(expected)
    assert (first["shots"], first["shots_b"], second["a"]) == (1, 0, "lda_pooled")
    assert f"{100 * expected.low:.1f} to {100 * expected.high:.1f}" in capsys.readouterr().out
    assert (tmp_path / "comparison_files/differences-with-their-intervals.pdf").exists()
    with pytest.raises(emgjax.InputError, match="lda@0, lda@1, lda_pooled@1"):
        emgjax.compare([root / "run"], tmp_path, pairs=[("lda", "lda_pooled")])


@pytest.mark.exhaustive
def test_a_manifest_s_column_gives_a_full_matrix(root, tmp_path):
    shutil.copytree(root / "files/2", tmp_path / "files")
    rows = [
        {
            "file": path.relative_to(tmp_path / "files"),
            "subject": "",
            "session": "",
            "gesture": path.name[0],
        }
        | {"repetition": "", "Arm position": "moved" if path.parent.name == "-45" else "usual"}
        for path in sorted((tmp_path / "files").glob("*/*"))
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "files/manifest.csv", index=False)
    assert emgjax.inspect(tmp_path / "files")["conditions"] == {"arm_position": ["moved", "usual"]}
    changes = {
        "protocol.condition": "Arm position",
        "protocol.train_on": "each",
    }
    config = emgjax.load_config("lda:own", changes | {"task.options.rate_hz": 200})
    rows = emgjax.train(config, tmp_path / "run", source=tmp_path / "files")
    found = {
        (r["trained_on"], r["condition"]): round(r["accuracy"]) for r in rows if not r["shots"]
    }
    assert found == {(a, b): int(a == b) for a in ("moved", "usual") for b in ("moved", "usual")}
    # A value's own trials have no calibrated row to pair with.
    (test,) = emgjax.compare([tmp_path / "run"], tmp_path / "out", pairs=[("lda@1", "lda@0")])
    assert test["mean_b"] < 0.1


@pytest.mark.parametrize("field", ["subjet", "participant"])
def test_a_misnamed_subject_is_no_condition(root, field):
    with pytest.raises(emgjax.InputError, match=r"but no \{subject\}"):
        emgjax.inspect(root / "files", pattern=PATTERN.replace("subject", field))


def test_latex_keeps_text_as_text():
    lines = publishing.latex([["a"], [r"[x] \input{y} 5%"]], "l", True).splitlines()
    assert lines[2:5] == [r"a \\", r"\midrule", r"{[}x] \textbackslash{}input\{y\} 5\% \\"]
