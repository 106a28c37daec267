"""Joins both roles and the right of way to the robot's commands."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec import structs

from ...._common.errors import WaypostError
from ...._common.geometry import Twist
from ...._common.tasks import Task, wait_until
from ...._maps.grid import SiteMap, Waypoint
from ...._protocol.commands import Goto, Teleop
from ...._protocol.rides import Follow, MapFrame
from ...._protocol.robot import PoseMessage, Status
from ...._runtime.clocks import ClockServer
from ..._config.hitchhiking import HitchhikingSettings
from ..._core.evidence import Estimate
from ..._core.feature import Feature
from ..._core.peers import PeerLink
from ..._navigation import lanes
from ..traffic.feature import CRAWL, Traffic
from .broadcast import LeaderBroadcast
from .course import Course
from .leader_role import LeaderRole
from .offers import Offers

if TYPE_CHECKING:
    from ..._app.robot import Robot
    from .follower_role import FollowerRole

_PAUSE = 1.0
"""A drive that is held for longer (s) is begun again, or it would think itself stuck."""
_SETTING_DOWN = 4.0
_MOST_YIELDS = 20


class Hitchhiking(Feature):
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        settings = self._settings = robot.config.hitchhiking or HitchhikingSettings()
        self._clock_server = ClockServer(robot.ports, f"robots/{robot.id}")
        link, course = self._link, self._course = PeerLink(robot.ports, robot.id), Course(robot)
        offers = self._offers = Offers(robot, settings, link, course)
        self.driver = LeaderRole(robot, settings, link, course, offers)
        self._traffic = Traffic(robot, link, course, self.driver) if settings.right_of_way else None
        self._wake = LeaderBroadcast(robot, settings, link, self._whereabouts)
        self.hitchhiker: FollowerRole | None = None
        if settings.take_rides:
            from . import follower_role  # Only this needs OpenCV.

            self.hitchhiker = follower_role.FollowerRole(robot, settings, link, offers, self._drive)
        self._own_travel, robot.travel = robot.travel, self._travel
        self._own_teleop, robot.teleop = robot.teleop, self._teleop
        self._own_pose, robot.pose_source = robot.pose_source, self._pose_message
        robot.handle(Follow, self._follow)

    def tick(self) -> None:
        self._course.tick()
        self.driver.tick()
        if self.hitchhiker:
            self.hitchhiker.tick()
        self._wake.tick(self._behind())

    def on_map(self, site_map: SiteMap) -> None:
        self._course.forget()
        self.driver.on_map()

    def state(self) -> dict[str, Any]:
        driver, ride = self.driver, self.hitchhiker.ride if self.hitchhiker else None
        role, phase, ahead = "driver", None, None
        if ride:
            role, phase = "hitchhiker", ride.phase
            ahead = ride.leader.name if ride.leader and ride.coupled else None
        elif driver.convoy:
            phases = {each.phase for each in driver.convoy}
            names = {"parting": "decoupling", "aligning": "aligning", "ready": "waiting"}
            phase = next((names[each] for each in names if each in phases), "driving")
        elif driver.passengers:
            phase = "meeting"
        doing = {"role": role, "phase": phase, "ahead": ahead, "behind": self._behind()}
        yielding_to = self._traffic.yielding_to if self._traffic else None
        return {"ride": doing if phase else None, "yielding_to": yielding_to}

    def close(self) -> None:
        self.driver.close()
        self._link.close()
        self._clock_server.close()

    def _behind(self) -> str | None:
        if self.hitchhiker and (ride := self.hitchhiker.ride):
            return ride.booking.seat.behind if ride.booking.seat else None
        return self.driver.convoy[0].name if self.driver.convoy else None

    def _whereabouts(self) -> tuple[MapFrame, Estimate] | None:
        localization, frame = self._robot.localization, lanes.frame_of(self._robot.map)
        if localization.paused:
            ride = self.hitchhiker.ride if self.hitchhiker else None
            return ride.leader.whereabouts() if ride and ride.leader else None
        estimate = localization.estimate if localization.status is Status.TRACKING else None
        return (frame, estimate) if frame and estimate else None

    def _pose_message(self) -> PoseMessage | None:
        """While riding, the pose that is handed over."""
        if not self._robot.localization.paused or (known := self._whereabouts()) is None:
            return self._own_pose()
        frame, estimate = known
        x, y, yaw = (round(value, 4) for value in estimate.pose)
        covariance = estimate.covariance.round(8).ravel().tolist()
        stamp = round(self._robot.ports.wall_clock(), 3)
        return PoseMessage(x, y, yaw, frame.map, covariance, stamp, building=frame.building)

    def _follow(self, command: Follow) -> Task[None]:
        if self.hitchhiker is None:
            raise WaypostError("`take_rides` is off in [hitchhiking].")
        if command.driver == self._robot.id:
            raise WaypostError("A robot cannot follow itself.")
        if any(each.follows_anywhere for each in self.driver.passengers.values()):
            raise WaypostError("Others are following this robot: cancel their commands first.")
        return self.hitchhiker.follow(command.driver)

    def _teleop(self, command: Teleop) -> Task[None]:
        with closing(self._own_teleop(command)) as steps:
            for twist in steps:
                limit = self.driver.limit
                yield _slowed(twist, limit) if limit else Twist()
        if (command.v or command.w) and not self.driver.limit:
            raise WaypostError(f"The robot is waiting for {', '.join(self.driver.passengers)}.")

    def _travel(self, command: Goto) -> Task[None]:
        # A rider may have been led past a portal, and the goal may be begun again past another.
        here = known[0] if (known := self._whereabouts()) else lanes.frame_of(self._robot.map)
        if command.x is not None and command.map is None and here and here.building:
            command = structs.replace(command, map=here.map)
        self._own_travel(command).close()  # A bad goal is rejected here.
        return self._journey(command)

    def _journey(self, command: Goto) -> Task[None]:
        driver, course = self.driver, self._course
        if self.hitchhiker:
            yield from self.hitchhiker.decoupling.finish()
            if command.hitchhike and driver.passengers:
                self._robot.event("ride", "Going alone: the robot has passengers of its own.")
            elif command.hitchhike:
                yield from self.hitchhiker.travel(command)
        elif command.hitchhike:
            self._robot.event("ride", "Going alone: `take_rides` is off in [hitchhiking].")
        try:
            course.goal = command
            yield from self._cruise(partial(self._own_travel, command))
        finally:
            course.goal = None
            driver.set_down("its own trip has ended")

    def _drive(self, goal: Waypoint) -> Task[None]:
        return self._cruise(partial(self._robot.navigator.drive, goal))

    def _cruise(self, begin: Callable[[], Task[None]]) -> Task[None]:
        """A drive, at the pace that passengers and other robots allow."""
        robot, driver, traffic = self._robot, self.driver, self._traffic
        drive: Task[None] | None = None
        driven, yields = -math.inf, 0
        try:
            while True:
                rival = traffic.review() if traffic else None
                cruise = math.inf if driver.hurrying else self._offers.speed
                limit = min(driver.limit, traffic.limit if traffic else math.inf)
                if drive and (rival or robot.now > driven + _PAUSE) and (rival or limit < CRAWL):
                    drive.close()
                    drive = None
                if traffic and rival:
                    if (yields := yields + 1) > _MOST_YIELDS:
                        raise WaypostError(f"The robot has had to give way {_MOST_YIELDS} times.")
                    driver.set_down("it must give way", everyone=True)
                    yield from wait_until(
                        lambda: not driver.convoy, robot.ports.clock, _SETTING_DOWN
                    )
                    yield from traffic.give_way(*rival)
                elif limit < CRAWL:
                    yield driver.while_held()
                else:
                    drive, driven = drive or begin(), robot.now
                    if (twist := next(drive, None)) is None:
                        return
                    self._course.note_progress()
                    yield _slowed(twist, min(limit, cruise))
        finally:
            self._course.path = None
            if drive:
                drive.close()


def _slowed(twist: Twist, limit: float) -> Twist:
    """The same arc, no faster than ``limit``."""
    share = limit / abs(twist.v) if abs(twist.v) > limit else 1.0
    return Twist(twist.v * share, twist.w * share)


def create(robot: Robot) -> Feature:
    return Hitchhiking(robot)
