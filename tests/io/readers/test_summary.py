import itertools
import json
import os
import re
import shutil
import subprocess
import tarfile
import zipfile

import numpy as np
import pytest
from matplotlib import image

import emgjax
import helpers
from emgjax import InputError, cli
from emgjax.io.fetching import source

MANIFEST = """file,subject,session,gesture,repetition,rate_hz
a.npy,p10,1,Öffnen,1,250.5
b.npy,p10,1,NA,1,250.5
in/c.npy,p9,1,Öffnen,1,250.5
in/d.npy,p9,1,NA,1,250.5
"""


def write(folder, names, samples=100):
    signals = np.random.default_rng(0).normal(1, 2, (len(names), samples, 2))
    for name, signal in zip(names, signals, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / name, signal)
    return signals


@pytest.fixture
def listed(tmp_path):
    write(tmp_path, ["a.npy", "b.npy", "in/c.npy", "in/d.npy"])

    def inspect(content):
        content = content.encode() if isinstance(content, str) else content
        (tmp_path / "Manifest.CSV").write_bytes(content)
        return emgjax.inspect(tmp_path)

    return inspect


@pytest.mark.parametrize(
    "content",
    [
        MANIFEST,
        MANIFEST.replace(",", "\t").encode("utf-16"),
        MANIFEST.replace(",", ";").replace(".5", ",5").replace("\n", "\r\n").encode("utf-8-sig"),
        "Study 3,,,,,\n\n" + MANIFEST.replace("file,subject", " File , SUBJECT") + ",,,,,\n",
        MANIFEST.replace("in/", ".\\IN\\").replace(",1,", ",1.0,"),
    ],
)
def test_every_way_of_saving_a_manifest_gives_the_same(listed, content):
    summary = listed(content)
    assert (summary["rate_hz"], summary["labels"]) == (250.5, {"NA": 2, "Öffnen": 2})
    assert (summary["subjects"], summary["sessions"]) == ({"1": "p9", "2": "p10"}, {"1": "1"})
    assert summary["protocol"]["across"] == "subjects"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("b.npy", "e.npy", "line 3 names 'e.npy'"),
        ("b.npy", "../b.npy", "no recording in the source"),
        ("b.npy", "a.npy", "line 3 lists a.npy again"),
        ("gesture", "gestrue", "lacks the column gesture"),
        ("NA,1", "NA,first", "line 3 has the repetition 'first'"),
        ("250.5", "250,5", "line 2 has 7 cells"),
        ("250.5", "2.048", "line 2 has the rate"),
        ("250.5", "1000", "has 250.5 Hz, but .* 1000 Hz"),
        ("NA", "öffnen", "also that of a.npy"),
        ("p10", "", "a.npy: it has no subject"),
    ],
)
def test_a_faulty_manifest(listed, old, new, cause):
    with pytest.raises(InputError, match=cause):
        listed(MANIFEST.replace(old, new, 1))


@pytest.mark.parametrize(
    ("form", "pattern", "subjects"),
    [
        ("{g}_{r}", "", ["1"]),
        ("{g} ({r})", "", ["1"]),
        ("data/{g}/{r}", "", ["1"]),
        ("{g}/emg{r}", "", ["1"]),
        ("S0{n}/day1/{g}_trial{r}", "", ["01", "02"]),
        ("sub-{s}_{g}-{r}", "", ["ann", "bob"]),
        ("{s}/{g}_{r}", "{subject}/{gesture}_{repetition}.npy", ["ann", "bob"]),
        ("{s}_{g}_{r}", "{subject}_{gesture}_{repetition}", ["ann", "bob"]),
    ],
)
def test_names(tmp_path, form, pattern, subjects):
    names = {
        form.format(g=g, r=r, s=s, n=n) + ".npy"
        for g in ("fist", "wrist_up")
        for r in (9, 10)
        for n, s in enumerate(("ann", "bob"), 1)
    }
    write(tmp_path, sorted(names))
    (tmp_path / "notes.txt").write_text("The band slipped.")
    summary = emgjax.inspect(tmp_path, pattern=pattern)
    assert summary["labels"] == dict.fromkeys(("fist", "wrist_up"), 2 * len(subjects))
    assert list(summary["subjects"].values()) == subjects
    assert summary["protocol"]["test_repetitions"] == [10]
    if pattern:
        with pytest.raises(InputError, match=r"unclear .*--pattern"):
            emgjax.inspect(tmp_path)


