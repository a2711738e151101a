"""Downloads, from a server on this machine that misbehaves on request."""

import hashlib
import http.server
import io
import json
import socket
import threading
import zipfile

import numpy as np
import pytest
import scipy.io

import emgjax
from emgjax.cli import main
from emgjax.data.records.dataset import Dataset
from emgjax.io.fetching import download
from emgjax.tfds_builders import BUILDERS, prepare_offline
from helpers import ninapro_variables

FIRST, SECOND = "/DB1/Preprocessed/s1.zip", "/DB1/Preprocessed/s2.zip"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        asked = self.headers["Range"]
        self.server.requests.append((self.path, asked))
        fault = (self.server.faults.get(self.path) or [None]).pop(0)
        body = self.server.files.get(self.path)
        if body is None or isinstance(fault, int):
            return self.send_error(fault or 404)
        tag = f'"{hashlib.sha256(body).hexdigest()}"'
        is_same = self.headers.get("If-Range", tag) == tag
        start = int(asked[6:-1]) if asked and is_same and fault != "from the start" else 0
        if fault == "busy" or start >= len(body):
            self.send_response(503 if fault else 416)
            self.send_header(
                *("Retry-After", self.server.retry_after)
                if fault
                else ("Content-Range", f"bytes */{len(body)}")
            )
            return self.end_headers()
        self.send_response(206 if start else 200)
        self.send_header("ETag", tag)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        self.send_header("Content-Length", len(body) - start)
        self.send_header("Content-Type", "text/html" if fault == "page" else "text/plain")
        self.end_headers()
        body = body[start:]
        self.wfile.write({"cut": body[: len(body) // 2], "garbled": body[::-1]}.get(fault, body))

    def log_message(self, *arguments):
        pass


def zipped(name, variables):
    mat, archive = io.BytesIO(), io.BytesIO()
    scipy.io.savemat(mat, variables)
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr(name, mat.getvalue())
    return archive.getvalue()


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "_RETRY", download._RETRY.new(total=2, backoff_factor=0))
    monkeypatch.setenv("EMGJAX_DATA_DIR", str(tmp_path))
    return tmp_path


@pytest.fixture
def server(monkeypatch):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.faults, server.retry_after = [], {}, 7
        server.files = {
            f"/DB1/Preprocessed/s{s}.zip": zipped(
                f"S{s}_A1_E1.mat", ninapro_variables(range(1, 7), seed=s)
            )
            for s in (1, 2, 3)
        }
        server.address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("EMGJAX_MIRROR", server.address)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def hyser(server):
    """Two subjects with one record in each session, and a list that also has other records."""
    server.files = {}
    for folder in (f"/pr_dataset/subject0{s}_session{d}" for s in (1, 2) for d in (1, 2)):
        signal = "dynamic_raw_sample1.dat 16 2(0)/V 16 0 0 0 0 ED\n"
        server.files |= {
            f"{folder}/dynamic_raw_sample1.dat": np.arange(512, dtype="<i2").tobytes(),
            f"{folder}/dynamic_raw_sample1.hea": f"sample 256 2048 2\n{signal * 256}".encode(),
            f"{folder}/label_dynamic.txt": b"7",
            f"{folder}/maintenance_raw_sample1.dat": b"not asked for",
        }
    sums = [f"{hashlib.sha256(v).hexdigest()} {k[1:]}\n" for k, v in server.files.items()]
    server.files["/SHA256SUMS.txt"] = "".join(sums).encode()
    return server


def subjects_in(path):
    return {trial.subject for trial in Dataset(path).trials}


def test_only_what_is_asked_for_and_missing_is_downloaded(server, root, capsys):
    with pytest.raises(emgjax.InputError, match="emgjax prepare --dataset=ninapro_db1"):
        emgjax.train(emgjax.load_config("lda:db1_windows:smoke"), root / "work")
    assert not server.requests
    main(["prepare", "--dataset=ninapro_db1", "--subjects=2"])
    shown = capsys.readouterr()
    assert "subjects: 1," in shown.out and "Downloading subject 2: 100%" in shown.err
    assert subjects_in(prepare_offline("ninapro_db1")) == {2}
    assert subjects_in(emgjax.prepare("ninapro_db1", subjects=[1])) == {1}
    assert prepare_offline("ninapro_db1") == emgjax.prepare("ninapro_db1", subjects=[1, 2])
    assert server.requests == [(SECOND, None), (FIRST, None)]


@pytest.mark.parametrize("faults", [[503, 429], ["garbled"], ["cut", "from the start"]])
def test_a_passing_fault_is_retried(server, root, faults):
    server.faults[FIRST] = list(faults)
    emgjax.prepare("ninapro_db1", subjects=[1])
    assert next(root.rglob("s1.zip")).read_bytes() == server.files[FIRST]


def test_a_broken_download_has_no_final_name_and_resumes(server, root):
    server.faults[FIRST] = ["cut", 503, 503]
    with pytest.raises(emgjax.InputError, match=r"s1\.zip cannot be downloaded.*503"):
        emgjax.prepare("ninapro_db1", subjects=[1])
    assert not list(root.rglob("*.zip"))
    held = next(root.rglob("*.part")).stat().st_size
    emgjax.prepare("ninapro_db1", subjects=[1])
    assert held and server.requests[-1] == (FIRST, f"bytes={held}-")
    assert next(root.rglob("s1.zip")).read_bytes() == server.files[FIRST]
    assert not list(root.rglob("*.part*"))


@pytest.mark.parametrize(("fault", "cause"), [(404, "404"), (403, "403"), ("page", "a web page")])
def test_a_lasting_refusal_is_not_retried(server, fault, cause):
    server.faults[FIRST] = [fault]
    with pytest.raises(emgjax.InputError, match=f"cannot be downloaded: .*{cause}"):
        emgjax.prepare("ninapro_db1", subjects=[1])
    assert len(server.requests) == 1


def test_a_wrong_checksum_keeps_the_subject_out_until_it_is_whole(hyser, root):
    path = "/pr_dataset/subject02_session2/dynamic_raw_sample1.dat"
    hyser.faults[path] = ["garbled"] * 3
    with pytest.raises(emgjax.InputError, match=r"sample1\.dat .* sha256 checksum"):
        emgjax.prepare("hyser", subjects=[1, 2])
    assert subjects_in(prepare_offline("hyser")) == {1}
    assert not any("maintenance" in asked for asked, _ in hyser.requests)
    hyser.requests.clear()
    whole = emgjax.prepare("hyser", subjects=[1, 2])
    assert len(Dataset(whole).trials) == 4
    assert not any("session1" in asked for asked, _ in hyser.requests)

    hyser.requests.clear()
    (root / f"downloads/hyser/subject2{path}").unlink()
    assert emgjax.prepare("hyser", subjects=[1, 2]) == whole
    assert [asked for asked, _ in hyser.requests] == ["/SHA256SUMS.txt", path]
    with pytest.raises(emgjax.InputError, match="lists no file of subject 3"):
        emgjax.prepare("hyser", subjects=[3])


def test_one_archive_serves_everyone_and_is_fetched_once(server):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for person in (12345, 54321):
            text = f"{person % 100},2,3,4,5,6,7,8,0\n" * 3000
            writer.writestr(f"myo-main/_readings_right_hand/{person}-1/0.txt", text)
    server.files["/HEAD.zip"] = archive.getvalue()
    assert subjects_in(emgjax.prepare("myo_readings", subjects=[54321])) == {54321}
    assert subjects_in(emgjax.prepare("myo_readings")) == {12345, 54321}
    with pytest.raises(emgjax.InputError, match="no file of subject 1; it has 12345, 54321"):
        emgjax.prepare("myo_readings", subjects=[1])
    assert server.requests == [("/HEAD.zip", None)]


def test_a_pool_shares_its_members_downloads(server, monkeypatch):
    monkeypatch.setattr(BUILDERS["ssstm"], "SUBJECTS", 2)
    monkeypatch.setattr(BUILDERS["ssstm"], "REMOTE_VALUES", ([1], [1]))
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr("12345-1/0.txt", "1,2,3,4,5,6,7,8,0\n" * 3000)
    server.files = {f"/data/sub{s}/M1T1.csv": b"0,0,0,0,0,0,0,1\n" * 1000 for s in (1, 2)}
    server.files["/HEAD.zip"] = archive.getvalue()
    emgjax.prepare("ssstm", subjects=[1])
    with pytest.raises(emgjax.InputError, match="emgjax prepare --dataset=myo_pool"):
        prepare_offline("myo_pool")
    assert subjects_in(whole := emgjax.prepare("myo_pool")) == {1, 2, 12345}
    assert prepare_offline("myo_pool") == whole
    assert subjects_in(emgjax.prepare("myo_pool", subjects=[2, 12345])) == {2, 12345}
    assert sorted(asked for asked, _ in server.requests) == sorted(server.files)


def test_figshare_gives_address_and_checksum(server):
    archive = server.files["/files/9"] = zipped("002-001-001.mat", {"data": np.ones((1000, 128))})
    entry = {"name": "dba-s2.zip", "download_url": f"{server.address}/files/9"}

    def prepare(md5):
        files = [{"name": "dba-s12.zip"}, entry | {"computed_md5": md5}]
        server.files["/articles/7210397"] = json.dumps({"files": files}).encode()
        return emgjax.prepare("capgmyo_dba", subjects=[2])

    with pytest.raises(emgjax.InputError, match="md5 checksum"):
        prepare("0" * 32)
    assert subjects_in(prepare(hashlib.md5(archive).hexdigest())) == {2}


@pytest.mark.parametrize(
    ("dataset", "first"),
    [
        ("ninapro_db2", "DB2_Preproc/DB2_s3.zip"),
        ("ninapro_db3", "db3_Preproc/s3_0.zip"),
        ("ninapro_db4", "DB4_Preproc/s3.zip"),
        ("ninapro_db5", "DB5_Preproc/s3.zip"),
        ("ninapro_db7", "DB7_Preproc/Subject_3.zip"),
        ("kanoga", "data/sub3/day1/D1M1T1.csv"),
        ("flexemg", "data/003-Session1Train/003-001.mat"),
        ("threedc", "Participant3/train/EMG/3dc_EMG_gesture_0_0.txt"),
        ("myo_readings", "HEAD.zip"),
        ("ssstm", "data/sub3/M1T1.csv"),
        ("myo_pool", "data/sub3/M1T1.csv"),
        ("ciil", "ElectrodeShift/subject2/training/R_0_C_0.csv"),
        ("myodisco", "S3/positions/1/R_0_C_0_EMG.csv"),
        ("grabmyo", "Session1/session1_participant3/session1_participant3_gesture1_trial1.hea"),
    ],
)
def test_the_paths_below_a_mirror(server, dataset, first):
    with pytest.raises(emgjax.InputError, match="404"):
        emgjax.prepare(dataset, subjects=[3], mirror=f"{server.address}/copy")
    assert server.requests[-1][0] == f"/copy/{first}"


@pytest.mark.parametrize(
    "dataset", [name for name, b in BUILDERS.items() if b.SUBJECTS or b.ADDRESS]
)
def test_offline_or_manual_it_says_which_files_go_where(root, dataset):
    with socket.socket() as closed, pytest.raises(emgjax.InputError, match="by hand") as refusal:
        closed.bind(("127.0.0.1", 0))
        emgjax.prepare(dataset, mirror=f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert f"{root}/downloads/{dataset}," in str(refusal.value)
    assert BUILDERS[dataset].EXAMPLE in str(refusal.value)


def test_files_that_were_put_there_by_hand_are_not_downloaded(server, root):
    for dataset, archive in {
        "ninapro_db1": server.files[FIRST],
        "capgmyo_dbb": zipped("002-001-001.mat", {"data": np.ones((1000, 128))}),
    }.items():
        (root / "downloads" / dataset).mkdir(parents=True)
        (root / "downloads" / dataset / "mine.zip").write_bytes(archive)
        assert subjects_in(emgjax.prepare(dataset, subjects=[1])) == {1}
    assert not server.requests


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--subjects=21", "from 1 to 20"),
        ("--subjects=", "no list of numbers"),
        ("--subjects=1-3", "no list of numbers"),
        ("--options=records=hold", "Choose from: dynamic, maintenance"),
        ("--mirror=/some/folder", "no web address"),
    ],
)
def test_a_mistake_downloads_nothing(server, capsys, flag, message):
    with pytest.raises(SystemExit) as stopped:
        main(["prepare", "--dataset=hyser", flag])
    assert message in f"{stopped.value}{capsys.readouterr().err}" and not server.requests


def fetch(server, root):
    with download.Server(server.address) as session:
        session.fetch([download.Remote("a")], root, "a")
    return (root / "a").read_bytes()


def test_a_download_that_still_advances_is_not_given_up(server, root):
    server.files["/a"], server.faults["/a"] = bytes(range(256)) * 8192, ["cut"] * 6
    assert fetch(server, root) == server.files["/a"]


@pytest.mark.parametrize(("asked", "expected"), [(7, [7, 7]), (1, [1, 2]), ("soon", [0, 2])])
def test_a_pause_is_the_server_s_or_the_back_off(server, root, monkeypatch, asked, expected):
    server.files["/a"], server.faults["/a"], server.retry_after = b"whole", ["busy"] * 2, asked
    pauses = []
    monkeypatch.setattr(download, "_RETRY", download._RETRY.new(backoff_factor=1))
    monkeypatch.setattr(download.time, "sleep", pauses.append)
    assert fetch(server, root) == b"whole" and pauses == expected


def test_a_server_that_asks_for_a_long_pause_is_left_alone(server, root):
    server.files["/a"], server.faults["/a"], server.retry_after = b"whole", ["busy"], 301
    with pytest.raises(download.DownloadError, match=r"503.*301 s"):
        fetch(server, root)
    assert len(server.requests) == 1


def test_a_file_that_has_changed_is_not_spliced(server, root):
    server.files["/a"], server.faults["/a"] = b"1" * 99_000, ["cut", 404]
    with pytest.raises(download.DownloadError):
        fetch(server, root)
    server.files["/a"] = b"2" * 99_000
    assert fetch(server, root) == server.files["/a"]


def test_a_part_that_is_complete_is_not_fetched_again(server, root):
    server.files["/a"] = b"whole"
    (root / "a.part").write_bytes(b"whole")
    assert fetch(server, root) == b"whole" and server.requests == [("/a", "bytes=5-")]
