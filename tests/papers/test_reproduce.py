import math
import shutil
import statistics

import jax
import numpy as np
import pandas as pd
import pytest

import emgjax
import helpers
from emgjax import cli
from emgjax.configs import BUDGETS
from emgjax.experiment.papers import data, reproduce
from emgjax.experiment.papers.tables import jobs_of
from emgjax.experiment.workdir import Workdir
from emgjax.methods.sasg_da.generator import unet_of
from emgjax.tfds_builders import BUILDERS

pytestmark = pytest.mark.xdist_group("papers")

SMOKE = {"budget": "smoke"}


def run(paper, workdir, **options):
    return pd.DataFrame(emgjax.reproduce(paper, workdir, **SMOKE | options))


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Two of the paper's ten subjects, with 12 of its 22 gestures."""
    folder = tmp_path_factory.mktemp("raw")
    for subject in (1, 3):
        variables = helpers.ninapro_variables(range(1, 13), seed=subject)
        helpers.write_mat(folder / "ninapro_db1" / f"S{subject}_A1_E1.mat", variables)
    return folder


@pytest.fixture(scope="module")
def finished(source, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("tables")
    return workdir, run("rtcan", workdir, source=source)


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("paper", reproduce.PAPERS)
def test_every_job_has_valid_settings_and_one_meaning(paper, budget):
    tables = reproduce.PAPERS[paper](budget)
    jobs = jobs_of(tables)
    for table in tables:
        assert table.published.keys() <= table.rows.keys()
        assert all(len(figures) <= len(table.columns) for figures in table.published.values())
        for cells in filter(None, table.rows.values()):
            assert len(cells) == len(table.columns)
            assert all(cell.job == jobs[cell.job.name] for cell in cells if cell.job)
    for job in jobs.values():
        assert reproduce._config(paper, budget, job, True, {}).task.dataset == "simulated"


@pytest.mark.parametrize("name", sorted(data.SHAPES.keys() & BUILDERS.keys()))
def test_a_simulation_has_its_data_set_s_shape(name):
    real = BUILDERS[name]([], {}).setup()
    options = data.simulation(name, emgjax.load_config("lda:db1_windows"))
    ours = BUILDERS["simulated"]([], options).setup()
    for one in ("rate_hz", "channels", "imu_channels"):
        assert getattr(ours, one) == getattr(real, one)
    assert len(ours.gestures) == len(real.gestures) and len(ours.grids) == len(real.grids)


def test_sasg_da_has_three_seeds_and_every_comparison_that_is_built():
    (job,) = jobs_of(reproduce.PAPERS["sasg_da"]("paper")[:1]).values()
    assert job.changes["seeds"] == (0, 1, 2)
    assert {"cads", "minority", "diffmix", "patch_emg", "ntd", "staug"} < set(job.changes["arms"])


def test_each_cell_is_its_job_s_figure_beside_the_published_one(finished):
    workdir, cells = finished
    scores = pd.read_csv(workdir / "rtcan/results.csv").set_index(["variant", "subject"]).accuracy
    own = cells[cells.column == "Test accuracy"].set_index("row")
    assert own.ours["Subject 3"] == pytest.approx(100 * scores["rtcan", 3])
    assert own.ours["Average"] == pytest.approx(100 * scores["rtcan"].mean())
    assert own.published["Subject 3"] == 98.44 and own.lack["Subject 2"] == "no result"
    page = (workdir / "rtcan.html").read_text()
    assert f"<b>{own.ours['Average']:.2f}</b> (95.31)" in " ".join(page.split())
    assert "lacks subject 2, 4 to 10 and gesture 13 to 22" in page
    np.testing.assert_allclose(pd.read_csv(workdir / "rtcan.csv").ours, cells.ours)
    assert (workdir / "rtcan-comparison/comparison.csv").exists()


def test_it_resumes_and_leaves_finished_jobs_alone(finished, source, tmp_path):
    shutil.copytree(finished[0], workdir := tmp_path / "copy")
    report = workdir / "rtcan/report.html"
    report.write_text("untouched")
    assert run("rtcan", workdir, source=source).equals(finished[1])
    assert report.read_text() == "untouched"
    (workdir / "rtcan/job.json").unlink()
    shutil.rmtree(next(workdir.glob("rtcan/checkpoints/lda/*")))
    assert run("rtcan", workdir, source={"ninapro_db1": source}).equals(finished[1])
    assert report.read_text() != "untouched"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": "cpu"}, "budget is smoke"),
        ({"overrides": {"seeds": 1}}, "other settings"),
        ({"overrides": {"task.options.rate": 1}}, "no setting"),
        ({"simulated": True}, "simulated is False"),
        ({"tables": ["9"]}, "Unknown table"),
        ({"datasets": ["hyser"]}, "Unknown data set"),
    ],
)
def test_mistakes_are_refused(finished, source, options, message):
    with pytest.raises(emgjax.InputError, match=message):
        run("rtcan", finished[0], source=source, **options)


