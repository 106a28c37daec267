import numpy as np
import pytest

from support.driving import Driver
from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose
from waypost.daemon._navigation.pure_pursuit import PurePursuit
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import Obstacle, World


def on_its_own(pose, dodge=True):
    driver = Driver(World(Floorplan(8, 8).grid), pose)
    return driver, PurePursuit(driver.config, driver.gate, driver.clock, dodge)


def test_a_closed_figure_of_eight_is_driven_from_end_to_end():
    driver, follower = on_its_own(Pose(4, 4, 0.8))
    turn = np.linspace(0, 2 * np.pi, 600)
    path = 4 + np.column_stack((2 * np.sin(turn), np.sin(2 * turn)))
    driver.run(follower.follow(path, lambda: driver.body.pose))
    astray = [np.hypot(*(path - pose[:2]).T).min() for pose, _ in driver.trail]
    assert max(astray) < 0.05
    assert driver.body.travelled == pytest.approx(12.2, abs=0.4)


def test_it_drives_up_to_a_wall_and_faces_it():
    driver, follower = on_its_own(Pose(6, 3, 2), dodge=False)
    driver.run(follower.follow(np.array([(6, 3), (7, 4), (7.7, 4)]), lambda: driver.body.pose, 0.2))
    driver.run(follower.face(0, lambda: driver.body.pose))
    assert driver.body.pose == pytest.approx((7.7, 4, 0), abs=0.04)
    assert max(twist.v for _, twist in driver.trail) == pytest.approx(0.2)


def test_it_keeps_its_distance_on_a_path_that_grows_at_every_tick():
    driver, follower = on_its_own(Pose(1, 4), dodge=False)
    leader = driver.world.add_obstacle(Obstacle(1.6, 4, 0.18, [(7.5, 4)], speed=0.25))
    for _ in range(300):
        follower.set_path(np.array([driver.body.pose[:2], (leader.x, leader.y)]))
        driver.push(follower.step(driver.body.pose, short=0.5), 0.05)
    assert leader.x - driver.body.pose.x == pytest.approx(0.62, abs=0.05)
    assert driver.gate.velocity.v == pytest.approx(0.25, abs=0.03)


def test_a_blocked_path_fails_with_the_gates_reason():
    driver, follower = on_its_own(Pose(7, 4), dodge=False)
    with pytest.raises(WaypostError, match="obstacle is ahead"):
        driver.run(follower.follow(np.array([(7, 4), (9, 4)]), lambda: driver.body.pose), 20)
    assert driver.world.collisions == 0


def test_an_empty_path_is_done_at_once():
    driver, follower = on_its_own(Pose(4, 4))
    driver.run(follower.follow(np.empty((0, 2)), lambda: driver.body.pose), 0.1)
    assert driver.body.travelled == 0


def test_a_path_of_one_point_leads_to_it():
    driver, follower = on_its_own(Pose(4, 4))
    driver.run(follower.follow(np.array([(3, 4.5)]), lambda: driver.body.pose))
    assert driver.body.pose[:2] == pytest.approx((3, 4.5), abs=0.04)