@pytest.mark.parametrize(
    ("form", "gestures", "sessions"),
    [
        ("M{g}T{r}", ["1", "2"], 1),
        ("sub1/day{d}/D{d}M{g}T{r}", ["1", "2"], 2),
        ("S1G{g}R{r}_emg", ["1", "2"], 1),
        ("C_{g}_R_{r}", ["C_1", "C_2"], 1),
        ("trial_{d}/R_{r}_C_{g}", ["C_1", "C_2"], 2),
        ("10452-{d}/{g}_{r}", ["1", "2"], 2),
        ("{n}_2025-03-0{d}_14-0{r}-00", ["fist", "open"], 2),
        ("{n}_{r}/emg", ["fist", "open"], 1),
    ],
)
def test_names_of_letters_and_numbers(tmp_path, form, gestures, sessions):
    fields = itertools.product((1, 2), repeat=3)
    names = {form.format(g=g, r=r, d=d, n=("fist", "open")[g - 1]) for g, r, d in fields}
    write(tmp_path, [f"{name}.npy" for name in names])
    summary = emgjax.inspect(tmp_path)
    assert summary["labels"] == dict.fromkeys(gestures, 2 * sessions)
    assert len(summary["sessions"]) == sessions


@pytest.mark.parametrize(
    "sessions",
    [
        ("train", "test"),
        ("Training", "Validation", "Testing"),
        ("30.01.2025", "02.02.2025"),
        ("12-31-2024", "01-02-2025"),
        ("31122024", "01012025"),
        ("28 Feb 2025", "3 Apr 2025"),
        ("Wednesday", "Friday"),
    ],
)
def test_sessions_are_in_the_order_of_time(tmp_path, sessions):
    write(tmp_path, [f"{one}/{gesture}_1.npy" for one in sessions for gesture in ("fist", "open")])
    for pattern in ("", "{session}/{gesture}_{repetition}"):
        assert tuple(emgjax.inspect(tmp_path, pattern=pattern)["sessions"].values()) == sessions


def test_a_date_in_one_name_makes_no_session(tmp_path):
    write(tmp_path, ["fist_1.npy", "open_1_2025-03-01.npy"])
    assert emgjax.inspect(tmp_path)["labels"] == {"fist": 1, "open": 1}


def test_the_pattern_that_is_advised_fits(tmp_path):
    fields = itertools.product((1, 2), ("train", "test"), range(2), range(3))
    write(tmp_path, ["all/Participant{}/{}/EMG/3dc_gesture_{}_{}.npy".format(*x) for x in fields])
    with pytest.raises(InputError) as refusal:
        emgjax.inspect(tmp_path)
    pattern = re.search("inspect .* --pattern='(.*)'", str(refusal.value))[1]
    summary = emgjax.inspect(tmp_path, pattern=pattern)
    assert (summary["labels"], len(summary["subjects"])) == ({"0": 8, "1": 8, "2": 8}, 2)
    assert summary["sessions"] == {"1": "train", "2": "test"}


def test_companion_files_are_left_out_and_named(tmp_path):
    write(tmp_path, ["fist_1.npy", "open_1.npy", "fist_1_imu.npy"])
    others = {
        "subjects.csv": "id,age,mass\n1,30,70\n2,31,80\n",
        "notes_2025.txt": "It slipped.",
        "plan 2.xlsx": "PK",
    }
    for name, content in others.items():
        (tmp_path / name).write_text(content)
    summary = emgjax.inspect(tmp_path)
    assert [file["path"] for file in summary["files"]] == ["fist_1.npy", "open_1.npy"]
    assert all(name in str(summary["notes"]) for name in (*others, "fist_1_imu"))
    (tmp_path / "open_2.csv").write_text("It slipped.")
    with pytest.raises(InputError, match=r"(?s)open_2\.csv: it holds no table.*1  It slipped"):
        emgjax.inspect(tmp_path)


