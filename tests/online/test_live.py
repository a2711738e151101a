import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import emgjax
import helpers
from emgjax.cli import main
from helpers import GESTURES

pytestmark = pytest.mark.xdist_group("inference")


def assert_same_decisions(ours, theirs):
    assert [(d.time_s, d.gesture) for d in ours] == [(d.time_s, d.gesture) for d in theirs]
    confidences = ([d.confidence for d in one] for one in (ours, theirs))
    np.testing.assert_allclose(*confidences, atol=1e-3)


def printed(capsys):
    return [emgjax.Decision(**json.loads(line)) for line in capsys.readouterr().out.splitlines()]


@pytest.fixture(scope="module")
def predicted(workdir, recording):
    return emgjax.predict(workdir, recording[0])


def test_predict_writes_the_users_names_as_text(workdir, recording, tmp_path):
    output = tmp_path / "decisions.csv"
    main(["predict", f"--workdir={workdir}", f"--input={recording[0]}", f"--output={output}"])
    rows = list(csv.DictReader(output.open(encoding="utf-8")))
    assert list(rows[0]) == ["time_s", "gesture", "confidence", "strength", "fault"]
    np.testing.assert_allclose([float(row["time_s"]) for row in rows], 0.2 + 0.04 * np.arange(71))
    assert [rows[i]["gesture"] for i in (15, 40, 65)] == ["'=fist", *GESTURES[1:]]


def test_predict_never_overwrites_a_recording(workdir, recording):
    before = recording[0].read_bytes()
    with pytest.raises(emgjax.InputError, match="holds something else"):
        emgjax.predict(workdir, recording[0], recording[0])
    assert recording[0].read_bytes() == before


def test_random_chunks_give_predict_s_decisions(workdir, recording, predicted):
    stream, random = emgjax.Stream(workdir, votes=1), np.random.default_rng(0)
    for cuts in (range(600), np.sort(random.integers(0, 600, 40)), []):
        stream.reset()
        chunks = np.split(recording[1], cuts)
        assert_same_decisions([d for chunk in chunks for d in stream.push(chunk)], predicted)


def test_a_higher_rate_is_resampled_and_a_lower_one_refused(workdir, recording, tmp_path):
    faster = 500 + signal.resample_poly(recording[1] - 500, 5, 2, axis=0)
    np.save(tmp_path / "fast.npy", faster)
    whole = emgjax.predict(workdir, tmp_path / "fast.npy", rate_hz=500)
    assert [whole[i].gesture for i in (15, 40, 65)] == list(GESTURES)
    stream = emgjax.Stream(workdir, rate_hz=500, decoder="votes")
    assert_same_decisions([d for x in np.array_split(faster, 700) for d in stream.push(x)], whole)
    with pytest.raises(emgjax.InputError, match=r"fast\.npy is sampled at 100 Hz"):
        emgjax.predict(workdir, tmp_path / "fast.npy", rate_hz=100)


def test_channels_go_by_name_and_another_count_is_refused(workdir, recording, predicted, tmp_path):
    path = tmp_path / "other.csv"
    np.savetxt(path, recording[1][:, ::-1], "%.4f", ",", header="EMG3,EMG2,EMG1", comments="")
    assert_same_decisions(emgjax.predict(workdir, path), predicted)
    np.savetxt(path, recording[1][:, :2], "%.4f", ",", header="emg1,emg2", comments="")
    with pytest.raises(emgjax.InputError, match="has 2 EMG channels, but the model takes 3"):
        emgjax.predict(workdir, path)


def test_votes_and_rejection(workdir, recording, predicted):
    least = float(np.percentile([d.confidence for d in predicted], 12))
    ballots = [d.gesture if d.confidence >= least else None for d in predicted]
    voted = emgjax.Stream(workdir, votes=5, min_confidence=least).push(recording[1])
    latest = (ballots[max(end - 5, 0) : end][::-1] for end in range(1, len(ballots) + 1))
    assert [d.gesture for d in voted] == [max(some, key=some.count) for some in latest]
    assert None in [d.gesture for d in voted]


def test_a_bad_chunk_is_refused_and_leaves_no_trace(workdir, recording, predicted):
    stream = emgjax.Stream(workdir, votes=1)
    first = stream.push(recording[1][:300])
    with pytest.raises(emgjax.InputError, match="3 channels"):
        stream.push(np.zeros((3, 9)))
    assert_same_decisions(first + stream.push(recording[1][300:]), predicted)


