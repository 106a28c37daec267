"""Trials of navigation, for tests and benchmarks alike."""

import math

import cv2
import numpy as np

from support.data import DATA
from waypost._common.geometry import Pose
from waypost._maps.grid import FREE, OCCUPIED, Grid, SiteMap, Waypoint
from waypost._maps.rosmap import read_map
from waypost.sim._world import Obstacle

RADIUS = 0.18
REAL_MAPS = ("laser/intel", "laser/fr079", "laser/aces", "rosmaps/aws_warehouse")


def real_map(name):
    return SiteMap(name.rpartition("/")[2], read_map(DATA / name / "map.yaml").grid)


def reachable(grid, solid, gap):
    """The largest connected set of free positions that are ``gap`` from anything solid.

    It is worked out by OpenCV, so that the planner does not choose its own examination.
    """
    room = cv2.distanceTransform((solid == 0).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    fits = ((room - 0.5) * grid.resolution >= gap) & (grid.cells == FREE)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(fits.astype(np.uint8), connectivity=4)
    cells = np.argwhere(labels == 1 + stats[1:, cv2.CC_STAT_AREA].argmax())
    return grid.to_world(cells[:, ::-1] + 0.5)


def clutter(world, random, square_metres_each=12):
    """Scatter boxes and round things that the map does not show. Returns where a robot can go."""
    grid = world.grid
    floor = reachable(grid, world.solid, RADIUS)
    count = round(len(floor) * grid.resolution**2 / square_metres_each)
    spots = floor[random.integers(len(floor), size=count)].tolist()
    for x, y in spots[::2]:
        width, depth = random.uniform(0.08, 0.3, 2)
        world.set_solid(x - width, y - depth, x + width, y + depth)
    taken = world.solid.copy()
    for x, y in spots[1::2]:
        disc = world.add_obstacle(Obstacle(x, y, random.uniform(0.05, 0.25)))
        row, column = grid.index(x, y)
        cv2.circle(taken, (column, row), math.ceil(disc.radius / grid.resolution), 1, -1)
    return reachable(grid, taken, RADIUS + 0.05)


def door_trial(random, spare=0.15):
    """The true walls, their map, a start and a goal either side of one narrow door.

    The wall runs at any angle to the map's cells. The truth has 1 cm cells and the map 5 cm ones,
    each occupied if any wall is in it, so the door is narrower on the map than it really is.
    """
    frame = Pose(*random.uniform(2.9, 3.1, 2).tolist(), random.uniform(-math.pi, math.pi))
    centres = (np.indices((600, 600))[::-1].reshape(2, -1).T + 0.5) * 0.01
    across, along = frame.inverse().transform(centres).T.reshape(2, 600, 600)
    solid = (np.abs(across) < 0.06) & (np.abs(along) > RADIUS + spare / 2)
    solid[:10] = solid[-10:] = solid[:, :10] = solid[:, -10:] = True
    solid[480:510, 60:120] = solid[40:90, 500:530] = True
    mapped = solid.reshape(120, 5, 120, 5).any(axis=(1, 3))

    def beside(side):
        bearing, distance = math.radians(random.uniform(-70, 70)), random.uniform(1.0, 2.0)
        local = Pose(side * distance * math.cos(bearing), distance * math.sin(bearing))
        return frame.compose(local)._replace(yaw=random.uniform(-math.pi, math.pi))

    truth = Grid(solid.astype(np.uint8) * OCCUPIED, 0.01)
    site_map = SiteMap("door", Grid(mapped.astype(np.uint8) * OCCUPIED, 0.05))
    return truth, site_map, beside(-1), Waypoint(*beside(1)[:2])
