"""Taking up localisation and planning again, however a ride has ended."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...._common.errors import WaypostError
from ...._common.tasks import Task, pause, wait_until
from ...._protocol.rides import MapFrame
from ..._core.evidence import Estimate
from ..._navigation import lanes

if TYPE_CHECKING:
    from ..._app.robot import Robot
    from .booking import Booking
    from .leader_tracker import LeaderTracker

_HEAD_START = 3.0


class Decoupling:
    """It runs beside the robot's command, so that a cancel cannot leave it half done."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._work: Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._work is not None

    def begin(self, leader: LeaderTracker, booking: Booking, as_agreed: bool) -> None:
        self._work = self._land(leader, booking, as_agreed)
        self.tick()

    def tick(self) -> None:
        if self._work and next(self._work, None) is None:
            self._work = None

    def finish(self) -> Task[None]:
        """Fetching and preparing a map have deadlines of their own, well within this one."""
        if not (yield from wait_until(lambda: not self.busy, self._robot.ports.clock, 900)):
            raise WaypostError("The robot did not get the map that its ride ended on.")

    def _land(self, leader: LeaderTracker, booking: Booking, as_agreed: bool) -> Task[None]:
        robot = self._robot

        def estimate() -> Estimate | None:
            return known[1] if (known := leader.whereabouts()) else None

        try:
            # Without a hand-over the robot's own dead reckoning stands, for its scans to mend.
            if known := leader.whereabouts():
                if known[0] == lanes.frame_of(robot.map):
                    robot.localization.seed(known[1])
                elif robot.config.portals is not None and self._in_building(known[0]):
                    from ..portals.submaps import SubmapManager

                    yield from robot.shared(SubmapManager).switch_to(known[0].map, estimate)
        except WaypostError as error:
            robot.event(
                "ride", f"The ride has ended on a map that is not to be had. {error}", "alarm"
            )
        finally:
            robot.localization.paused = robot.navigator.paused = False
        points = booking.obstacles(lanes.frame_of(robot.map))
        if pose := robot.navigator.pose():
            apart = np.hypot(*(points - pose[:2]).T)
            robot.navigator.add_obstacles(points[apart > robot.config.robot.radius + 0.1])
        if not robot.gate.sensors.expects_ranges:
            yield from self._keep_clear(leader, drives_on=as_agreed)

    def _keep_clear(self, leader: LeaderTracker, drives_on: bool) -> Task[None]:
        """For a robot that has no range sensor to tell it of the one in front."""
        robot, latest = self._robot, self._robot.track.latest
        pose, ahead = robot.navigator.pose(), leader.pose
        if not drives_on and pose and ahead and latest and leader.track:
            centre = pose.compose(latest.pose.to(ahead))
            robot.navigator.add_obstacles(lanes.outline(centre[:2], leader.track.radius))
        yield from pause(robot.ports.clock, _HEAD_START)

    def _in_building(self, frame: MapFrame) -> bool:
        here = self._robot.map
        return bool(here and here.building and here.building == frame.building)