def test_a_file_and_standard_input_stream_as_json_lines(
    workdir, recording, predicted, capsys, monkeypatch
):
    main(["stream", f"--workdir={workdir}", f"--input={recording[0]}", "--votes=1"])
    assert_same_decisions(printed(capsys), predicted)
    european = recording[0].read_text().replace(",", ";").replace(".", ",")
    monkeypatch.setattr(sys, "stdin", io.StringIO(european + "1;2\n"))
    main(["stream", f"--workdir={workdir}"])
    output = capsys.readouterr()
    assert len(output.out.splitlines()) == len(predicted) and "line 602 has 2 of" in output.err


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("emg3,emg1,emg2\n", "{2},{0},{1}"),
        ("n,EMG2,battery,EMG3,EMG1\n", "{n},{1},99,{2},{0}"),
        ("", "({0}, {1}, {2})"),
        ("", "emg2:{1},emg1:{0},emg3:{2}"),
        ("", "{n} {0} {1} {2} 0"),
    ],
)
def test_standard_input_is_read_like_a_file(
    workdir, recording, predicted, capsys, monkeypatch, header, form
):
    lines = [form.format(*sample, n=n) for n, sample in enumerate(recording[1])]
    lines[300:300] = [lines[299][:9], "\x00\x00"]
    content = header + "\r\n".join([lines[0][-4:], *lines, ""])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content.encode())))
    main(["stream", f"--workdir={workdir}", "--decoder=votes"])
    out, err = capsys.readouterr()
    assert_same_decisions([emgjax.Decision(**json.loads(x)) for x in out.splitlines()], predicted)
    assert "3 of 603 lines were broken" in err


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "before its first sample"), ("hello\n" * 9, "'hello'"), ("1,2\n3,1\n" * 999, "takes 3")],
    ids=["empty", "words", "narrow"],
)
def test_a_stream_without_a_good_line_fails(workdir, capsys, monkeypatch, content, cause):
    monkeypatch.setattr(sys, "stdin", io.StringIO(content))
    with pytest.raises(SystemExit, match="2"):
        main(["stream", f"--workdir={workdir}"])
    assert cause in capsys.readouterr().err


def test_lab_streaming_layer_on_loopback(workdir, recording, predicted, tmp_path, monkeypatch):
    pytest.importorskip("pylsl", reason="needs the extra `lsl`")
    (tmp_path / "lsl.cfg").write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
        "ListenAddress = 127.0.0.1\nTTLOverride = 0\n[lab]\nKnownPeers = {127.0.0.1}\n"
    )
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl.cfg"))
    np.save(tmp_path / "emg.npy", recording[1][:, ::-1])
    sender = (
        "import numpy, pylsl, sys\n"
        "info = pylsl.StreamInfo('band', 'EMG', 3, 200, 'double64', 'x')\n"
        "info.set_channel_labels(['emg3', 'emg2', 'emg1']); outlet = pylsl.StreamOutlet(info)\n"
        "print(flush=True); outlet.wait_for_consumers(60)\n"
        "outlet.push_chunk(numpy.load(sys.argv[1]).tolist()); input()"
    )
    pipes = {"stdout": subprocess.PIPE, "stdin": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", sender, tmp_path / "emg.npy"], **pipes) as outlet:
        outlet.stdout.readline()
        with subprocess.Popen(
            helpers.command("stream", f"--workdir={workdir}", "--lsl=EMG", "--votes=1"), **pipes
        ) as job:
            lines = [job.stdout.readline() for _ in predicted]
            outlet.communicate("\n")
            assert job.wait(60) == 0
    assert_same_decisions([emgjax.Decision(**json.loads(line)) for line in lines], predicted)


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"preprocess.zero_phase": True}, "zero_phase=false"),
        ({"task.window_ms": 0}, "window_ms=200"),
    ],
)
def test_models_that_look_ahead_predict_but_do_not_stream(recording, tmp_path, change, remedy):
    source = helpers.write_recordings(tmp_path / "raw", repetitions=3)
    emgjax.train(emgjax.load_config("lda:own", change), tmp_path / "run", source=source)
    assert len(emgjax.predict(tmp_path / "run", recording[0])) == (1 if "window" in remedy else 71)
    with pytest.raises(emgjax.InputError, match=remedy):
        emgjax.Stream(tmp_path / "run")


def test_the_opensignals_folder_trains_far_above_chance(recordings, tmp_path):
    (row, *_) = emgjax.train("lda:own", tmp_path, source=recordings("exports/opensignals"))
    assert row["balanced_accuracy"] > 0.5


def test_predict_gives_every_probability_when_asked(workdir, tmp_path):
    np.save(tmp_path / "emg.npy", helpers.emg_of(GESTURES[0], 9))
    paths = workdir, tmp_path / "emg.npy", tmp_path / "out.csv"
    plain = emgjax.predict(*paths)
    assert list(vars(plain[0])) == ["time_s", "gesture", "confidence", "strength", "fault"]
    for short, full in zip(plain, emgjax.predict(*paths, probabilities=True), strict=True):
        assert isinstance(full, emgjax.Decision) and set(full.probabilities) == set(GESTURES)
        assert sum(full.probabilities.values()) == pytest.approx(1, abs=1e-5)
        assert full.probabilities[short.gesture] == short.confidence
    emgjax.predict(*paths)  # either table replaces the other
    flags = map("--{}={}".format, ("workdir", "input", "output"), paths)
    main(["predict", *flags, "--probabilities"])
    table = pd.read_csv(paths[2])
    assert set(table.columns[5:]) == {f"p_{name}" for name in GESTURES}
    np.testing.assert_allclose(table.iloc[:, 5:].max(axis=1), table.confidence)
    table.assign(notes="mine").to_csv(paths[2], index=False)
    with pytest.raises(emgjax.InputError, match="holds something else"):
        emgjax.predict(*paths, probabilities=True)
