import statistics

import pytest
from scipy import stats

import emgjax
from emgjax.evaluation import results
from helpers import ninapro_variables, write_mat

leaderboard = pytest.importorskip("benchmarks.leaderboard.__main__")


@pytest.mark.exhaustive
def test_the_page_shows_what_was_run_and_reuses_it(tmp_path, monkeypatch):
    for subject in (1, 2, 3):
        variables = ninapro_variables(seed=subject)
        variables["emg"] = variables["emg"].clip(-0.4 * subject, 0.4 * subject)
        write_mat(tmp_path / f"ninapro_db1/S{subject}_A1_E1.mat", variables)
    monkeypatch.setenv("EMGJAX_TEST_DATA", str(tmp_path))
    name, page = "supervised-db1_windows", tmp_path / "results.md"
    short = leaderboard.ENTRIES[name]._replace(changes={"classifier.epochs": 1})
    monkeypatch.setitem(leaderboard.ENTRIES, name, short)
    arguments = ["lda-db1_windows", name, f"--folder={tmp_path}/runs", f"--output={page}"]
    arguments.append(f"--records={tmp_path}/records")
    leaderboard.main(arguments)
    text = page.read_text()
    theirs, ours = (
        [100 * row["accuracy"] for row in results.read_csv(next(tmp_path.glob(pattern)))]
        for pattern in (f"runs/*/{one}/results.csv" for one in arguments[:2])
    )
    p = stats.ttest_rel(ours, theirs).pvalue
    assert f"{statistics.mean(ours):.1f} ± {statistics.stdev(ours):.1f} (p = {p:.2g})" in text
    assert "rtcan-db1_trials" in text.partition("**Not run:**")[2].splitlines()[0]

    with monkeypatch.context() as patch:
        patch.setattr(emgjax, "train", None, raising=False)
        leaderboard.main(arguments)
    assert page.read_text() == text
    monkeypatch.setitem(leaderboard.ENTRIES, name, short._replace(changes={"classifier.epochs": 2}))
    leaderboard.main([arguments[0], *arguments[2:]])
    assert (
        outdated := f"**From other code or settings than the rest:** {name}."
    ) in page.read_text()

    monkeypatch.setitem(leaderboard.ENTRIES, name, short)
    monkeypatch.setattr(leaderboard.records, "code", lambda: "changed")
    leaderboard.main([arguments[0], *arguments[2:]])
    assert outdated in page.read_text()


@pytest.mark.exhaustive
def test_a_paper_s_size_gets_its_losses_from_the_default_folder(tmp_path, monkeypatch):
    write_mat(tmp_path / "ninapro_db1/S1_A1_E1.mat", ninapro_variables())
    monkeypatch.setenv("EMGJAX_TEST_DATA", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    name = "rtcan-db1_trials-paper"
    changes = {"classifier.epochs": 2, "classifier.steps_per_epoch": 3, "classifier.batch_size": 2}
    short = leaderboard.ENTRIES[name]._replace(changes=changes)
    monkeypatch.setitem(leaderboard.ENTRIES, name, short)
    leaderboard.main([name, "--records=records", "--output=results.md"])
    assert "| `rtcan` | 6 |" in (tmp_path / "results.md").read_text()
