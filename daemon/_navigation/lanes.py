"""The geometry of sharing a way: where two paths run together, and where there is room beside."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose
from ..._maps.costmap import Costmap
from ..._maps.grid import SiteMap
from ..._maps.planner import distances_along
from ..._protocol.rides import MOST_POINTS, MapFrame, Point

STEP = 0.25
_MOST_STEPS = 800
_TOGETHER = 2.0
"""Paths this near (m), with nothing between them, are one way."""
_SWERVE = 3.0
"""So long (m) may they part, as round an obstacle, and still be one way."""
_AT_THE_END = 0.5
_PASSING_ROOM = 0.22
_BAY_ROOM = 0.08
_ROUND = np.linspace(0, 2 * np.pi, 16, endpoint=False)


class Lane:
    """A path as evenly spaced points, with the direction at each."""

    def __init__(self, path: Floats | Sequence[Point], most: int = _MOST_STEPS) -> None:
        line = np.asarray(path, float)
        along = distances_along(line)
        self.length = float(along[-1])
        marks = np.linspace(0, self.length, min(int(self.length / STEP) + 2, most))
        self.step = max(float(marks[1]), 1e-6)
        self.points: Floats = np.column_stack([np.interp(marks, along, axis) for axis in line.T])
        slopes = np.gradient(self.points, axis=0)
        self.directions: Floats = slopes / np.maximum(np.hypot(*slopes.T), 1e-9)[:, None]

    def index(self, metres: float) -> int:
        return min(max(round(metres / self.step), 0), len(self.points) - 1)

    def pose(self, index: int) -> Pose:
        (x, y), (dx, dy) = self.points[index].tolist(), self.directions[index].tolist()
        return Pose(x, y, math.atan2(dy, dx))

    def nearest(self, point: Sequence[float]) -> tuple[int, float]:
        return nearest(self.points, point)

    def beside(self, other: Lane) -> tuple[np.ndarray, Floats, Floats]:
        """For each point: the nearest of ``other``, how far it is, and the cosine between them."""
        squares = sum(
            np.square(np.subtract.outer(self.points[:, axis], other.points[:, axis]))
            for axis in (0, 1)
        )
        index = np.argmin(squares, axis=1)
        apart = np.hypot(*(other.points[index] - self.points).T)
        return index, apart, (self.directions * other.directions[index]).sum(axis=1)


class Stretch(NamedTuple):
    """From ``board`` to ``leave`` metres along one lane; it begins ``distance`` along the other."""

    board: float
    leave: float
    distance: float
    to_the_end: bool


def frame_of(site_map: SiteMap | None) -> MapFrame | None:
    return MapFrame(site_map.name, site_map.building) if site_map else None


def nearest(points: Floats, point: Sequence[float]) -> tuple[int, float]:
    apart = np.hypot(points[:, 0] - point[0], points[:, 1] - point[1])
    index = int(apart.argmin())
    return index, float(apart[index])


def to_line(path: Floats) -> list[Point]:
    """For a message."""
    return [(x, y) for x, y in Lane(path, MOST_POINTS).points.round(2).tolist()]


def common(costmap: Costmap, theirs: Lane, ours: Lane, room: float = 0.0) -> Stretch | None:
    """The longest stretch of ``theirs`` that ``ours`` covers in the same direction, and all along
    which ``ours`` has that much ``room`` to the walls."""
    index, apart, cosine = theirs.beside(ours)
    together = (apart < _TOGETHER + ours.step / 2) & (cosine > 0.5)
    together &= (index % (len(ours.points) - 1) > 0) | (apart < _AT_THE_END)
    for share in np.linspace(0, 1, 16):
        together &= (
            costmap.clearance_at(theirs.points + share * (ours.points[index] - theirs.points))
            > 0.05
        )
    tight = costmap.clearance_at(ours.points) < room
    found = np.flatnonzero(together & ~tight[index])
    squeezed = np.diff(tight.cumsum()[index[found]]) != 0
    runs = np.split(found, np.flatnonzero((np.diff(found) * theirs.step > _SWERVE) | squeezed) + 1)
    if not len(run := max(runs, key=len)):
        return None
    first, last = int(run[0]), int(run[-1])
    to_the_end = (len(together) - 1 - last) * theirs.step < 2 * _AT_THE_END
    return Stretch(
        first * theirs.step, last * theirs.step, int(index[first]) * ours.step, to_the_end
    )


def room_for(rider: float, driver: float) -> float:
    """What a rider of that radius needs of a driver's path. One no wider fits wherever it does."""
    return rider + _BAY_ROOM if rider > driver else 0.0


def outline(centre: Sequence[float], radius: float) -> Floats:
    """A robot as an obstacle."""
    return Pose(*centre).transform(radius * np.column_stack((np.cos(_ROUND), np.sin(_ROUND))))


def clearance(radius: float, other: float) -> float:
    """How far from a robot's lane another must stand to be passed."""
    return radius + other + _PASSING_ROOM


def sides(costmap: Costmap, lane: Lane, radius: float, aside: float) -> tuple[Floats, np.ndarray]:
    """The spots ``aside`` to the right and left of each point, N x 2 x 2, and which have room."""
    right = aside * lane.directions[:, ::-1] * (1, -1)
    offsets = np.stack((right, -right), axis=1)
    spots, halfway = (lane.points[:, None] + share * offsets for share in (1, 0.5))
    roomy = costmap.clearance_at(spots.reshape(-1, 2)) > radius + _BAY_ROOM
    roomy &= costmap.clearance_at(halfway.reshape(-1, 2)) > radius
    return spots, roomy.reshape(-1, 2)


def bays(
    costmap: Costmap, lane: Lane, first: int, radius: float, aside: float, near: Sequence[float]
) -> Iterator[tuple[int, Pose]]:
    """Where a robot could let another pass along the lane, from point ``first`` on. Of the two
    sides, the one nearer to ``near`` comes first."""
    spots, roomy = sides(costmap, lane, radius, aside)
    for index in (first + np.flatnonzero(roomy[first:].any(axis=1))).tolist():
        for x, y in sorted(
            spots[index][roomy[index]].tolist(), key=lambda s: math.dist(s, near[:2])
        ):
            if lane.nearest((x, y))[1] > aside - 0.05:
                yield index, Pose(x, y, lane.pose(index).yaw)


def clear_of(points: Floats, others: Sequence[Point], room: float) -> np.ndarray:
    """Which of the points have none of the others within ``room``."""
    xs, ys = np.reshape(others, (-1, 2)).T
    apart = np.hypot(np.subtract.outer(points[:, 0], xs), np.subtract.outer(points[:, 1], ys))
    return np.asarray(apart.min(axis=1, initial=np.inf) > room)


def is_free(spot: Pose, obstacles: Floats, room: float) -> bool:
    return not len(obstacles) or nearest(obstacles, spot)[1] > room