def test_without_data_it_says_how_to_get_it_and_writes_nothing(tmp_path, capsys):
    with pytest.raises(emgjax.InputError, match="--simulated"):
        run("virtual_imu", tmp_path / "tables", data_dir=tmp_path / "data")
    said = capsys.readouterr().err
    assert "emgjax prepare --dataset=ninapro_db5" in said and "--source=siem=FOLDER" in said
    assert not (tmp_path / "tables").exists()


def test_it_does_not_guess_which_data_set_a_folder_is(source, tmp_path):
    with pytest.raises(emgjax.InputError, match="Say which it is"):
        run("emg_adapt", tmp_path, source=source / "ninapro_db1")


def test_a_failed_job_is_named_and_the_page_still_written(source, tmp_path):
    with pytest.raises(emgjax.InputError, match=r"rtcan failed: .*no subject 2"):
        run("rtcan", tmp_path, source=source, overrides={"subjects": 2})
    assert set(pd.read_csv(tmp_path / "rtcan.csv").lack) == {"failed"}


def test_a_dry_run_lists_the_jobs_with_their_cost(source, tmp_path, capsys):
    cli.main(["reproduce", "rtcan", "--dry_run", f"--source={source}", f"--workdir={tmp_path}/w"])
    job, _, _, _, runs, steps, teraflops = capsys.readouterr().out.splitlines()[1].split()
    each = 100 * math.ceil(11 * 7 * 12 / 32)
    assert (job, runs, steps) == ("rtcan", "4", f"{2 * each:,}") and not (tmp_path / "w").exists()
    # Forward and backward: three products for each weight, sample and trial.
    assert float(teraflops) == pytest.approx(2 * each * 6 * 83_000 * 30 * 32 / 1e12, rel=0.15)


def check_sasg_da_s_scores_and_costs(cells, workdir):
    means = 100 * pd.read_csv(workdir / "db7/results.csv").groupby("variant").mean().loc["cads"]
    f1 = statistics.harmonic_mean([means.precision, means.recall])
    own = cells.query("table == '2' and row == 'CADS'")[:4]
    np.testing.assert_allclose(own.ours, [means.accuracy, means.precision, means.recall, f1])
    assert list(own.published) == [80.41, 80.83, 80.86, 80.84]

    config = Workdir(workdir / "db7").config
    weights = unet_of(config.generator, Workdir(workdir / "db7").layout, 0).init(jax.random.key(0))
    parameters = sum(leaf.size for leaf in jax.tree.leaves(weights["params"]))
    steps = config.generator.epochs * config.generator.steps_per_epoch
    (seconds,) = workdir.glob("db7/checkpoints/generator_label/*/seconds")
    own = cells.query("table == '9' and row == 'CADS'")[3:]
    np.testing.assert_allclose(own.ours[:2], [parameters / 1e6, float(seconds.read_text()) / steps])
    assert own.ours.iloc[2] > 0 and list(own.published) == [3.6, 0.23, 12.8]


MAIN_TABLES = {
    "sasg_da": ("2", "ninapro_db7", {"backbones": (), "classifier.model": "filterbank"}),
    "diffhgr": ("figure6", "hyser", {"task.options.channels": 32, "protocol.shots": (0, 1)}),
    "emg_adapt": ("2", "ninapro_db1", {}),
    "virtual_imu": ("4", "ninapro_db5", {}),
}


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("paper", MAIN_TABLES)
def test_every_row_of_a_main_table_is_filled_or_named_as_not_built(paper, tmp_path):
    table, dataset, fewer = MAIN_TABLES[paper]
    chosen = {"tables": [table], "datasets": [dataset], "overrides": fewer}
    cells = run(paper, tmp_path, simulated=True, **chosen)
    if paper == "sasg_da":
        check_sasg_da_s_scores_and_costs(cells.set_index(["table", "row", "column"]), tmp_path)
    cells = cells.query("table == @table")
    cells = cells[cells.lack != "not run"].groupby("row")
    empty = {row for row, own in cells if own.ours.isna().all()}
    assert empty == {row for row, own in cells if set(own.lack) == {"not built"}}
    assert {row.partition(",")[0] for row in empty} == {
        "sasg_da": {"E-TRGAN", "EEG-Enhancing", "DESAM"},
        "diffhgr": {"DANN_CRC"},
        "emg_adapt": {"FS-HGR"},
    }.get(paper, set())
    assert "The data is simulated" in (tmp_path / f"{paper}.html").read_text()


@pytest.mark.exhaustive
def test_reptile_and_maml_get_their_costs_and_accuracies(tmp_path):
    cells = run("emg_adapt", tmp_path, simulated=True, tables=["5"], datasets=["ninapro_db1"])
    own = cells.query("table == '5' and column == 'DB1'")
    assert len(own) == 6 and (own.ours > 0).all()
