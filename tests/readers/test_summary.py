import json
import shutil
import tarfile
import zipfile

import numpy as np
import pytest

import emgjax
from emgjax import InputError, cli
from emgjax.fetching import source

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
        MANIFEST.replace(",", ";").replace(".5", ",5").replace("\n", "\r\n").encode("cp1252"),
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
