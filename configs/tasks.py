"""The tasks: a data set, its windows and a protocol, with the filters that its signal needs."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from emgjax._base.registry import Registry
from emgjax.data.protocols import Protocol
from emgjax.signal.preprocessing import Preprocessing


@dataclasses.dataclass(frozen=True)
class Continuous:
    """The settings of a task that is scored on uninterrupted recordings."""

    late_ms: float = 0.0  # how far from its label the arm may move, where labels are cues
    margin_ms: float = 500.0  # at each end of a rest, in which no command counts as false
    fit_decoder: bool = True  # which trains the method once more, without some trials


@dataclasses.dataclass(frozen=True)
class Regression:
    """The settings of a task whose targets are numbers for each sample."""

    memory_ms: tuple[int, ...] = ()  # adds each channel's running RMS with these time constants
    smooth_ms: float = 100.0  # the time constant with which a stream smooths the values


@dataclasses.dataclass(frozen=True)
class Task:
    summary: str
    dataset: str
    protocol: Protocol
    window_ms: float = 200.0  # 0 makes each whole trial one example
    step_ms: float = 40.0
    gestures: tuple[int, ...] = ()  # all that are recorded, if empty
    subjects: tuple[int, ...] = ()
    sessions: tuple[int, ...] = ()
    without_subjects: tuple[int, ...] = ()  # not even trained on
    rest: bool = False  # makes the rest before each movement a class
    preprocess: Preprocessing = dataclasses.field(default_factory=Preprocessing)
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    continuous: Continuous | None = None
    regression: Regression | None = None
    ring_turns: bool = False  # where the band is put on anew between training and test


OWN_DATA = (
    "own",
    "own_continuous",
    "own_regression",
)  # the data sets that are read from users' files
BY_SIGNAL = -1  # chooses a filter automatically, from the training trials
OPEN_FILTERS: Mapping[str, Any] = {
    "highpass_hz": float(BY_SIGNAL),
    "notch_hz": float(BY_SIGNAL),
    "notch_harmonics": BY_SIGNAL,
}

_SHOTS = (0, 1, 2)
_DONOR_SHARES = {1: 0.5, 2: 0.0}
_TEN_REPETITIONS = Protocol("trials", test_repetitions=(2, 5, 7), validation_repetitions=(4, 9))
_SIX_REPETITIONS = Protocol("trials", test_repetitions=(2, 5), validation_repetitions=(4,))
_NEW_SESSION = Protocol("sessions", (4, 5, 6), validation_repetitions=(3,), shots=_SHOTS)
_MYO_GROUPS = Protocol("subjects", (3, 4, 5, 6, 7), (2,), shots=_SHOTS, groups=4)


def _new_repetitions(ninapro: int) -> Protocol:
    return _TEN_REPETITIONS if ninapro == 1 else _SIX_REPETITIONS


def _new_person(ninapro: int, *more_shots: int) -> Protocol:
    tested, validated = ((2, 6, 7, 8, 10), (9,)) if ninapro == 1 else ((2, 5, 6), (4,))
    return Protocol("subjects", tested, validated, shots=(*_SHOTS, *more_shots))


def _hyser(summary: str, protocol: Protocol, **more: Any) -> Task:
    chain = Preprocessing(
        notch_hz=50.0, notch_harmonics=8, highpass_hz=10.0, lowpass_hz=500.0, band_order=8
    )
    return Task(f"Hyser, {summary}", "hyser", protocol, 62.5, 10.0, preprocess=chain, **more)


def _capgmyo(letter: str, summary: str, protocol: Protocol) -> Task:
    name, chain = f"capgmyo_db{letter}", Preprocessing(notch_hz=50.0)
    return Task(f"CapgMyo DB-{letter}, {summary}", name, protocol, 128.0, 50.0, preprocess=chain)


_BUILT_IN = {
    "db1_trials": Task(
        "NinaPro DB1, one decision per repetition", "ninapro_db1", _TEN_REPETITIONS, window_ms=0.0
    ),
    "db1_rtcan": Task(
        "The RTCAN paper's: db1_trials on 10 subjects and 22 gestures",
        "ninapro_db1",
        _TEN_REPETITIONS,
        window_ms=0.0,
        gestures=tuple(range(1, 23)),
        subjects=tuple(range(1, 11)),
    ),
    **{
        f"db{number}_windows": Task(
            f"NinaPro DB{number}, new repetitions",
            f"ninapro_db{number}",
            _new_repetitions(number),
        )
        for number in (1, 2, 3, 4, 5, 7)
    },
    **{
        f"db{number}_sasg_da": Task(
            f"The SASG-DA paper's: db{number}_windows on {subjects} subjects, {gestures} gestures",
            f"ninapro_db{number}",
            _SIX_REPETITIONS,
            gestures=tuple(range(1, gestures + 1)),
            subjects=tuple(range(1, subjects + 1)),
        )
        for number, subjects, gestures in ((2, 40, 49), (4, 10, 52), (7, 20, 40))
    },
    **{
        f"db{number}_crossuser": Task(
            f"NinaPro DB{number}, a new person", f"ninapro_db{number}", _new_person(number)
        )
        for number in (1, 5)
    },
    **{
        f"db{number}_emg_adapt{suffix}": Task(
            f"The EMG-Adapt paper's: DB{number} with rest, {summary}",
            f"ninapro_db{number}",
            protocol,
            step_ms=10.0,
            rest=True,
        )
        for number in (1, 2, 3, 4, 5)
        for suffix, summary, protocol in (
            ("", "new repetitions", _new_repetitions(number)),
            ("_crossuser", "a new person", _new_person(number, 5 if number == 1 else 3)),
        )
    },
    **{
        f"db{number}_virtual_imu{experiment}": Task(
            f"The virtual IMU paper's Experiment {experiment}: DB{number} with rest",
            f"ninapro_db{number}",
            dataclasses.replace(_SIX_REPETITIONS, donor_share=share),
            step_ms=10.0,
            without_subjects=incomplete,
            rest=True,
        )
        for number, incomplete in {2: (), 3: (1, 3, 6, 7, 10), 5: (), 7: (21, 22)}.items()
        for experiment, share in _DONOR_SHARES.items()
    },
    **{
        f"db{number}_continuous": Task(
            f"NinaPro DB{number}, commands over uninterrupted recordings",
            f"ninapro_db{number}",
            _new_repetitions(number),
            rest=True,
            continuous=Continuous(),
        )
        for number in (1, 5)
    },
    **{
        f"db{number}_glove": Task(
            f"NinaPro DB{number}, the glove's 22 sensors in new repetitions",
            f"ninapro_db{number}",
            _new_repetitions(number),
            regression=Regression(),
        )
        for number in (1, 5)
    },
    "myo_continuous": Task(
        "Myo readings, commands over the uninterrupted recordings of each session",
        "myo_readings",
        Protocol("trials", (4, 5, 6, 7), validation_repetitions=(3,)),
        rest=True,
        continuous=Continuous(late_ms=1000.0, margin_ms=1000.0),
    ),
    "kanoga_crossday": Task(
        "Kanoga, each later day after training on the first",
        "kanoga",
        Protocol("sessions", (3, 4), validation_repetitions=(2,), shots=_SHOTS),
    ),
    "kanoga_days": Task(
        "Kanoga, each day after the days before it, with nothing of its own",
        "kanoga",
        Protocol("days", (3, 4), validation_repetitions=(2,), shots=(0, 2)),
    ),
    "flexemg_crosssession": Task(
        "flexemg, the last session after training on the first",
        "flexemg",
        Protocol("sessions", tuple(range(3, 11)), validation_repetitions=(2,), shots=_SHOTS),
        window_ms=64.0,
        step_ms=32.0,
        sessions=(1, 5),
        preprocess=Preprocessing(notch_hz=60.0, highpass_hz=20.0, lowpass_hz=200.0),
    ),
    "threedc_windows": Task(
        "3DC, the second block of repetitions after training on the first",
        "threedc",
        Protocol("trials", (5, 6, 7, 8), validation_repetitions=(4,)),
    ),
    "threedc_crossuser": Task(
        "3DC, a new person",
        "threedc",
        Protocol("subjects", (5, 6, 7, 8), validation_repetitions=(4,), shots=_SHOTS),
    ),
    "myo_crossuser": Task(
        "Myo readings, each session of new people, in four groups", "myo_readings", _MYO_GROUPS
    ),
    "myo_pool": Task(
        "Myo readings and SS-STM, each session of new people, in four groups",
        "myo_pool",
        _MYO_GROUPS,
    ),
    "ciil_shift": Task(
        "CIIL, four rounds after the band was moved",
        "ciil",
        Protocol(
            "conditions",
            (1, 2),
            (5,),
            (0, 1),
            condition="shift",
            train_on=("training",),
            in_turns=True,
        ),
        ring_turns=True,
    ),
    "disco_position": Task(
        "MyoDisCo, one decision per brief gesture in three new arm positions",
        "myodisco",
        Protocol("conditions", validation_repetitions=(5,), condition="position", train_on=("1",)),
        window_ms=0.0,
    ),
    "hyser_intrasession": _hyser(
        "each trial left out in turn", Protocol("repetitions", tuple(range(1, 7)))
    ),
    "hyser_crossday": _hyser(
        "the second day after training on the first",
        Protocol("sessions", (5, 6), validation_repetitions=(4,), shots=(0, 1, 2, 3, 4)),
    ),
    "hyser_crosssubject": _hyser(
        "new people on their first day, in three groups",
        Protocol("subjects", (3, 4, 5, 6), validation_repetitions=(2,), shots=_SHOTS, groups=3),
        sessions=(1,),
    ),
    "capgmyo_dba": _capgmyo("a", "new trials", _TEN_REPETITIONS),
    "capgmyo_dbb": _capgmyo(
        "b",
        "the second session after training on the first",
        Protocol("sessions", tuple(range(3, 11)), validation_repetitions=(2,), shots=_SHOTS),
    ),
    "csl_hdemg": Task(
        "CSL-HDEMG, new trials within each session",
        "csl_hdemg",
        _TEN_REPETITIONS,
        window_ms=62.5,
        step_ms=10.0,
        preprocess=Preprocessing(highpass_hz=20.0, lowpass_hz=400.0),
    ),
    "grabmyo_crossday": Task(
        "GrabMyo's forearm rings, each later day after training on the first",
        "grabmyo",
        Protocol("sessions", (3, 4, 5, 6, 7), validation_repetitions=(2,), shots=_SHOTS),
        step_ms=150.0,
        preprocess=Preprocessing(electrodes=tuple(range(1, 17))),
    ),
    "grabmyo_sasg_da": Task(
        "The SASG-DA paper's: a wrist ring of GrabMyo, new people in six groups",
        "grabmyo",
        Protocol("subjects", tuple(range(1, 8)), validation_repetitions=(7,), groups=6),
        step_ms=150.0,
        sessions=(1,),
        preprocess=Preprocessing(electrodes=tuple(range(17, 23)), common_average=True),
    ),
    **{
        f"{name}_virtual_imu{experiment}": Task(
            f"The virtual IMU paper's Experiment {experiment}, on your copy of {name.upper()}",
            "own",
            dataclasses.replace(protocol, donor_share=share),
            step_ms=10.0,
            preprocess=Preprocessing(resample_hz=102.0),  # a twentieth of their rate
        )
        for name, protocol in {
            "siem": _SIX_REPETITIONS,
            "femg_vpf": Protocol("trials", (2, 4), (3,)),
        }.items()
        for experiment, share in _DONOR_SHARES.items()
    },
    "own": Task(
        "Your own recordings, under a protocol and filters that suit them",
        "own",
        Protocol("auto"),
        preprocess=Preprocessing(**OPEN_FILTERS),
    ),
    "own_continuous": Task(
        "Your own uninterrupted recordings, scored as commands",
        "own_continuous",
        Protocol("auto"),
        rest=True,
        preprocess=Preprocessing(**OPEN_FILTERS),
        continuous=Continuous(late_ms=1000.0),
    ),
    "own_regression": Task(
        "Your own recordings, with the angles or forces that --targets names",
        "own_regression",
        Protocol("auto"),
        preprocess=Preprocessing(**OPEN_FILTERS),
        regression=Regression(),
    ),
    "demo": Task(
        "The demo recordings, a new session",
        "demo",
        _NEW_SESSION,
        preprocess=Preprocessing(highpass_hz=10.0),
    ),
    "simulated": Task(
        "Simulated data, a new session",
        "simulated",
        _NEW_SESSION,
        preprocess=Preprocessing(notch_hz=50.0),
    ),
}
TASKS = Registry("task", _BUILT_IN)
