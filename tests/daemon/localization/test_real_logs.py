"""Short stretches of the real logs. The benchmark runs them whole."""

import numpy as np
import pytest

from support.laser_logs import NAMES, frozen, laser_log, spliced
from waypost._protocol.robot import Status

pytestmark = pytest.mark.parametrize("name", NAMES)


def test_tracking(name):
    log = laser_log(name)
    errors = log.errors(log.stretch(0, 120))
    assert errors.mean() < 0.05
    assert np.percentile(errors, 95) < 0.15


def test_tracking_with_odometry_that_freezes(name):
    log = laser_log(name)
    assert log.errors(frozen(log.stretch(180, 60), 20, 3)).mean() < 0.1


def test_starting_from_nothing_and_then_being_kidnapped(name):
    log = laser_log(name)
    before, after = log.stretch(60, 25), log.stretch(160, 25)
    steps = [step for _, step, _ in log.play(spliced(before, after), None)]
    for step, moment in ((steps[len(before) - 1], before[-1]), (steps[-1], after[-1])):
        assert step.status == Status.TRACKING
        assert step.pose.distance(moment.truth) < 0.3
    assert any(step.status == Status.LOST for step in steps[len(before) :])
