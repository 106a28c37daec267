"""What every drive works with: the pose, the costmap, the obstacles and the two planners."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..._common.errors import Code, WaypostError
from ..._common.footprint import Footprint
from ..._common.geometry import Floats, Pose, Twist
from ..._common.ports import Workers
from ..._common.tasks import Task
from ..._maps import planner
from ..._maps.costmap import Costmap
from ..._maps.grid import Waypoint
from ..._protocol.rides import MapFrame
from ..._protocol.robot import Status
from ...drivers._readings import Scan
from .._config.config import Config
from .._core.events import Report
from .._core.evidence import Estimate
from .._core.track import OdometryTrack
from .._safety.gate import Gate
from .constraints import Constraints
from .local_planner import LocalPlanner, PathCursor
from .obstacles import ObstacleLayer
from .pure_pursuit import PurePursuit

PLANNING_TIME = 60.0
"""Seconds allowed for a plan: far more than the largest map takes on a Pi."""
_FURTHEST = 1e7
"""Metres. Others' obstacles beyond this are nonsense, and would overflow a cell's index."""


class PoseSource(Protocol):
    """All that navigation needs of localisation."""

    @property
    def status(self) -> Status: ...

    @property
    def tracked(self) -> Estimate | None: ...

    def pose_at(self, stamp: float) -> Pose | None: ...


@dataclass(eq=False)
class Navigator:
    """``now`` is the robot's clock. Deadlines of motion are on ``clock``, which holds stop."""

    config: Config
    poses: PoseSource
    track: OdometryTrack
    gate: Gate
    constraints: Constraints
    workers: Workers
    now: Callable[[], float]
    report: Report
    _make_local_planner: Callable[[Config], LocalPlanner] = PurePursuit
    right_of_way: Callable[[], Task[None] | None] | None = None
    """Asked at every tick of a drive. A task that it returns is run, and the drive begun again."""
    frame: MapFrame | None = field(init=False, default=None)
    layer: ObstacleLayer = field(init=False, default_factory=ObstacleLayer)
    """Replaced when the map is switched, and kept when it is updated."""

    def __post_init__(self) -> None:
        self.clock = self.constraints.clock
        self.cursor: PathCursor | None = None
        """Of the drive under way."""
        self.run_out: PathCursor | None = None
        """The last stretch to a goal that is passed through, driven while the next is planned."""
        self.via: list[Waypoint] = []
        """What the next drive must pass through first."""
        self.giving_way = False
        self._costmap: Costmap | None = None
        self._child: Navigator | None = None
        self.configure(self.config)

    @property
    def costmap(self) -> Costmap:
        if self._costmap is None:
            text = "The robot has no map to drive on: configure [map] or [portals]."
            raise WaypostError(text, Code.NO_MAP)
        return self._costmap

    @property
    def footprint(self) -> Footprint:
        return self.config.footprint

    @property
    def has_ranges(self) -> bool:
        return self.gate.sensors.expects_ranges

    @property
    def path(self) -> Floats | None:
        """What is left of the path being driven, N x 2."""
        return self.cursor.ahead if self.cursor else None

    def configure(self, config: Config) -> None:
        self.config, self._local_planner = config, self._make_local_planner(config)
        if self._child:
            self._child.configure(config)

    def switch_map(self, frame: MapFrame | None, costmap: Costmap) -> None:
        self.frame, self._costmap, self.layer = frame, costmap, ObstacleLayer()
        self.run_out, self.via = None, []

    def update_map(self, costmap: Costmap) -> None:
        self._costmap, self.run_out = costmap, None

    @contextmanager
    def in_frame(self, poses: PoseSource, costmap: Costmap) -> Iterator["Navigator"]:
        """Its like for another frame, such as odometry's, with the same scans, settings and
        holds. What it plans is not shown, and other robots are not told of it."""
        self._child = replace(self, poses=poses, right_of_way=None)
        self._child.switch_map(None, costmap)
        try:
            yield self._child
        finally:
            self._child = None

    def detour(self) -> Task[None] | None:
        return self.right_of_way() if self.right_of_way and not self.giving_way else None

    def pose(self) -> Pose | None:
        """Where the robot is, if it can be relied on."""
        return estimate.pose if (estimate := self.poses.tracked) else None

    def on_scan(self, scan: Scan) -> None:
        if self._child:
            self._child.on_scan(scan)
        if self._costmap is None or not self.layer.wants(scan):
            return
        if self.poses.status is Status.LOST:
            self.layer.expire(np.inf)  # They may have been placed from a wrong pose.
        elif self.pose() and (pose := self.poses.pose_at(scan.stamp)):
            self.layer.on_scan(scan, pose, self._costmap, self.config)

    def obstacles(self) -> Floats:
        """Unmapped things, N x 2 in the map's frame."""
        self.layer.expire(self.now())
        return self.layer.points.copy()

    @property
    def obstacle_expiry(self) -> float:
        """When an obstacle that is noted now will be forgotten."""
        return self.now() + self.config.navigation.obstacle_memory

    def add_obstacles(self, points: Floats) -> None:
        """Believe in these until they are seen to have gone, or ``obstacle_memory`` is up."""
        sane = (np.abs(points) < _FURTHEST).all(axis=1)
        self.layer.add_reported(points[sane], self.obstacle_expiry)

    def check(self, goal: Waypoint) -> None:
        planner.check_goal(self.costmap, self.config.clearances, goal)

    def plan(self, start: Pose, goal: Waypoint, avoid: bool = True) -> Future[Floats]:
        """A path, N x 2: round the obstacles known now or, without ``avoid``, by the map alone."""
        obstacles = self.obstacles() if avoid else None
        work = partial(planner.plan, self.costmap, self.config.clearances, start, goal, obstacles)
        return self.workers.submit("planning", work)

    def steer(
        self,
        pose: Pose,
        cursor: PathCursor,
        speed: float = math.inf,
        short: float = 0.0,
        dodge: bool = True,
    ) -> Twist:
        """This tick's velocity along a path. Without ``dodge`` it drives up to what is on it."""
        cursor.advance(pose)
        around = self.gate.surroundings(self.now())
        around = around if dodge else around._replace(obstacles=around.obstacles[:0])
        return self._local_planner.follow(pose, cursor, around, speed, short)

    def turn(self, angle: float) -> Twist:
        """This tick's velocity for a turn on the spot that has ``angle`` to go."""
        return self._local_planner.turn(angle, self.gate.surroundings(self.now()))
