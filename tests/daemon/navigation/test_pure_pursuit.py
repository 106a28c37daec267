import numpy as np
import pytest

from support.driving import Driver
from waypost._common.geometry import Pose
from waypost.daemon._navigation.local_planner import ARRIVED, PathCursor
from waypost.daemon._navigation.recoveries import face
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import Obstacle, World


def on_its_own(pose):
    return Driver(World(Floorplan(8, 8).grid), pose)


def follow(driver, points, **options):
    cursor = PathCursor(np.array(points))
    while True:
        twist = driver.navigator.steer(driver.body.pose, cursor, **options)
        if cursor.remaining < ARRIVED:
            return
        yield twist


def test_a_closed_figure_of_eight_is_driven_from_end_to_end():
    driver = on_its_own(Pose(4, 4, 0.8))
    turn = np.linspace(0, 2 * np.pi, 600)
    path = 4 + np.column_stack((2 * np.sin(turn), np.sin(2 * turn)))
    driver.run(follow(driver, path))
    astray = [np.hypot(*(path - pose[:2]).T).min() for pose, _ in driver.trail]
    assert max(astray) < 0.05
    assert driver.body.travelled == pytest.approx(12.2, abs=0.4)


def test_it_drives_up_to_a_wall_and_faces_it():
    driver = on_its_own(Pose(6, 3, 2))
    driver.run(follow(driver, [(6, 3), (7, 4), (7.7, 4)], speed=0.2, dodge=False))
    driver.run(face(driver.navigator, 0, lambda: driver.body.pose, 0.05))
    assert driver.body.pose == pytest.approx((7.7, 4, 0), abs=0.04)
    assert max(twist.v for _, twist in driver.trail) == pytest.approx(0.2)


def test_it_keeps_its_distance_on_a_path_that_grows_at_every_tick():
    driver = on_its_own(Pose(1, 4))
    leader = driver.world.add_obstacle(Obstacle(1.6, 4, 0.18, [(7.5, 4)], speed=0.25))
    for _ in range(300):
        cursor = PathCursor(np.array([driver.body.pose[:2], (leader.x, leader.y)]))
        driver.push(driver.navigator.steer(driver.body.pose, cursor, short=0.5, dodge=False), 0.05)
    assert leader.x - driver.body.pose.x == pytest.approx(0.62, abs=0.05)
    assert driver.gate.velocity.v == pytest.approx(0.25, abs=0.03)


def test_a_speed_limit_ahead_is_met_before_it_begins():
    driver = on_its_own(Pose(1, 4))
    cursor = PathCursor(np.array([(1, 4), (7, 4)]), lambda at: np.where(at[:, 0] > 3, 0.1, 1.0))
    while driver.body.pose.x < 3.05:
        driver.push(driver.navigator.steer(driver.body.pose, cursor), 0.05)
    assert max(twist.v for _, twist in driver.trail) == pytest.approx(0.4)
    assert driver.gate.velocity.v <= 0.11


def test_a_path_of_one_point_leads_to_it():
    driver = on_its_own(Pose(4, 4))
    driver.run(follow(driver, [(3, 4.5)]))
    assert driver.body.pose[:2] == pytest.approx((3, 4.5), abs=0.04)
