"""The global planner: A* over a costmap. Plain blocking functions, for any thread."""

import math

import numpy as np

from .._common.errors import Code, WaypostError
from .._common.geometry import Bytes, Floats, Pose
from .._common.path import Path
from ..ext import _astar
from .costmap import Clearances, Costmap
from .grid import OCCUPIED, UNKNOWN, Grid, Waypoint

_AT_NEED = 255
"""The code of a cell that is crossed only to get out of a tight spot; see ``Costmap.weights``."""
_ESCAPE = 0.3
"""How far (m) beyond its own outline a robot in a tight spot may cross such cells."""


class NoRouteError(WaypostError):
    """The map, or what stands on it, leaves no way to the goal."""

    code = Code.NO_ROUTE


def check_goal(costmap: Costmap, clearances: Clearances, goal: Waypoint) -> None:
    """Raises if the robot could not stand there even in an empty building."""
    if not math.isfinite(goal.x + goal.y + (goal.yaw or 0.0)):
        raise WaypostError("The goal is not made of finite numbers.")
    site_map, room = costmap.site_map, costmap.clearance
    cell = site_map.grid.value(goal.x, goal.y)
    if cell is None:
        problem = "off the map"
    elif cell == OCCUPIED:
        problem = "inside a wall"
    elif site_map.keepout and site_map.keepout.value(goal.x, goal.y) == OCCUPIED:
        problem = "in a keep-out zone"
    elif _footing(room, costmap.weights(clearances), goal, clearances.goal_tolerance):
        return
    elif cell == UNKNOWN:
        problem = "in unexplored space, or inside a wall"
    else:
        barrier = "a wall or a keep-out zone" if site_map.keepout else "a wall"
        problem = (
            f"too close to {barrier} for a robot of radius {clearances.footprint.inscribed:g} m"
        )
    raise WaypostError(f"The goal ({goal.x:g}, {goal.y:g}) is {problem}.", Code.BAD_POSITION)


def plan(
    costmap: Costmap,
    clearances: Clearances,
    start: Pose | Waypoint,
    goal: Pose | Waypoint,
    obstacles: Floats | None = None,
) -> Floats:
    """The path, N x 2, from ``start`` to the goal or to within its tolerance."""
    grid, weights = costmap.clearance, costmap.weights(clearances)
    first = grid.index(start.x, start.y)
    if first is None:
        raise NoRouteError("The robot is off the map.")
    trapped = not weights[grid.cells[first]]
    if trapped or (obstacles is not None and len(obstacles)):
        points = np.empty((0, 2)) if obstacles is None else obstacles
        grid = Grid(costmap.with_obstacles(points), grid.resolution, grid.origin)
    last = _footing(grid, weights, goal, clearances.goal_tolerance)
    if last is None:
        raise NoRouteError("There is no room for the robot at the goal.")
    if not weights[grid.cells[first]]:
        reach = math.ceil((clearances.footprint.inscribed + _ESCAPE) / grid.resolution)
        _open_way_out(grid.cells, weights, costmap.site_map.grid.cells, first, reach)
    steps = _astar.search(grid.cells, weights, (first[1], first[0]), (last[1], last[0]))
    if steps is None:
        raise NoRouteError(_why_no_route(costmap, clearances, start))
    corners = grid.to_world(_astar.straighten(grid.cells, weights, steps) + 0.5)
    end = (goal.x, goal.y) if grid.index(goal.x, goal.y) == last else corners[-1]
    return _smooth(Path(np.vstack(((start.x, start.y), corners[1:-1], end))).points)


def _smooth(path: Floats) -> Floats:
    """Round the corners. Even a right angle moves by less than 3 cm."""
    for _ in range(2):
        path[1:-1] = (path[:-2] + 2 * path[1:-1] + path[2:]) / 4
    return path


def _window(centre: tuple[int, int], reach: int) -> tuple[slice, slice]:
    row, column = (slice(max(index - reach, 0), index + reach + 1) for index in centre)
    return row, column


def _footing(
    grid: Grid, weights: Bytes, goal: Pose | Waypoint, tolerance: float
) -> tuple[int, int] | None:
    """The nearest cell within ``tolerance`` of the goal where the robot fits."""
    index = grid.index(goal.x, goal.y)
    if index is None or weights[grid.cells[index]]:
        return index
    rows, columns = _window(index, math.ceil(tolerance / grid.resolution))
    spots = np.argwhere(weights[grid.cells[rows, columns]]) + np.array((rows.start, columns.start))
    apart = np.hypot(*(grid.to_world(spots[:, ::-1] + 0.5) - (goal.x, goal.y)).T)
    if not len(spots) or apart.min() > tolerance:
        return None
    row, column = spots[apart.argmin()].tolist()
    return row, column


def _open_way_out(
    cells: Bytes, weights: Bytes, walls: Bytes, start: tuple[int, int], reach: int
) -> None:
    """Let a robot that stands where it should not cross nearby cells that are no tighter."""
    window = _window(start, reach)
    near = cells[window]
    no_tighter = near // 2 >= cells[start] // 2
    near[no_tighter & (weights[near] == 0) & (walls[window] != OCCUPIED)] = _AT_NEED


def _why_no_route(costmap: Costmap, clearances: Clearances, start: Pose | Waypoint) -> str:
    keepout = costmap.site_map.keepout
    if keepout and keepout.value(start.x, start.y) == OCCUPIED:
        return "The robot is inside a keep-out zone: drive it out by hand."
    if not costmap.clearance.value(start.x, start.y):
        return "The robot is in unexplored space or inside a wall: check its pose."
    width = 2 * clearances.least
    return f"The map has no route to the goal that is {width:g} m wide."
