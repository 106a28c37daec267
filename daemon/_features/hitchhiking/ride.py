"""One ride, as the hitchhiker lives it.

meeting -> waiting -> coupling -> riding (<-> searching) -> decoupling
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

from ...._common.errors import WaypostError
from ...._common.geometry import STILL, Pose, Twist
from ...._common.tasks import Task, wait_until
from ...._maps.grid import Waypoint
from ...._protocol.rides import Track
from ..._config.hitchhiking import HitchhikingSettings
from ..._navigation import lanes
from ..._navigation.pure_pursuit import PurePursuit
from .booking import Booking
from .leader_role import COUPLING_TIME, SILENCE
from .leader_tracker import LeaderTracker
from .tracer import TrailFollower

if TYPE_CHECKING:
    from ..._app.robot import Robot

_FRESH = 0.7
"""The robot moves only on news of the one ahead that is younger than this (s)."""
_BLIND = 2.0
"""Metres that it may go without seeing the tag."""
_NO_FRAMES = 0.5
_SEARCH_TIME, _CLOSING_TIME = 8.0, 1.0
_SWEEP, _SWEEP_RATE, _LOOK_RATE = 0.7, 1.2, 0.7
_BEHIND = 0.3
"""Where to stand to couple: so much (m) further back than when riding."""
_IN_REACH, _AT_HAND = 0.8, 2.5
_DETOUR, _OVERRUN = 1.5, 30.0


class Ride:
    def __init__(
        self,
        robot: Robot,
        settings: HitchhikingSettings,
        booking: Booking,
        drive: Callable[[Waypoint], Task[None]],
    ) -> None:
        self._robot, self._settings, self._clock = robot, settings, robot.ports.clock
        self.booking, self._drive = booking, drive
        self.phase = "meeting"
        self.leader: LeaderTracker | None = None
        self.coupled = False
        self._tracer = TrailFollower(
            PurePursuit(robot.config, robot.gate, self._clock, dodge=False)
        )

    def run(self, patience: float) -> Task[None]:
        """Raises if the ride ends early. It leaves localisation off: see ``Landing``."""
        with closing(self._steps(patience)) as steps:
            for twist in steps:
                if self.phase != "decoupling":
                    self.booking.check()
                if leader := self.leader:
                    leader.tick()
                    if self.coupled:
                        self._tracer.extend(leader.crumbs)
                    leader.crumbs.clear()
                    if self._clock() > leader.heard + SILENCE:
                        raise WaypostError(f"{leader.name} has gone quiet.")
                yield twist

    def close(self) -> None:
        if self.leader:
            self.leader.close()

    def _steps(self, patience: float) -> Task[None]:
        robot = self._robot
        leader = yield from self._meet(patience)
        if not (yield from wait_until(lambda: leader.track, self._clock, SILENCE)):
            raise WaypostError(f"{leader.name} has gone quiet.")
        yield from self._come_up(leader)
        yield from self._couple(leader)
        self.phase, self.coupled, robot.activity = "riding", True, "riding"
        robot.localization.paused = robot.navigator.paused = True
        self.booking.say("riding")
        robot.event("ride", f"Riding behind {leader.name}.")
        yield from self._ride(leader, patience)
        yield from self._close_up(leader)

    def _ride(self, leader: LeaderTracker, patience: float) -> Task[None]:
        """One that has a goal is not kept standing, or led about, for ever."""
        allowed = _DETOUR * self.booking.choice.metres + _OVERRUN
        stood_at, since = self._pose, self._clock()
        while self.booking.stage != "parting":
            if (moved := self._pose.distance(stood_at)) > 0.5:
                stood_at, since, allowed = self._pose, self._clock(), allowed - moved
            if allowed < 0:
                raise WaypostError(f"{self.booking.driver} is going further than it offered to.")
            if allowed < math.inf and self._clock() > since + patience + COUPLING_TIME:
                raise WaypostError(f"{self.booking.driver} has stood for too long.")
            if not leader.named or self._is_blind(leader):
                yield from self._search(leader)
            yield self._trace(leader)

    def _is_blind(self, leader: LeaderTracker) -> bool:
        """Without a range sensor, nothing but the camera would show that the other has stuck."""
        no_frames = self._clock() > leader.looked + max(_NO_FRAMES, 2 / self._settings.rate)
        if no_frames and not self._robot.gate.sensors.expects_ranges:
            return True
        seen_from = leader.last_seen_from
        return seen_from is not None and seen_from.distance(self._pose) > _BLIND

    @property
    def _pose(self) -> Pose:
        return self._robot.track.at(self._clock()) or Pose()

    def _spacing(self, track: Track | None) -> float:
        ahead = max(track.radius, track.tag_offset) if track else 0.0
        return ahead + self._settings.gap + self._robot.config.robot.radius

    def _meet(self, patience: float) -> Task[LeaderTracker]:
        booking = self.booking

        def ahead() -> str | None:
            return booking.seat.ahead if booking.seat and booking.stage == "ready" else None

        if booking.bay:
            with closing(self._drive(Waypoint(*booking.bay))) as drive:
                while not ahead() and (twist := next(drive, None)) is not None:
                    yield twist
        self.phase = "waiting"
        booking.say("waiting")
        yield from wait_until(ahead, self._clock, patience + COUPLING_TIME)
        if (name := ahead()) is None:
            raise WaypostError(f"{booking.driver} did not come in time.")
        self.leader = LeaderTracker(self._robot, self._settings, name)
        return self.leader

    def _told_pose(self, leader: LeaderTracker) -> Pose | None:
        """Where on this robot's map the other says that it is."""
        handover = leader.track.handover if leader.track else None
        on_our_map = handover and handover.frame == lanes.frame_of(self._robot.map)
        return Pose(*handover.pose) if handover and on_our_map else None

    def _come_up(self, leader: LeaderTracker) -> Task[None]:
        """Drive to where the tag can be seen, if the map says that it cannot from here."""
        navigator, ahead = self._robot.navigator, self._told_pose(leader)
        if ahead is None:
            return
        spot = ahead.advance(-self._spacing(leader.track) - _BEHIND, 0.0)

        def in_reach() -> bool:
            pose = navigator.pose()
            if pose is None or leader.named:
                return True
            self.phase = "coupling" if pose.distance(spot) < _AT_HAND else "meeting"
            return pose.distance(spot) < _IN_REACH and spot.to(pose).x < 0.4

        if not in_reach():
            if leader.track and not self._robot.gate.sensors.expects_ranges:
                navigator.add_obstacles(lanes.outline(ahead[:2], leader.track.radius))
            with closing(self._drive(Waypoint(spot.x, spot.y))) as drive:
                while not in_reach() and (twist := next(drive, None)) is not None:
                    yield twist

    def _couple(self, leader: LeaderTracker) -> Task[None]:
        self.phase, began = "coupling", self._clock()
        spacing, tracer = self._spacing(leader.track), self._tracer
        while self._clock() < began + COUPLING_TIME:
            if ahead := leader.pose:
                tracer.begin(ahead, spacing)
                if leader.named:
                    return
                twist = self._trace(leader)
                yield twist if twist != STILL else tracer.face(self._pose, ahead)
            elif (told := self._told_pose(leader)) and (pose := self._robot.navigator.pose()):
                yield tracer.face(pose, told, _sweep(max(self._clock() - began - 3, 0.0)))
            else:
                yield Twist(0.0, _LOOK_RATE) if self._clock() > began + 1 else STILL
            if leader.impostor and not leader.named:
                raise WaypostError(f"The robot in front is {leader.impostor!r}, not {leader.name}.")
        raise WaypostError(
            f"The tag of {leader.name} was not found. Is it on its back, at the camera's height?"
        )

    def _trace(self, leader: LeaderTracker) -> Twist:
        ahead = leader.pose
        if ahead is None or self._clock() > leader.heard + _FRESH:
            return STILL
        twist = self._tracer.step(self._pose, ahead, self._spacing(leader.track))
        self.booking.lag = self._tracer.lag
        return twist

    def _search(self, leader: LeaderTracker) -> Task[None]:
        self.phase, leader.named, began = "searching", False, self._clock()
        self.booking.say("searching")
        self._robot.event("ride", f"{leader.name} is out of sight.", "warning")
        while not leader.named:
            waited, ahead = self._clock() - began, leader.pose
            if waited > _SEARCH_TIME or ahead is None:
                raise WaypostError(f"{leader.name} was lost from sight.")
            twist = self._trace(leader) if leader.seen > self._clock() - _FRESH else STILL
            offset = _sweep(max(waited - 2, 0.0))
            yield twist if twist != STILL else self._tracer.face(self._pose, ahead, offset)
        self.phase = "riding"
        self.booking.say("riding")

    def _close_up(self, leader: LeaderTracker) -> Task[None]:
        """The best hand-over is from a sighting of a driver that stands."""
        self.phase, began = "decoupling", self._clock()
        while leader.seen < began + 0.2 and self._clock() < began + _CLOSING_TIME:
            yield self._trace(leader)


def _sweep(seconds: float) -> float:
    return _SWEEP * math.sin(_SWEEP_RATE * seconds)
