"""Tables and folders in layouts other than a row per sample, oldest first."""

import itertools
import json
import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.io

import emgjax
from emgjax import InputError
from emgjax.cli import main
from emgjax.io.readers import read_recording
from emgjax.io.readers.copies import Copies

EMG = np.random.default_rng(0).normal(0, 20, (300, 3)).round(2).astype(np.float32)
WIDE = pd.DataFrame({"time": np.arange(300) / 200, **{f"a{n + 1}": EMG[:, n] for n in range(3)}})
LABELS = ["rest"] * 150 + ["fist"] * 150


def long_table(by_time, names=(1, 2, 3), **columns):
    wide = WIDE.set_axis(["time", *names], axis=1).assign(**columns)
    table = wide.melt(["time", *columns], var_name="channel")
    return table.sort_values("time", kind="stable") if by_time else table


@pytest.mark.parametrize("by_time", [True, False])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("names", [(1, 2, 3), ("emg1", "emg2", "emg10")])
def test_a_long_table_in_any_order(read, by_time, newest_first, names):
    table = long_table(by_time, names, label=LABELS)[:: -1 if newest_first else 1]
    for columns in (table.columns, table.columns[::-1]):
        recording = read(table[columns].to_csv(index=newest_first))
        np.testing.assert_array_equal(recording.emg, EMG)
        assert (recording.rate_hz, recording.labels.tolist(), recording.lost) == (200, LABELS, {})


def test_long_tables_with_muscles_units_holes_and_no_header(read):
    muscles = long_table(True, ("flexor", "extensor", "thumb"), unit="mV")
    recording = read(muscles.drop(index=310).rename(columns={"channel": "Muscle"}).to_csv())
    assert (recording.channels, recording.unit) == (("flexor", "extensor", "thumb"), "mV")
    np.testing.assert_array_equal(np.delete(recording.emg, 10, 0), np.delete(EMG, 10, 0))
    assert recording.interpolated.tolist() == [10]
    for table in (long_table(True), long_table(True).drop(columns="time")):
        content = table.to_csv(index=False, header="time" not in table)
        np.testing.assert_array_equal(read(content).emg, EMG)
    with pytest.raises(InputError, match="channel or the gesture"):
        read(long_table(False).to_csv(index=False, header=False))


@pytest.mark.parametrize("row", [20, 320])
def test_a_long_table_with_a_hole_and_a_row_without_its_time(read, row):
    table = long_table(True).drop(index=310)
    table.loc[row, "time"] = np.nan
    emg = read(table.to_csv(index=False)).emg
    np.testing.assert_array_equal(np.delete(emg, [10, 20], 0), np.delete(EMG, [10, 20], 0))


def test_a_signal_that_is_called_channel_is_no_long_table(read):
    table = pd.DataFrame({"time": WIDE.time, "channel": EMG[:, 0].round(), "sensor": EMG[:, 1]})
    assert read(table.to_csv(index=False)).emg.shape == (300, 2)


@pytest.mark.parametrize("header", [True, False])
def test_the_newest_row_first(read, header):
    recording = read(WIDE[::-1].to_csv(index=False, header=header))
    np.testing.assert_array_equal(recording.emg, EMG)
    assert recording.rate_hz == 200


def test_labels_beside_a_reversed_table_go_row_for_row(tmp_path):
    WIDE[::-1].to_csv(tmp_path / "s1_emg.csv", index=False)
    np.save(tmp_path / "s1_labels.npy", LABELS[::-1])
    assert read_recording(tmp_path / "s1_emg.csv").labels.tolist() == LABELS


@pytest.mark.parametrize("usual", [",0", ",", ""])
@pytest.mark.parametrize("marker", [",7", ",go"])
def test_markers_without_a_name_are_never_emg(read, usual, marker):
    header, *rows = WIDE.to_csv(index=False).splitlines()
    marked = (row + (usual if n % 140 else marker) for n, row in enumerate(rows, 1))
    np.testing.assert_array_equal(read("\n".join([header, *marked, ""])).emg, EMG)


