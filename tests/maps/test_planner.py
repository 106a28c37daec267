import math

import numpy as np
import pytest

from support.driving import configured
from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose
from waypost._common.path import length
from waypost._maps.costmap import prepare
from waypost._maps.grid import OCCUPIED, UNKNOWN, Grid, SiteMap, Waypoint
from waypost._maps.planner import NoRouteError, check_goal, plan
from waypost.sim._floorplan import Floorplan

CONFIG = configured().clearances


def costmap_of(floorplan, keepout=None):
    return prepare(SiteMap("test", floorplan.grid, keepout), CONFIG)


def zone(x0, y0, x1, y1, resolution=0.05):
    shape = round((y1 - y0) / resolution), round((x1 - x0) / resolution)
    return Grid(np.full(shape, OCCUPIED, np.uint8), resolution, Pose(x0, y0))


def test_across_open_floor_the_path_is_straight_and_ends_where_asked():
    path = plan(costmap_of(Floorplan(10, 6)), CONFIG, Pose(1.01, 1.02), Waypoint(4.03, 2.34))
    assert path[[0, -1]].tolist() == [[1.01, 1.02], [4.03, 2.34]]
    assert length(path) == pytest.approx(math.hypot(3.02, 1.32), rel=0.002)


def test_a_corner_is_given_room():
    costmap = costmap_of(Floorplan(6, 6).box(2, 0, 6, 4))
    assert costmap.clearance_at(plan(costmap, CONFIG, Pose(1, 1), Waypoint(5, 5))).min() > 0.35


def test_a_wide_door_is_worth_a_few_metres_more_than_a_squeeze():
    costmap = costmap_of(Floorplan(6, 6).wall(3, 0, 3, 6).door(3, 1.025, 0.45).door(3, 3))
    assert plan(costmap, CONFIG, Pose(1, 1), Waypoint(5, 1))[:, 1].max() > 2.7


def test_a_map_with_a_turned_origin():
    frame, cells = Pose(5, -3, 2.0), Floorplan(6, 6).box(2, 0, 6, 4).grid.cells
    costmap = prepare(SiteMap("test", Grid(cells, 0.05, frame)), CONFIG)
    path = plan(costmap, CONFIG, frame.compose(Pose(1.5, 1.5)), frame.compose(Pose(5.5, 5.5)))
    x, y = frame.inverse().transform(path).T
    assert ((x < 2.3) | (y > 4.7)).all()


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        (Waypoint(40, 1), "off the map"),
        (Waypoint(1e300, 1), "off the map"),
        (Waypoint(2.02, 2.5), "inside a wall"),
        (Waypoint(2.5, 2.5), "unexplored"),
        (Waypoint(0.03, 3), "too close"),
        (Waypoint(4.5, 4.5), "in a keep-out zone"),
        (Waypoint(math.nan, 1), "finite"),
        (Waypoint(1, 1, math.inf), "finite"),
    ],
)
def test_impossible_goals_are_refused_with_the_reason(goal, reason):
    costmap = costmap_of(Floorplan(6, 6).box(2, 2, 3, 3), zone(4, 4, 5, 5))
    with pytest.raises(WaypostError, match=reason):
        check_goal(costmap, CONFIG, goal)


def test_specks_of_unexplored_space_are_crossed_but_not_a_whole_region():
    floorplan = Floorplan(6, 20)
    floorplan.grid.cells[:, 60:62] = UNKNOWN
    assert length(plan(costmap_of(floorplan), CONFIG, Pose(1, 18), Waypoint(5, 18))) < 4.1
    floorplan.grid.cells[:, 60:70] = UNKNOWN
    with pytest.raises(NoRouteError, match="no route"):
        plan(costmap_of(floorplan), CONFIG, Pose(1, 18), Waypoint(5, 18))


@pytest.mark.parametrize("width", [0.01, 0.05, 0.25])
def test_a_keep_out_line_holds_whatever_its_resolution(width):
    costmap = costmap_of(Floorplan(6, 6), zone(3, -2, 3 + width, 4, width))
    assert plan(costmap, CONFIG, Pose(1, 1), Waypoint(5, 1))[:, 1].max() > 4.2


def test_a_mask_of_the_maps_own_shape():
    costmap = costmap_of(Floorplan(6, 6), Floorplan(6, 6).wall(3, 0, 3, 4).grid)
    assert plan(costmap, CONFIG, Pose(1, 1), Waypoint(5, 1))[:, 1].max() > 4.2


def test_a_robot_leaves_the_edge_of_a_keep_out_zone_but_not_its_depths():
    costmap = costmap_of(Floorplan(6, 6), zone(1, 1, 4, 4))
    assert length(plan(costmap, CONFIG, Pose(3.9, 2), Waypoint(5, 2))) < 1.3
    with pytest.raises(NoRouteError, match="inside a keep-out zone"):
        plan(costmap, CONFIG, Pose(2.5, 2.5), Waypoint(5, 2))


def test_the_way_out_from_against_a_wall_is_not_through_it():
    costmap = costmap_of(Floorplan(6, 6).wall(3, 0, 3, 5))
    assert plan(costmap, CONFIG, Pose(2.93, 1), Waypoint(3.6, 1))[:, 1].max() > 5


def test_obstacles_at_the_edge_count_and_leave_the_terrain_as_it_was():
    costmap = prepare(SiteMap("test", Grid(np.zeros((12, 80), np.uint8), 0.05)), CONFIG)
    before = costmap.clearance.cells.copy()
    fence = np.array([(2, 0.01), (2, 0.3), (2, 0.59), (-5, 9)])
    with pytest.raises(NoRouteError):
        plan(costmap, CONFIG, Pose(0.5, 0.3), Waypoint(3.5, 0.3), fence)
    assert np.array_equal(costmap.clearance.cells, before)
