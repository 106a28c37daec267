"""One ride, as the hitchhiker lives it.

meeting -> waiting -> coupling -> riding (<-> searching) -> decoupling
"""

import math
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from ...._common.errors import Code, WaypostError
from ...._common.footprint import Footprint
from ...._common.geometry import STILL, Pose, Twist
from ...._common.tasks import Task, run_until, wait_until
from ...._maps.grid import Waypoint
from ...._protocol.rides import Track
from ..._config.hitchhiking import HitchhikingSettings
from ..._navigation.motion import Motion
from ..._navigation.navigate import drive
from ..._navigation.navigator import Navigator
from .booking import Booking
from .decoupling import Decoupling
from .leader_tracker import LeaderTracker
from .params import RIDES
from .tracer import TrailFollower


class FollowingParams(NamedTuple):
    """In metres and seconds. Chosen by judgement, and checked on the simulated hitchhiking
    scenarios."""

    behind: float = 0.3
    """To couple, the robot stands so much further back than when riding."""
    in_reach: float = 0.8
    past: float = 0.4
    """It is there within the first of that spot, unless it is past it by the second."""
    at_hand: float = 2.5
    """From so near to that spot, the ride counts as coupling."""
    look_rate: float = 0.7
    """In rad/s, to look round for a driver whose place on the map it is not told."""
    sweep: float = 0.7
    sweep_rate: float = 1.2
    """Looking for a tag that should be there, it swings so far (rad) and so fast (rad/s)."""
    blind: float = 2.0
    """How far it may go without seeing the tag."""
    no_frames: float = 0.5
    """For how long one with no range sensor may go without a frame."""
    search_time: float = 8.0
    closing_time: float = 1.0
    """To find a tag again, and for a last sighting before it gets off."""
    detour: float = 1.5
    overrun: float = 30.0
    """It is led at most so many times as far as was offered, plus so many metres."""
    progress: float = 0.5
    """What it must be led to show that the driver is not standing."""


_P = FollowingParams()


class RideError(WaypostError):
    """The ride has ended early."""

    code = Code.RIDE_ENDED