def test_a_header_that_lacks_its_first_name_is_refused(read):
    content = WIDE.assign(label=np.arange(300) // 150).to_csv(index=False).removeprefix("time,")
    with pytest.raises(InputError, match="header names 4 columns"):
        read(content)


def test_a_header_that_contradicts_the_clock(read):
    content = "# Sample Rate = 1000 Hz\n" + WIDE.to_csv(index=False)
    with pytest.raises(InputError, match=r"1000 Hz.* 200 Hz.*--rate_hz"):
        read(content)
    assert read(content, rate_hz=200).rate_hz == 200
    assert read(content.replace("1000 Hz", "201 Hz")).rate_hz == 201


def test_a_matrix_that_a_list_describes(tmp_path):
    names = [f"Biceps ({n})[uV]" for n in (1, 2, 3)] + ["acquired data[ %(MVC)]", "AUX 2[V]"]
    others = np.column_stack([np.linspace(0, 30, 300), EMG[:, 0]])
    variables = {"Data": np.hstack([EMG, others]), "Time": WIDE.time.to_numpy()}
    scipy.io.savemat(tmp_path / "a.mat", variables | {"Description": np.array(names, object)})
    recording = read_recording(tmp_path / "a.mat")
    assert (recording.channels, recording.unit, recording.rate_hz) == (tuple(names[:3]), "uV", 200)


def test_the_limits_hold_for_every_format(tmp_path, read):
    np.save(tmp_path / "wide.npy", np.zeros((6000, 5000), np.int8))
    with pytest.raises(InputError, match="limit is 4,096"):
        read_recording(tmp_path / "wide.npy")
    for content, options in (
        (WIDE.to_csv(), {"rate_hz": 1e9}),
        ("fs = 1e9\n" + "1,2\n3,5\n" * 9, {}),
    ):
        with pytest.raises(InputError, match="limit is 1 to 100,000 Hz"):
            read(content, **options)


def write_trials(folder, change=lambda table, repetition: table):
    folder.mkdir()
    for number, (name, repetition) in enumerate(itertools.product(("fist", "open"), (1, 2, 3))):
        emg = np.random.default_rng(number).normal(
            0, [20, 5] if name == "fist" else [5, 20], (300, 2)
        )
        table = pd.DataFrame({"time": WIDE.time, "a1 (uV)": emg[:, 0], "a2 (uV)": emg[:, 1]})
        change(table, repetition).to_csv(folder / f"{name}_{repetition}.csv", index=False)
    return folder


def test_files_in_different_units_and_orders_are_converted(tmp_path):
    def in_volts(table, repetition):
        other = {
            "time": table.time,
            "a2 [V]": table["a2 (uV)"] / 1e6,
            "a1 [V]": table["a1 (uV)"] / 1e6,
        }
        return pd.DataFrame(other) if repetition == 1 else table

    plain = emgjax.inspect(write_trials(tmp_path / "plain"))
    mixed = emgjax.inspect(write_trials(tmp_path / "mixed", in_volts))
    assert mixed["unit"] == "uV" and mixed["rms"] == pytest.approx(plain["rms"][::-1], rel=1e-5)

    def unnamed(table, repetition):
        return (table * [1, *[1000 if repetition == 2 else 1] * 2]).set_axis(
            ["time", "a1", "a2"], axis=1
        )

    with pytest.raises(InputError, match=r"_2\.csv is .* times as loud .* another unit"):
        emgjax.inspect(write_trials(tmp_path / "unnamed", unnamed))


@pytest.mark.parametrize(
    "copy", [lambda x: x, lambda x: (x / 1000).round(4), lambda x: x[40:-25], lambda x: x + 512]
)
def test_a_copy_is_known_however_it_was_saved(copy):
    copies, trials = Copies(), np.random.default_rng(1).normal(0, 20, (30, 400, 4))
    assert [copies.original(n, trial) for n, trial in enumerate(trials)] == list(range(30))
    assert copies.original(30, copy(trials[7])) == 7
    hum = np.sin(np.pi / 2 * np.arange(400) + 1)[:, None] + trials[:2] / 1e4
    assert [copies.original(31 + n, one) for n, one in enumerate(hum)] == [31, 32]


def test_a_copy_is_left_out_and_another_repetition_is_tested(tmp_path, capsys):
    source = write_trials(tmp_path / "raw")
    for name in ("fist", "open"):
        pd.read_csv(source / f"{name}_1.csv").round(2).to_csv(source / f"{name}_3.csv", index=False)
    emgjax.train("lda:own", tmp_path / "run", source=source)
    (fold,) = json.loads((tmp_path / "run/split.json").read_text())["folds"].values()
    assert [name[-2:] for name in fold["train"] + fold["targets"][0]["test"]] == [
        *("r1", "r1", "r2", "r2")
    ]
    assert "Left out, as a copy" in capsys.readouterr().err


def write_libemg(folder, repetitions, names=("Hand_Close", "No_Motion", "Hand_Open")):
    folder.mkdir(parents=True)
    described = {"continuous": False}
    for r, (c, name) in itertools.product(range(repetitions), enumerate(names)):
        random = np.random.default_rng([r, c, *str(folder.name).encode()])
        emg = random.normal(0, [(30, 5), (2, 2), (5, 30)][c], (300, 2))
        np.savetxt(folder / f"R_{r}_C_{c}.csv", emg, "%.2f", ",")
        described[f"data/x/R_{r}_C_{c}.csv"] = {"class_idx": c, "class_name": name, "rep_idx": r}
    (folder / "metadata.json").write_text(json.dumps(described))
    return folder


def test_libemg_s_folders_need_no_pattern(tmp_path):
    for name, repetitions in {"training": 3, "trial_1": 2, "trial_2": 2}.items():
        write_libemg(tmp_path / "raw/subject0" / name, repetitions)
    summary = emgjax.inspect(tmp_path / "raw")
    assert summary["labels"] == {"Hand_Close": 7, "Hand_Open": 7, "No_Motion": 7}
    assert summary["rest"] == "No_Motion" and summary["sessions"]["1"] == "training"
    config = emgjax.load_config("lda:own", {"task.options.rate_hz": 200.0})
    emgjax.train(config, tmp_path / "run", source=tmp_path / "raw")
    today = write_libemg(tmp_path / "today", 1)
    for output in ("named", "numbered"):
        new = emgjax.calibrate(tmp_path / "run", today, tmp_path / output)
        assert emgjax.predict(new, today / "R_0_C_2.csv")[-1].gesture == "Hand_Open"
        (today / "metadata.json").unlink(missing_ok=True)


def test_a_suggested_pattern_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for number, (folder, name, r) in enumerate(
        itertools.product(("ann/warm up", "bob/b"), ("fist", "wrist_up"), (1, 2))
    ):
        (tmp_path / "raw" / folder).mkdir(parents=True, exist_ok=True)
        np.save(tmp_path / "raw" / folder / f"{name}_{r}.npy", EMG + number)
    with pytest.raises(InputError, match="unclear") as refusal:
        emgjax.inspect("raw")
    main(shlex.split(str(refusal.value).splitlines()[-1])[1:])
    assert "fist (4 trials), wrist_up (4 trials)" in capsys.readouterr().out


@pytest.mark.parametrize("ending", ["png", "svg", "pdf"])
def test_a_plot_replaces_only_a_plot(tmp_path, ending):
    WIDE.to_csv(path := tmp_path / "a.csv", index=False)
    for _ in range(2):
        emgjax.inspect(path, plot=(plot := tmp_path / f"plot.{ending}"))
    plot.write_bytes(b"a photograph")
    with pytest.raises(InputError, match="not a plot"):
        emgjax.inspect(path, plot=plot)
    assert plot.read_bytes() == b"a photograph"


def test_no_workdir_is_made_in_the_source_or_read_from_it(tmp_path):
    source = write_trials(tmp_path / "raw")
    with pytest.raises(InputError, match="inside the source"):
        emgjax.train("lda:own", source / "run", source=source)
    rows = emgjax.train("lda:own", tmp_path / "run", source=source)
    (tmp_path / "run").rename(source / "run")
    assert emgjax.train("lda:own", source / "run", source=source)[0]["n_test"] == rows[0]["n_test"]
