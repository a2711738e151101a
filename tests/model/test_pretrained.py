"""The model that ships as `myo`, on a made-up wearer whose gestures have the usual amplitudes."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy

import emgjax
from emgjax import tfds_builders
from emgjax._base import files
from emgjax.cli import main
from emgjax.configs import myo
from emgjax.data.host_windows import window_blocks
from emgjax.experiment import pretraining
from helpers import exported

pytestmark = pytest.mark.xdist_group("pretrained")

FOUR = ("rest", "flexion", "extension", "fist")
AMPLITUDES = {
    "rest": [1.5, 2, 3, 2.5, 2, 1.5, 1.5, 1.5],
    "flexion": [15, 8, 9, 4, 4, 10, 30, 20],
    "extension": [8, 18, 45, 30, 8, 4, 4, 5],
    "fist": [28, 30, 17, 24, 16, 9, 16, 26],
}
HALF_ROUND, OTHER_ARM = np.roll(np.arange(8), 4), np.roll(np.arange(8)[::-1], 1)


def wearer(names, order=slice(None), seconds=2.0, seed=0):
    """As on a Myo, neighbours share some signal, and the power rises with the frequency."""
    amplitudes = np.repeat([AMPLITUDES[name] for name in names], round(200 * seconds), 0)
    noise = np.random.default_rng(seed).normal(size=amplitudes.shape)
    noise += 0.25 * (np.roll(noise, 1, 1) + np.roll(noise, -1, 1))
    noise = scipy.signal.lfilter([1, -0.25], 1, noise, axis=0)
    return (amplitudes * noise / noise.std()).round()[:, order]


def share_right(decisions, names, seconds=2.0):
    """Of the windows that lie within one gesture."""
    inside = [d for d in decisions if (d.time_s - 1e-6) % seconds > 0.2]
    return np.mean([d.gesture == names[int((d.time_s - 1e-6) // seconds)] for d in inside])


def write(folder, names, order=slice(None)):
    folder.mkdir()
    for name in names:
        np.savetxt(folder / f"{name}.csv", wearer([name], order, seed=7), "%d", ",")
    return folder


@pytest.fixture(scope="module")
def model():
    return emgjax.load("myo")


def test_it_ships_small_and_streams_a_file(model, tmp_path, capsys):
    assert files.pretrained("myo").stat().st_size < 2e6
    assert model.gestures[:3] == FOUR[:3] and model.rest == "rest" and len(model.gestures) == 8
    np.savetxt(tmp_path / "arm.csv", wearer(FOUR), "%d", ",")
    flags = f"--input={tmp_path}/arm.csv", "--rate_hz=200", f"--gestures={','.join(FOUR)}"
    main(["stream", "--model=myo", *flags])
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [line["gesture"] for line in lines[40::50]] == list(FOUR)
    assert "awake" not in lines[0] and all(0.1 < line["strength"] < 1 for line in lines[90::50])


def test_it_was_trained_with_the_settings_in_the_source(model):
    assert json.dumps(model.settings, sort_keys=True) == json.dumps(
        myo.get_config().to_dict(), sort_keys=True
    )


def test_turning_the_ring_only_permutes_the_turns(model):
    windows, turns = wearer(FOUR, seconds=0.2).reshape(4, 40, 8), model.network.turns
    by_turn = model.network.batched("by_turn")
    places = [turns.tolist().index(OTHER_ARM[order].tolist()) for order in turns]
    expected = by_turn(windows)[:, places]
    np.testing.assert_allclose(by_turn(windows[:, :, OTHER_ARM]), expected, atol=2e-3)


@pytest.mark.parametrize("order", [HALF_ROUND, OTHER_ARM], ids=["turned", "mirrored"])
def test_a_stream_finds_the_turn_and_keeps_it_over_a_gap(model, order):
    stream = model.stream(votes=1, gestures=FOUR)
    stream.push(wearer(FOUR * 3, order))
    stream.skip(1.0)
    names = ("fist", "flexion", "extension")
    late = [
        d.confidence * (d.gesture == name)
        for name in names
        for d in stream.push(wearer([name], order, 0.4, 1))[-3:]
    ]
    early = []
    for name in names:
        stream.reset()
        early += [
            d.confidence * (d.gesture == name)
            for d in stream.push(wearer([name], order, 0.4, 1))[-3:]
        ]
    assert np.mean(late) > 0.8 and np.mean(late) > np.mean(early) + 0.1


@pytest.mark.parametrize(
    "ending", ["onnx", pytest.param("stablehlo", marks=pytest.mark.exhaustive)]
)
def test_predict_a_stream_and_an_export_infer_the_same(model, tmp_path, ending):
    emg = wearer(FOUR * 2, HALF_ROUND, seconds=1.0)
    predicted, stream = model.predict(emg), model.stream(votes=1)
    streamed = [d for chunk in np.array_split(emg, 37) for d in stream.push(chunk)]
    names, confidences = exported(emgjax.export("myo", tmp_path / f"myo.{ending}"), emg)
    assert [d.gesture for d in streamed] == [d.gesture for d in predicted] == names
    for other in ([d.confidence for d in streamed], confidences):
        np.testing.assert_allclose(other, [d.confidence for d in predicted], atol=5e-3)


@pytest.mark.parametrize("shown", [["flexion"], ["flexion", "extension"]], ids="+".join)
def test_one_recording_of_a_gesture_or_two_improves_the_others(model, tmp_path, shown):
    output, source = tmp_path / "me.emgjax", write(tmp_path / "me", shown, OTHER_ARM)
    main(["calibrate", "--model=myo", f"--source={source}", f"--output={output}"])
    others = [name for name in FOUR[1:] if name not in shown]
    windows = wearer(others, OTHER_ARM).reshape(-1, 40, 8)
    labels = np.repeat([model.gestures.index(name) for name in others], 10)

    def chance(own):
        logits = own.network.batched("logits")(windows)
        return scipy.special.softmax(logits, 1)[np.arange(len(labels)), labels].mean()

    assert chance(emgjax.load(output)) > max(chance(model) + 0.05, 0.7)


def test_four_gestures_under_other_spellings_calibrate_in_closed_form(model, tmp_path, capsys):
    source = write(tmp_path / "me", FOUR, HALF_ROUND)
    for old, new in {"rest": "No_Motion", "fist": "Hand_Close", "flexion": "Flexion"}.items():
        (source / f"{old}.csv").rename(source / f"{new}.csv")
    np.savetxt(source / "wave.csv", wearer(["fist"], seed=3), "%d", ",")
    new = model.calibrate(source)
    said = capsys.readouterr().err
    assert "turned by 4" in said and "does not know wave" in said
    assert share_right(new.predict(wearer(FOUR, HALF_ROUND), gestures=FOUR), FOUR) > 0.97


@pytest.mark.exhaustive
def test_it_adapts_without_labels(model):
    stream = model.stream(votes=1, adapt=True, gestures=FOUR)
    stream.push(wearer(FOUR * 4, HALF_ROUND))
    assert (
        share_right(stream.adapted().predict(wearer(FOUR * 2, HALF_ROUND), gestures=FOUR), FOUR * 2)
        > 0.8
    )


def test_other_rates_and_levels_work_and_other_bands_are_refused(model):
    emg = wearer(FOUR)
    faster = scipy.signal.resample_poly(emg, 5, 1)
    for decisions in (
        model.predict(faster, rate_hz=1000, gestures=FOUR),
        model.predict(2 * emg, gestures=FOUR),
    ):
        assert share_right(decisions, FOUR) > 0.9
    assert {d.gesture for d in model.predict(emg / 128)} == {None}
    with pytest.raises(emgjax.InputError, match="8 channels"):
        model.predict(np.hstack([emg, emg]))


def test_a_workdir_of_that_name_goes_first_but_not_for_the_flag(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "myo", ["fist"])
    assert emgjax.load("myo").calibration is None
    with pytest.raises(SystemExit):
        main(["export", "--workdir=myo", "--output=no.emgjax"])
    (tmp_path / "myo").rename("me")
    emgjax.calibrate("myo", "me", "myo")
    assert emgjax.load("myo").calibration
    main(["export", "--model=myo", "--output=copy.emgjax"])
    assert emgjax.load("copy.emgjax").calibration is None


@pytest.mark.exhaustive
def test_pretraining_aligns_turned_wearers(tmp_path):
    random = np.random.default_rng(0)
    patterns = np.vstack([np.full(8, 2), np.exp(random.uniform(1, 3.3, (7, 8)))])

    def signal(gesture, turn):
        return np.roll(patterns[gesture], turn) * random.normal(size=(1000, 8))

    for subject, turn in enumerate((0, 0, 3, 0, 6, 1), 1):
        (folder := tmp_path / f"sub{subject}").mkdir()
        for gesture, repetition in np.ndindex(8, 2):
            path = folder / f"M{gesture + 1}T{repetition + 1}.csv"
            np.savetxt(path, signal(gesture, turn).clip(-127, 127) / 128, "%.5f", ",")
    dataset = tfds_builders.read("myo_pool", source=tmp_path)
    config = myo.get_config()
    config.training.epochs = 2
    model = pretraining.fit(config, dataset, dataset.trials)
    blocks = [next(window_blocks([signal(gesture, 5)], 40, 40)) for gesture in range(8)]
    best = model.network.batched("logits")(np.concatenate(blocks)).argmax(1)
    assert np.mean(best == np.repeat(range(8), 25)) > 0.85


@pytest.mark.slow
@pytest.mark.exhaustive
def test_it_reads_another_laboratory_s_wearers(model, recordings, tmp_path):
    data = tfds_builders.read("ciil", source=recordings("ciil"))
    for trial in data.trials:
        if trial.session == 1 and trial.repetition > 1:
            name = data.setup.gestures[trial.gesture]
            (folder := tmp_path / f"ciil/subject{trial.subject}").mkdir(parents=True, exist_ok=True)
            np.save(folder / f"{name}_{trial.repetition}.npy", data.emg(trial))
    emgjax.evaluate("myo", source=tmp_path / "ciil", output=tmp_path / "out", gestures=FOUR)
    table = pd.read_csv(tmp_path / "out/results.csv")
    assert len(table) == 11 and table.accuracy.mean() == pytest.approx(0.805, abs=0.005)