class Ride:
    """``track`` begins to look for the robot with some name."""

    def __init__(
        self,
        settings: HitchhikingSettings,
        navigator: Navigator,
        motion: Motion,
        decoupling: Decoupling,
        track: Callable[[str], LeaderTracker],
        booking: Booking,
    ) -> None:
        self._settings, self._navigator, self._clock = settings, navigator, navigator.now
        self._motion, self._decoupling, self._track, self.booking = (
            motion,
            decoupling,
            track,
            booking,
        )
        self.phase, self.coupled = "meeting", False
        self.leader: LeaderTracker | None = None
        self._tracer = TrailFollower(navigator)

    def run(self, patience: float) -> Task[None]:
        """Raises if the ride ends early. It leaves localisation overridden: see ``Decoupling``."""
        with closing(self._steps(patience)) as steps:
            for twist in steps:
                if self.phase != "decoupling":
                    self.booking.check()
                if leader := self.leader:
                    leader.tick()
                    if self.coupled:
                        self._tracer.extend(leader.crumbs)
                    leader.crumbs.clear()
                    if self._clock() > leader.heard + RIDES.silence:
                        raise RideError(f"{leader.name} has gone quiet.")
                yield twist

    def close(self) -> None:
        if self.leader:
            self.leader.close()

    def _steps(self, patience: float) -> Task[None]:
        leader = yield from self._meet(patience)
        if not (yield from wait_until(lambda: leader.track, self._clock, RIDES.silence)):
            raise RideError(f"{leader.name} has gone quiet.")
        yield from self._come_up(leader)
        yield from self._couple(leader)
        self.phase, self.coupled = "riding", True
        self._decoupling.couple(leader)
        self.booking.say("riding")
        self._navigator.report("ride", f"Riding behind {leader.name}.")
        with self._motion.doing("riding"):
            yield from self._ride(leader, patience)
            yield from self._close_up(leader)

    def _ride(self, leader: LeaderTracker, patience: float) -> Task[None]:
        """A robot that has a goal gets off if the driver stands too long or goes too far."""
        allowed = _P.detour * self.booking.choice.metres + _P.overrun
        stood_at, since = self._pose, self._clock()
        while self.booking.stage != "parting":
            if (moved := self._pose.distance(stood_at)) > _P.progress:
                stood_at, since, allowed = self._pose, self._clock(), allowed - moved
            if allowed < 0:
                raise RideError(f"{self.booking.driver} is going further than it offered to.")
            if allowed < math.inf and self._clock() > since + patience + RIDES.coupling:
                raise RideError(f"{self.booking.driver} has stood for too long.")
            if not leader.named or self._is_blind(leader):
                yield from self._search(leader)
            yield self._trace(leader)

    def _is_blind(self, leader: LeaderTracker) -> bool:
        """Without a range sensor, only the camera would show that the robot ahead is stuck."""
        no_frames = self._clock() > leader.looked + max(_P.no_frames, 2 / self._settings.rate)
        if no_frames and not self._navigator.has_ranges:
            return True
        seen_from = leader.last_seen_from
        return seen_from is not None and seen_from.distance(self._pose) > _P.blind

    @property
    def _pose(self) -> Pose:
        return self._navigator.track.at(self._clock()) or Pose()

    def _spacing(self, track: Track | None) -> float:
        ahead = max(track.radius, track.tag_offset) if track else 0.0
        return ahead + self._settings.gap + self._navigator.footprint.circumscribed

    def _meet(self, patience: float) -> Task[LeaderTracker]:
        booking = self.booking

        def ahead() -> str | None:
            return booking.seat.ahead if booking.seat and booking.stage == "ready" else None

        if booking.bay:
            yield from run_until(drive(self._navigator, Waypoint(*booking.bay)), ahead)
        self.phase = "waiting"
        booking.say("waiting")
        yield from wait_until(ahead, self._clock, patience + RIDES.coupling)
        if (name := ahead()) is None:
            raise RideError(f"{booking.driver} did not come in time.")
        self.leader = self._track(name)
        return self.leader

    def _told_pose(self, leader: LeaderTracker) -> Pose | None:
        """Where on this robot's map the other says that it is."""
        handover = leader.track.handover if leader.track else None
        on_our_map = handover and handover.frame == self._navigator.frame
        return Pose(*handover.pose) if handover and on_our_map else None

    def _come_up(self, leader: LeaderTracker) -> Task[None]:
        """Drive to where the tag can be seen, if the map says that it cannot from here."""
        navigator, ahead = self._navigator, self._told_pose(leader)
        if ahead is None:
            return
        spot = ahead.advance(-self._spacing(leader.track) - _P.behind, 0.0)

        def in_reach() -> bool:
            pose = navigator.pose()
            if pose is None or leader.named:
                return True
            self.phase = "coupling" if pose.distance(spot) < _P.at_hand else "meeting"
            return pose.distance(spot) < _P.in_reach and spot.to(pose).x < _P.past

        if not in_reach():
            if leader.track and not self._navigator.has_ranges:
                navigator.add_obstacles(Footprint(leader.track.radius).outline(ahead))
            yield from run_until(drive(navigator, Waypoint(spot.x, spot.y)), in_reach)

    def _couple(self, leader: LeaderTracker) -> Task[None]:
        self.phase, began = "coupling", self._clock()
        spacing, tracer = self._spacing(leader.track), self._tracer
        while self._clock() < began + RIDES.coupling:
            if ahead := leader.pose:
                tracer.begin(ahead, spacing)
                if leader.named:
                    return
                twist = self._trace(leader)
                yield twist if twist != STILL else tracer.face(self._pose, ahead)
            elif (told := self._told_pose(leader)) and (pose := self._navigator.pose()):
                yield tracer.face(pose, told, _sweep(max(self._clock() - began - 3, 0.0)))
            else:
                yield Twist(0.0, _P.look_rate) if self._clock() > began + 1 else STILL
            if leader.impostor and not leader.named:
                raise RideError(f"The robot in front is {leader.impostor!r}, not {leader.name}.")
        raise RideError(
            f"The tag of {leader.name} was not found. Is it on its back, at the camera's height?"
        )

    def _trace(self, leader: LeaderTracker) -> Twist:
        ahead = leader.pose
        if ahead is None or self._clock() > leader.heard + RIDES.fresh:
            return STILL
        twist = self._tracer.step(self._pose, ahead, self._spacing(leader.track))
        self.booking.lag = self._tracer.lag
        return twist

    def _search(self, leader: LeaderTracker) -> Task[None]:
        self.phase, leader.named, began = "searching", False, self._clock()
        self.booking.say("searching")
        self._navigator.report("ride", f"{leader.name} is out of sight.", "warning")
        while not leader.named:
            waited, ahead = self._clock() - began, leader.pose
            if waited > _P.search_time or ahead is None:
                raise RideError(f"{leader.name} was lost from sight.")
            twist = self._trace(leader) if leader.seen > self._clock() - RIDES.fresh else STILL
            offset = _sweep(max(waited - 2, 0.0))
            yield twist if twist != STILL else self._tracer.face(self._pose, ahead, offset)
        self.phase = "riding"
        self.booking.say("riding")

    def _close_up(self, leader: LeaderTracker) -> Task[None]:
        """The best hand-over is from a sighting of a driver that stands."""
        self.phase, began = "decoupling", self._clock()
        while leader.seen < began + 0.2 and self._clock() < began + _P.closing_time:
            yield self._trace(leader)


def _sweep(seconds: float) -> float:
    return _P.sweep * math.sin(_P.sweep_rate * seconds)
