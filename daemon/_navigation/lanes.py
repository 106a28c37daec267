"""Where there is room beside a path for one robot to let another pass."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose
from ..._common.path import Path, distances_between
from ..._maps.costmap import Costmap
from ..._protocol.rides import MOST_POINTS, Point


class LaneParams(NamedTuple):
    """In metres. Chosen by judgement, and checked on the simulated `corridor` and hitchhiking
    scenarios."""

    step: float = 0.25
    """Between the points of a lane, which is a path as coarse as will do for this."""
    passing_room: float = 0.22
    """Between two robots as one passes the other."""
    bay_room: float = 0.08
    """Between a robot in a bay and the wall."""
    slack: float = 0.05
    """By which a bay on the inside of a bend may be nearer to the lane."""


LANES = LaneParams()
_MOST_STEPS = 800
"""Points of a lane. Comparing two takes time and memory with the square of this."""


def lane(points: Floats | Sequence[Point]) -> Path:
    return Path(points, LANES.step, _MOST_STEPS)


def to_line(path: Floats) -> list[Point]:
    """A path as it goes into a message."""
    return [(x, y) for x, y in Path(path, LANES.step, MOST_POINTS).points.round(2).tolist()]


def aside(radius: float, other: float) -> float:
    """How far from a robot's lane another must stand to be passed."""
    return radius + other + LANES.passing_room


def sides(costmap: Costmap, way: Path, radius: float, other: float) -> tuple[Floats, np.ndarray]:
    """The spots to the right and left of each point, N x 2 x 2, at which a robot of ``radius``
    would be clear of the ``other`` on the way; and which of them have room for it."""
    right = aside(radius, other) * way.directions[:, ::-1] * (1, -1)
    offsets = np.stack((right, -right), axis=1)
    spots, halfway = (way.points[:, None] + share * offsets for share in (1, 0.5))
    roomy = costmap.clearance_at(spots.reshape(-1, 2)) > radius + LANES.bay_room
    roomy &= costmap.clearance_at(halfway.reshape(-1, 2)) > radius
    return spots, roomy.reshape(-1, 2)


def bays(
    costmap: Costmap,
    way: Path,
    first: int,
    radius: float,
    other: float,
    near: Pose,
    keep_off: Iterable[Path] = (),
) -> Iterator[tuple[int, Pose]]:
    """The passing places along a way from its point ``first`` on, that are also clear of the lanes
    to ``keep_off``. Of the two sides, the one nearer to ``near`` comes first."""
    spots, roomy = sides(costmap, way, radius, other)
    lanes = np.vstack([each.points for each in (way, *keep_off)])
    for index in (first + np.flatnonzero(roomy[first:].any(axis=1))).tolist():
        here = spots[index][roomy[index]]
        here = here[clear_of(here, lanes, aside(radius, other) - LANES.slack)]
        for x, y in sorted(here.tolist(), key=lambda spot: math.dist(spot, near[:2])):
            yield index, Pose(x, y, way.pose(index).yaw)


def clear_of(points: Floats, others: Floats | Sequence[Point], room: float) -> np.ndarray:
    """Which of the points have none of the others within ``room``."""
    return np.asarray(distances_between(points, others).min(axis=1, initial=np.inf) > room)


def is_free(spot: Pose, obstacles: Floats, room: float) -> bool:
    return bool(clear_of(obstacles, [spot[:2]], room).all())
