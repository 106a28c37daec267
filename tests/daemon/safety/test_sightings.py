import math

import numpy as np
import pytest

from waypost._common.geometry import Pose
from waypost.daemon._safety.points import MAX_POINTS, ObstaclePoints
from waypost.drivers._readings import Scan

ANGLES = np.linspace(-0.5, 0.5, 41, dtype=np.float32)


def look(sightings, distance, stamp=0.0, source="lidar", robot=Pose()):  # noqa: B008
    scan = Scan(stamp, ANGLES, np.full(41, distance, np.float32), 8.0, source=source)
    sightings.observe(scan, robot, robot.transform(scan.points), 3.5, 60)
    return len(sightings.rows)


@pytest.mark.parametrize(
    ("distance", "count"), [(math.inf, 0), (3.0, 41), (1.01, 41), (0.5, 82), (math.nan, 41)]
)
def test_points_go_when_seen_again_or_seen_through(distance, count):
    sightings = ObstaclePoints()
    look(sightings, 1.0)
    assert look(sightings, distance) == count


def test_points_out_of_view_last_until_they_expire():
    sightings = ObstaclePoints()
    look(sightings, 1.0)
    assert look(sightings, math.inf, 59, robot=Pose(yaw=2)) == 41
    assert look(sightings, math.inf, 61, robot=Pose(yaw=2)) == 0


def test_points_beyond_reach_are_left_alone():
    sightings = ObstaclePoints()
    look(sightings, 1.0)
    assert look(sightings, math.inf, robot=Pose(-4, 0)) == 41


def test_no_echo_clears_points_unless_they_may_be_too_near_to_see():
    sightings = ObstaclePoints()
    look(sightings, 0.5, robot=Pose(yaw=2))
    look(sightings, 2.0)
    for stamp in (1, 2, 4):
        look(sightings, math.nan, stamp)
        look(sightings, math.nan, stamp, robot=Pose(yaw=2))
    assert np.hypot(*sightings.points.T) == pytest.approx(np.full(41, 0.5))


def test_one_sensor_does_not_clear_what_another_saw():
    sightings = ObstaclePoints()
    look(sightings, 1.0, source="depth")
    sightings.add_reported(np.array([(2.0, 0.0)]), 60)
    sightings.add_felt(np.array([(3.0, 0.0)]), 60)
    assert look(sightings, math.inf) == 42
    assert look(sightings, math.inf, source="depth") == 1


def test_memory_is_bounded_and_keeps_the_newest():
    sightings = ObstaclePoints()
    sightings.add_reported(np.zeros((2 * MAX_POINTS, 2)), 60)
    sightings.add_reported(np.ones((1, 2)), 60)
    assert len(sightings.rows) == MAX_POINTS
    assert sightings.points[-1].tolist() == [1, 1]
