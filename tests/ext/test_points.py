import math

import numpy as np
import pytest

from waypost._common.geometry import Pose
from waypost.ext import _points


def rows_of(points):
    return np.column_stack((points, np.full(len(points), 100.0), np.zeros(len(points))))


@pytest.mark.parametrize("curvature", [0, 0.0005, 0.002, 0.5, -0.5, 3, -8, 1000])
def test_free_distance_equals_stepping_along_the_arc(curvature):
    random, start = np.random.default_rng(2), Pose(1, -2, 0.7)
    marks = np.arange(0, 3, 0.002)
    arc = np.array([start.advance(mark, mark * curvature)[:2] for mark in marks])
    for point in start.transform(random.uniform(-1, 1, (200, 2))):
        apart = np.hypot(*(arc - point).T)
        if apart[0] > 0.2 and abs(apart.min() - 0.2) > 0.003:
            expected = marks[np.argmax(apart < 0.2)] if apart.min() < 0.2 else 3
            found = _points.free_distance(rows_of([point]), *start, curvature, 0.2)
            assert min(found, 3) == pytest.approx(expected, abs=0.005)


def test_a_point_already_touched_only_forbids_coming_nearer():
    rows = rows_of([(0.1, 0.15)])
    assert _points.free_distance(rows, 0, 0, 0, 0, 0.2) == 0
    assert _points.free_distance(rows, 0, 0, math.pi, 0, 0.2) == math.inf


def test_the_clearest_turn_aims_at_the_middle_of_a_gap():
    posts = rows_of([(0.3, 0.28), (0.3, -0.2)])
    turn = _points.clearest_turn(posts, 0, 0, 0, 0.3, 0.5, 0.2, 0.14, 0.07, 0.01)
    assert 0.3 * turn == pytest.approx(0.04, abs=0.015)
    assert _points.clearest_turn(posts, 0, 0, math.pi, 0.3, 0.5, 0.2, 0.14, 0.07, 0.01) == 0


def test_rows_must_have_four_numbers():
    with pytest.raises(ValueError, match="four"):
        _points.nearest_ahead(np.zeros((2, 2)), 0, 0, 0)
