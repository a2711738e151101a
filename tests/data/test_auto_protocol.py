import itertools

import pytest

from emgjax import InputError
from emgjax.data.auto_protocol import choose_protocol
from emgjax.data.protocols import Protocol
from emgjax.data.records.trial import TrialInfo


def trials(subjects=(1,), sessions=(1,), gestures=(1, 2), repetitions=(1,)):
    product = itertools.product(subjects, sessions, gestures, repetitions)
    return [TrialInfo(*numbers, 1, 100, 0, 0) for numbers in product]


CASES = {
    "one session": (trials(repetitions=range(1, 7)), Protocol("trials", (5, 6), (4,))),
    "two repetitions": (trials(repetitions=(0, 7)), Protocol("trials", (7,))),
    "numbered through the gestures": (
        trials(gestures=[1], repetitions=(1, 2, 3)) + trials(gestures=[2], repetitions=(4, 5, 6)),
        Protocol("trials", (3, 6), (2, 5)),
    ),
    "sessions": (
        trials((1, 2), (3, 4), repetitions=range(1, 6)),
        Protocol("sessions", (3, 4, 5), (5,), (0, 1, 2)),
    ),
    "numbered through the sessions": (
        trials(repetitions=(1, 2, 3)) + trials(sessions=[2], repetitions=(4, 5, 6)),
        Protocol("sessions", (5, 6), (3,), (0, 1)),
    ),
    "subjects": (
        trials((1, 2, 3), repetitions=range(1, 5)),
        Protocol("subjects", (3, 4), (2,), (0, 1, 2)),
    ),
    "few have a second session": (
        trials((1, 2, 3)) + trials(sessions=[2]),
        Protocol("subjects", (1,)),
    ),
    "sessions with other gestures": (
        trials(repetitions=(1, 2)) + trials(sessions=[2], gestures=(3, 4), repetitions=(1, 2)),
        Protocol("trials", (2,)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_protocol_fits_the_data(case):
    recorded, expected = CASES[case]
    assert choose_protocol(recorded) == expected


@pytest.mark.parametrize("recorded", [[], trials(), trials(gestures=[1], repetitions=(1, 2))])
def test_nothing_to_hold_out(recorded):
    with pytest.raises(InputError):
        choose_protocol(recorded)
