"""The tasks: a data set, its windows and a protocol, with the filters that its signal needs."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from emgjax.data.protocols import Protocol
from emgjax.signal.preprocessing import Preprocessing


@dataclasses.dataclass(frozen=True)
class Task:
    summary: str
    dataset: str
    protocol: Protocol
    window_ms: float = 200.0  # 0 makes each whole trial one example
    step_ms: float = 40.0
    gestures: tuple[int, ...] = ()  # all that are recorded, if empty
    subjects: tuple[int, ...] = ()
    preprocess: Preprocessing = dataclasses.field(default_factory=Preprocessing)
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)


_SHOTS = (0, 1, 2)
_TEN_REPETITIONS = Protocol("trials", test_repetitions=(2, 5, 7), validation_repetitions=(4, 9))
_SIX_REPETITIONS = Protocol("trials", test_repetitions=(2, 5), validation_repetitions=(4,))
_NEW_SESSION = Protocol("sessions", (4, 5, 6), validation_repetitions=(3,), shots=_SHOTS)

TASKS = {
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
            _TEN_REPETITIONS if number == 1 else _SIX_REPETITIONS,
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
    "db1_crossuser": Task(
        "NinaPro DB1, a new person",
        "ninapro_db1",
        Protocol("subjects", (2, 6, 7, 8, 10), validation_repetitions=(9,), shots=_SHOTS),
    ),
    "db5_crossuser": Task(
        "NinaPro DB5, a new person",
        "ninapro_db5",
        Protocol("subjects", (2, 5, 6), validation_repetitions=(4,), shots=_SHOTS),
    ),
    "kanoga_crossday": Task(
        "Kanoga, each later day after training on the first",
        "kanoga",
        Protocol("sessions", (3, 4), validation_repetitions=(2,), shots=_SHOTS),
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
