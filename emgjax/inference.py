"""The public calls that use a model. Each takes a workdir, a model file or a `Model`.

Nothing here imports the methods, Flax, Orbax or TFDS until it needs them, so that a stream starts
quickly.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from emgjax._base import files
from emgjax._base.errors import InputError, unknown
from emgjax._base.files import PathLike
from emgjax.experiment import saving
from emgjax.experiment.loading import Source, reading_in
from emgjax.model import file
from emgjax.model.model import CHOICES, Model
from emgjax.online import predict as predicting
from emgjax.online import values
from emgjax.online.decisions import Decoding, say_rest
from emgjax.online.export import exported
from emgjax.online.stream import ModelStream


def load(path: PathLike, *, data_dir: PathLike | None = None, **choice: Any) -> Model:
    """Returns the `Model` in a model file, one of those in a workdir, or the pretrained one.

    Args:
        path: A file that ends in `.emgjax`, a workdir, or `"myo"`.
        data_dir: Where a workdir's prepared data set is, if it has moved. Some methods' session
            statistics are made from it, so that the model can adapt without labels.
        **choice: Which model: `variant`, `subject`, `seed`, `session`, `shots`.

    Example:
        >>> model = emgjax.load("hand.emgjax")  # doctest: +SKIP
        >>> model.calibrate("today").save("today.emgjax")  # doctest: +SKIP
    """
    return Source(path, _only_choices(choice), data_dir).whole()


def predict(
    workdir: PathLike | Model,
    input: Any,
    output: PathLike | None = None,
    *,
    probabilities: bool = False,
    decoder: str | None = None,
    caution: float | None = None,
    rest: str | None = None,
    gestures: str | Sequence[str] | None = None,
    wake: str | None = None,
    wake_ms: float | None = None,
    sleep_ms: float | None = None,
    smooth_ms: float | None = None,
    **options: Any,
) -> list[Any]:
    """Decides on every window of a recording, after the training's own preprocessing.

    Args:
        workdir: A workdir, a model file or a `Model`.
        input: A recording in any format that `inspect` reads, a folder or an archive of those, or
            an array of `[time, channel]`. A higher rate is resampled.
        output: A CSV file for the decisions, with a column for each of their fields.
        probabilities: Gives each decision the `probabilities` of all gestures, as a dictionary by
            name, and the file a column `p_NAME` for each.
        decoder: `"steady"` gives the commands that a `Stream` would.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that is a relaxed arm, if its name does not say so.
        gestures: Those to decide among, as a list or between commas. By default, all.
        wake: A gesture that must be held before the steady decoder gives any command.
        wake_ms: How long it must be held, by default 1500.
        sleep_ms: The pause in commands after which it is needed again, by default 8000.
        smooth_ms: A regressor's time constant, by default 100. With 0, each window stands alone.
        **options: Which model: `variant`, `subject`, `seed`, `session`, `shots`. How to read the
            file: as for `inspect`.

    Returns:
        A decision for each window, or a single one from a model of whole trials. A faulty window
        has no gesture, and a gap in the signal gets a decision of its own. For a folder, each
        decision also has its `file`, and times start anew with each. A regressor gives an
        `Estimate` in place of each decision.
    """
    waking = {"wake": wake, "wake_ms": wake_ms, "sleep_ms": sleep_ms}
    decoding = Decoding.of(
        decoder, "votes", caution=caution, gestures=gestures, smooth_ms=smooth_ms, **waking
    )
    each, row_of = decisions(workdir, input, output, decoding, probabilities, rest, **options)
    found = list(each)
    if output is not None:
        predicting.write_table(output, map(row_of, found))
    return found


def decisions(
    workdir: PathLike | Model,
    input: Any,
    output: PathLike | None,
    decoding: Decoding,
    probabilities: bool = False,
    rest: str | None = None,
    **options: Any,
) -> tuple[Iterator[Any], Callable[[Any], dict[str, Any]]]:
    """Returns the decisions of `predict` one by one, and what makes each a row of its table.

    `output` is only checked.
    """
    if output is not None and isinstance(input, str | Path) and files.local(input).is_dir():
        files.require_outside(files.locate(output), input, "--output")
    say_rest(model := Source(workdir, options).model.with_rest(rest))
    model.require_classes(probabilities=probabilities)
    given = reading_in(options)
    if model.targets:
        return predicting.estimates(model, input, decoding, given), functools.partial(
            values.row_of, model
        )
    return predicting.decisions(model, input, decoding, probabilities, given), predicting.row_of


class Stream(ModelStream):
    """A model that keeps its filters' state between chunks.

    It gives the steady decoder's commands, or a regressor's smoothed values as an `Estimate`. A
    faulty signal gives neither.

    Args:
        workdir: A workdir, a model file or a `Model`, with windows and causal filters.
        rate_hz: Of the chunks, if not the training's. A higher rate is resampled.
        votes: In place of the steady decoder, the latest windows vote on each decision. A tie goes
            to the most recent. With one vote, it decides as `predict` does on the chunks joined.
        min_confidence: Likewise, and a window below this votes for no gesture.
        decoder: `"steady"` or `"votes"`, whose default is one vote.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that is a relaxed arm, if its name does not say so.
        gestures: Those to decide among, as a list or between commas. By default, all.
        wake: A gesture that must be held before the steady decoder gives any command.
        wake_ms: How long it must be held, by default 1500.
        sleep_ms: The pause in commands after which it is needed again, by default 8000.
        smooth_ms: A regressor's time constant, by default 100. With 0, each window stands alone.
        adapt: Learns from the signal so far, without labels and in the background.
        geometry: With `adapt`, how the electrodes lie, as for `calibrate`.
        unit: Of the chunks, if not the training's: `"V"`, `"mV"` or `"uV"`.
        **choice: Which model: `variant`, `subject`, `seed`, `session`, `shots`.

    Attributes:
        gestures: The names that it can decide on.
        targets: Those of a regressor's values.
        channels: The columns that a chunk must have.
        rate_hz: The rate that chunks are taken for.

    Example:
        >>> stream = Stream("runs/mine")  # doctest: +SKIP
        >>> for decision in stream.push(chunk):  # doctest: +SKIP
        ...     print(decision.gesture, decision.strength)
    """

    def __init__(
        self,
        workdir: PathLike | Model,
        *,
        rate_hz: float | None = None,
        votes: int | None = None,
        min_confidence: float | None = None,
        decoder: str | None = None,
        caution: float | None = None,
        rest: str | None = None,
        gestures: str | Sequence[str] | None = None,
        wake: str | None = None,
        wake_ms: float | None = None,
        sleep_ms: float | None = None,
        smooth_ms: float | None = None,
        adapt: bool = False,
        geometry: str | None = None,
        unit: str | None = None,
        **choice: Any,
    ) -> None:
        usual = "steady" if votes is None and min_confidence is None else "votes"
        decoding = Decoding.of(
            decoder,
            usual,
            caution=caution,
            votes=votes,
            min_confidence=min_confidence,
            gestures=gestures,
            wake=wake,
            wake_ms=wake_ms,
            sleep_ms=sleep_ms,
            smooth_ms=smooth_ms,
        )
        if geometry and not adapt:
            raise InputError("--geometry is for --adapt. Add that, or leave it out.")
        self._source = source = Source(workdir, _only_choices(choice))
        source.model.require_causal()
        source.model.require_classes(adapt=adapt)
        model = source.with_memory(source.model, geometry) if adapt else source.model
        say_rest(model := model.with_rest(rest))
        super().__init__(model, decoding, rate_hz, unit, adapt)

    def save(self, output: PathLike) -> Path:
        """Writes what `adapt` has learned so far as a model file or a workdir, like `calibrate`."""
        model, target = self.adapted(), saving.free_output(output, self._source.path)
        return saving.save(self._source.with_parts(model), target)


def export(
    workdir: PathLike | Model,
    output: PathLike,
    *,
    samples: int | None = None,
    decoder: str | None = None,
    caution: float | None = None,
    rest: str | None = None,
    gestures: str | Sequence[str] | None = None,
    wake: str | None = None,
    wake_ms: float | None = None,
    sleep_ms: float | None = None,
    smooth_ms: float | None = None,
    data_dir: PathLike | None = None,
    **choice: Any,
) -> Path:
    """Writes a model as one file, whose kind goes by its name.

    `.emgjax` is a model file, which `load` and every call here take in place of the workdir.

    `.onnx` is ONNX, and any other name StableHLO for `jax.export.deserialize`. Those run without
    emgjax. A causal model becomes `(state, emg) -> (next_state, probabilities, fault, about)`, for
    chunk after chunk from a state of zeros. Any other becomes `emg -> (probabilities, fault,
    about)`, for a whole recording. Where `fault` is not 0 there is no gesture, and all
    probabilities are 0. `about` holds the bytes of a JSON text with the names of gestures and
    faults, and the rate. A regressor has the first form, with `values` in place of the
    probabilities. Those are NaN where there are none.

    Args:
        workdir: A workdir, a model file or a `Model`.
        output: A new file.
        samples: Asks for the second form, on recordings of this length. By default about 4 s.
        decoder: `"steady"` adds `command` and `strength` before `fault` to the first form, and
            `wake` adds `awake` after those.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that is a relaxed arm, if its name does not say so.
        gestures: Those to decide among, as a list or between commas. By default, all.
        wake: A gesture that must be held before the steady decoder gives any command.
        wake_ms: How long it must be held, by default 1500.
        sleep_ms: The pause in commands after which it is needed again, by default 8000.
        smooth_ms: A regressor's time constant, by default 100. With 0, each window stands alone.
        data_dir: For a model file, as for `load`.
        **choice: Which model: `variant`, `subject`, `seed`, `session`, `shots`.

    Returns:
        The path of the output.
    """
    target = files.output(output)
    decoding = Decoding.of(
        decoder,
        "votes",
        caution=caution,
        gestures=gestures,
        wake=wake,
        wake_ms=wake_ms,
        sleep_ms=sleep_ms,
        smooth_ms=smooth_ms,
    )
    if target.exists():
        raise InputError(f"{target} exists, and stays as it is. Name a new --output.")
    if (
        file.is_named(target)
        and (samples, decoder, caution, gestures, wake, smooth_ms) != (None,) * 6
    ):
        raise InputError(
            "A model file holds no --samples, --decoder, --caution, --gestures, --wake or "
            "--smooth_ms. Leave those out, and give them where the model is used."
        )
    source = Source(workdir, _only_choices(choice), data_dir)
    say_rest(model := source.model.with_rest(rest))
    if file.is_named(target):
        return source.whole().with_rest(rest).save(target)
    as_onnx = target.suffix.lower() == ".onnx"
    files.write(target, exported(model, decoding, samples, as_onnx))
    return target


def derived_signals(workdir: PathLike, input: PathLike, output: PathLike, **options: Any) -> Path:
    """Writes what a trained generator makes of a recording's EMG, such as motion in an IMU's unit.

    Args:
        workdir: A finished experiment of a method that derives signals.
        input: A recording in any format that `inspect` reads. It needs only EMG.
        output: A CSV file, which gets `time_s` and the signals for the end of each window. Those of
            a virtual IMU are `imu1,imu2,...`.
        **options: Which model, and how to read the file, as for `predict`.

    Returns:
        The path of the output.
    """
    from emgjax.methods import METHODS

    source = Source(workdir, options)
    if not (folder := source.folder):
        raise InputError(f"{workdir} is a model file. Signals are derived from a workdir.")
    if not (signals := folder.method.signals):
        able = ", ".join(name for name, method in METHODS.items() if method.signals)
        raise InputError(
            f"{folder.config.method} derives no signals, so it takes no --input. "
            f"Train the method {able}, or give --num_samples instead."
        )
    function = signals(folder.trained(), source.entry)
    rows = predicting.over_windows(source.model, function, input, reading_in(options))
    predicting.write_table(output, rows)
    return files.output(output)


def _only_choices(choice: dict[str, Any]) -> dict[str, Any]:
    for key in choice.keys() - set(CHOICES):
        raise unknown("argument", key, CHOICES)
    return choice
