"""What the rest of the robot sees of navigation."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Protocol

import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Floats, Pose
from ..._common.ports import Workers
from ..._common.tasks import Task
from ..._maps import planner
from ..._maps.costmap import Costmap, prepare
from ..._maps.grid import Waypoint
from ..._protocol.robot import Status
from ...drivers._readings import Scan
from .._config.config import Config
from .._core.evidence import Estimate
from .._core.track import OdometryTrack
from .._safety.gate import Gate, Report
from .navigate import NavigateToGoal
from .obstacles import ObstacleLayer
from .pure_pursuit import PurePursuit

__all__ = ["Costmap", "Navigator", "Whereabouts", "prepare"]


class Whereabouts(Protocol):
    """All that navigation needs of localisation."""

    @property
    def status(self) -> Status: ...

    @property
    def estimate(self) -> Estimate | None: ...

    def pose_at(self, stamp: float) -> Pose | None: ...


class Navigator:
    def __init__(
        self,
        config: Config,
        localization: Whereabouts,
        track: OdometryTrack,
        gate: Gate,
        workers: Workers,
        clock: Callable[[], float],
        report: Report,
    ) -> None:
        self.config, self.localization, self.track, self.gate = config, localization, track, gate
        self.workers, self.clock, self.report = workers, clock, report
        self.paused = False
        """While set, scans are ignored and a trip stands still."""
        self.layer = ObstacleLayer()
        self._costmap: Costmap | None = None
        self._follower: PurePursuit | None = None

    @property
    def costmap(self) -> Costmap:
        if self._costmap is None:
            raise WaypostError("The robot has no map to drive on.")
        return self._costmap

    @property
    def path(self) -> Floats | None:
        """What is left of the path being driven, N x 2."""
        return self._follower.ahead if self._follower and len(self._follower.path) else None

    def configure(self, config: Config) -> None:
        self.config = config
        if self._follower:
            self._follower.config = config

    def use_map(self, costmap: Costmap) -> None:
        self._costmap, self.layer = costmap, ObstacleLayer()

    def pose(self) -> Pose | None:
        """Where the robot is, if it can be relied on."""
        if self.paused or self.localization.status is not Status.TRACKING:
            return None
        estimate = self.localization.estimate
        return estimate.pose if estimate else None

    def on_scan(self, scan: Scan) -> None:
        if self.paused or self._costmap is None or not self.layer.wants(scan):
            return
        if self.localization.status is Status.LOST:
            self.layer.expire(np.inf)  # They may have been placed from a wrong pose.
        elif self.pose() and (pose := self.localization.pose_at(scan.stamp)):
            self.layer.on_scan(scan, pose, self._costmap, self.config)

    def obstacles(self) -> Floats:
        """Unmapped things, N x 2 in the map's frame."""
        self.layer.expire(self.clock())
        return self.layer.points.copy()

    def add_obstacles(self, points: Floats) -> None:
        """Believe in these until they are seen to have gone, or ``obstacle_memory`` is up."""
        points = np.asarray(points, float).reshape(-1, 2)
        expiry = self.clock() + self.config.navigation.obstacle_memory
        self.layer.add_reported(points[(np.abs(points) < 1e7).all(axis=1)], expiry)

    def check(self, goal: Waypoint) -> None:
        planner.check_goal(self.costmap, self.config.clearances, goal)

    def plan(self, start: Pose | Waypoint, goal: Pose | Waypoint) -> Future[Floats]:
        """A path round the obstacles known now, N x 2."""
        work = partial(
            planner.plan, self.costmap, self.config.clearances, start, goal, self.obstacles()
        )
        return self.workers.submit("planning", work)

    def drive(self, goal: Waypoint) -> Task[None]:
        self.check(goal)
        follower = self._follower = PurePursuit(self.config, self.gate, self.clock)
        try:
            yield from NavigateToGoal(self, follower, goal).run()
        finally:
            if self._follower is follower:
                self._follower = None
