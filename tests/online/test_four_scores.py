import math

import numpy as np
import pytest

from emgjax.evaluation.command_scores import Movement, outcomes, scores

TIMES = np.arange(1, 121) / 10
MOVEMENTS = [Movement(1, 0, 3, 4), Movement(2, 4, 7, 8), Movement(1, 8, 11, 12)]


def test_the_scores_of_a_recording_that_is_counted_by_hand():
    commands = np.full(120, -1)
    commands[10:12], commands[12:14] = 1, 2  # two false commands
    commands[32:44] = 1  # right from 3.3 s on, and let go within the margin
    commands[70:73], commands[73:80] = 1, 2  # wrong at first
    found = outcomes(commands, TIMES, MOVEMENTS, margin_s=0.5)
    assert [(one.wrong, one.false) for one in found] == [(0, 2), (1, 0), (0, 0)]
    assert found[2].onset_s == math.inf
    expected = {"right": 0.5, "clean": 1 / 3, "false_per_min": 20, "onset_ms": 400}
    expected |= {"commanded": 2 / 3, "false_per_hour": 1200, "active": 4 / 60}
    assert scores(found) == pytest.approx(expected)


def test_a_command_that_is_never_let_go_is_false_in_every_rest():
    assert [one.false for one in outcomes(np.ones(120, int), TIMES, MOVEMENTS, 0.5)] == [1, 1, 1]


def test_silence_is_not_right_for_a_gesture_that_is_no_class():
    (found,) = outcomes(np.full(120, -1), TIMES, [Movement(-1, 0, 0.5, 4)], 0.5)
    assert not found.right and math.isnan(scores([found])["false_per_min"])