def test_a_refusal_offers_the_flags_that_its_remedy_names(tmp_path):
    (tmp_path / "a b.csv").write_text("emg1,emg2\n" + "1,on\n2,off\n" * 9)
    with pytest.raises(InputError, match=r"b\.csv' --rate_hz=200 --emg_columns=FIRST-LAST --plot$"):
        emgjax.inspect(tmp_path / "a b.csv", rate_hz=200)


def test_the_plot_shades_each_label(tmp_path, monkeypatch):
    write(tmp_path / "in", ["$a^$_1.npy", "_b_1.npy"])
    monkeypatch.chdir(tmp_path)
    cli.main(["inspect", "--plot", "in"])
    pixels = image.imread("inspect.png")[..., :3].reshape(-1, 3)
    colours, counts = np.unique(pixels[np.ptp(pixels, axis=1) > 0.1], axis=0, return_counts=True)
    assert len(colours[counts > 0.05 * len(pixels)]) == 2
    with pytest.raises(InputError, match="no picture"):
        emgjax.inspect("in", plot="in/_b_1.npy")


@pytest.mark.slow
def test_a_locale_without_the_user_s_letters(tmp_path):
    write(tmp_path, ["Öffnen_1.npy", "fist_1.npy"])
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    printed = subprocess.check_output(helpers.command("inspect", tmp_path), env=os.environ | plain)
    assert rb"\xd6ffnen (1 trial)" in printed


def test_the_command(tmp_path, capsys):
    signals = write(tmp_path, ["fist_1.npy", "Fist_2.npy", "=A1_1.npy", "=A1_2.npy"])
    cli.main(["inspect", str(tmp_path), "--json", "--rate_hz=1000"])
    summary = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(summary["rms"], np.sqrt((signals**2).mean((0, 1))), rtol=1e-6)
    np.testing.assert_allclose(summary["std"], signals.std((0, 1)), rtol=1e-6)
    assert (summary["channels"], summary["samples"], summary["seconds"]) == (2, 400, 0.4)
    assert summary["labels"] == {"=A1": 2, "fist": 2}
    assert "Too short for a window of 200 ms: =A1 in =A1_1.npy (100 ms)" in summary["notes"][-1]
    cli.main(["inspect", str(tmp_path)])
    printed = capsys.readouterr().out
    assert all(x in printed for x in ("=A1 (2 trials)", "tested on repetitions 2", "--rate_hz"))


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_an_archive_reads_like_its_folder(tmp_path, kind):
    write(tmp_path / "all/take", ["fist_1.npy", "open_1.npy"])
    expected = emgjax.inspect(tmp_path / "all")
    archive = shutil.make_archive(tmp_path / "packed", kind, tmp_path / "all")
    assert emgjax.inspect(archive) == expected
    shutil.move(archive, tmp_path / "all")
    assert emgjax.inspect(tmp_path / "all") == expected


def test_an_archive_writes_nothing(tmp_path):
    write(tmp_path, ["in/a.npy"])
    with zipfile.ZipFile(tmp_path / "in/take.zip", "w") as archive:
        archive.writestr("../outside.npy", (tmp_path / "in/a.npy").read_bytes())
    assert emgjax.inspect(tmp_path / "in/take.zip")["samples"] == 100
    assert not list(tmp_path.rglob("outside*"))


def test_limits_hold_before_anything_is_read(tmp_path, monkeypatch):
    # Only the header, so reading on would fail in another way.
    for size, cause in {5 << 30: "limit is 4 GiB", 1 << 30: "200 times its size"}.items():
        member = tarfile.TarInfo("a.csv")
        member.size = size
        (tmp_path / "a.tar").write_bytes(member.tobuf())
        with pytest.raises(InputError, match=cause):
            emgjax.inspect(tmp_path / "a.tar")
    write(tmp_path / "many", ["a.npy", "b.npy", "c.npy"])
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match=r"a\.npy: .*limit"):
        emgjax.inspect(tmp_path / "many/a.npy")
    monkeypatch.undo()
    monkeypatch.setattr(source, "MAX_FILES", 2)
    with pytest.raises(InputError, match="limit of 2 files"):
        emgjax.inspect(tmp_path / "many")
