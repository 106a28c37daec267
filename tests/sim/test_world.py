import math

import numpy as np
import pytest

from waypost._common.geometry import Pose, Twist
from waypost._maps.grid import Grid
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import Obstacle, World

COMPASS = np.array([0, math.pi / 2, math.pi, -math.pi / 2])


@pytest.fixture
def world():
    return World(Floorplan(6, 4).grid)


def test_rays_end_on_walls_obstacles_and_other_robots(world):
    me = world.add_body(Pose(2, 1))
    assert world.cast(me.pose, COMPASS, 10, me) == pytest.approx([4, 3, 2, 1])
    world.add_body(Pose(4, 1))
    world.add_obstacle(Obstacle(2, 3, 0.5))
    world.set_solid(0.5, 0.5, 1, 1.5)
    assert world.cast(me.pose, COMPASS, 10, me) == pytest.approx([1.82, 1.5, 1, 1])
    assert world.cast(me.pose, COMPASS, 1.2, me)[0] == math.inf


def test_a_rotated_map_is_the_same_room(world):
    turn = Pose(3, -2, 0.8)
    turned = World(Grid(world.grid.cells, 0.05, turn.compose(world.grid.origin)))
    assert turned.cast(turn.compose(Pose(2, 1)), COMPASS, 10) == pytest.approx([4, 3, 2, 1])


def test_pushing_at_a_wall_is_one_collision(world):
    body = world.add_body(Pose(5, 2))
    body.command(Twist(0.3, 0))
    world.step(6)
    assert (body.collisions, body.bumped) == (1, True)
    assert body.pose.x == pytest.approx(5.82, abs=0.02)
    body.command(Twist(-0.3, 0))
    world.step(1)
    assert (body.collisions, body.bumped) == (1, False)


def test_odometry_drifts_a_little(world):
    body = world.add_body(Pose(3, 1))
    body.command(Twist(0.4, 0.4))
    world.step(30)
    assert 0.005 < Pose(3, 1).compose(body.odometry().pose).distance(body.pose) < 0.6


def test_a_walker_stops_short_of_a_robot(world):
    body = world.add_body(Pose(3, 2))
    walker = world.add_obstacle(Obstacle(1, 2, route=[(5, 2), (1, 2)]))
    world.step(5)
    assert 2.5 < walker.x < 2.62
    assert body.collisions == 0
