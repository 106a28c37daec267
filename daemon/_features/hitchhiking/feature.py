"""Joins both roles of a ride to the robot's goals and commands."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from ...._common.errors import Code, WaypostError
from ...._common.ports import Ports
from ...._common.tasks import BackgroundTasks, Task
from ...._maps.grid import SiteMap
from ...._protocol import topics
from ...._protocol.rides import Follow
from ...._protocol.robot import RideState, State
from ...._runtime.clocks import ClockServer
from ..._config.hitchhiking import HitchhikingSettings
from ..._core.commands import Commands
from ..._core.feature import Feature
from ..._core.peers import PeerLink
from ..._localization.localization import Localization
from ..._navigation.active_map import ActiveMap
from ..._navigation.goal import Goal, Route
from ..._navigation.motion import Motion
from ..._navigation.navigator import Navigator
from ..._navigation.trail import Trail
from .broadcast import LeaderBroadcast
from .course import Course
from .decoupling import Decoupling
from .follower_role import FollowerRole
from .leader_role import LeaderRole
from .offers import Offers

if TYPE_CHECKING:
    from ..._vision.detector import TagDetector

_CONVOY_PHASES = {"parting": "decoupling", "aligning": "aligning", "ready": "waiting"}
"""What a driver's state shows if any passenger is in one of these, the first that applies."""


class Hitchhiking(Feature):
    """It gives rides, and takes them too once it is given a camera's detector."""

    def __init__(
        self,
        settings: HitchhikingSettings,
        ports: Ports,
        link: PeerLink,
        commands: Commands,
        motion: Motion,
        navigator: Navigator,
        trail: Trail,
        localization: Localization,
    ) -> None:
        self._settings, self._ports, self._link = settings, ports, link
        self._motion, self._navigator, self._localization = motion, navigator, localization
        self._clock_server = ClockServer(ports, topics.robot_address(link.name))
        course = Course(motion, navigator, trail)
        self._offers = Offers(settings, link, course, navigator)
        self.leader = LeaderRole(settings, link, course, self._offers, navigator)
        self._broadcast = LeaderBroadcast(settings, link, navigator, localization)
        self.follower: FollowerRole | None = None
        motion.transport = self._transport
        motion.constraints.add(self.leader.limit)
        motion.constraints.add(self.leader.cruise_limit)
        commands.register(Follow, self._follow)

    def take_rides(self, detector: TagDetector, maps: ActiveMap, tasks: BackgroundTasks) -> None:
        from .leader_tracker import LeaderTracker  # Only this needs OpenCV.
        from .ride import Ride

        settings, link, navigator = self._settings, self._link, self._navigator
        decoupling = Decoupling(navigator, self._localization, maps, tasks)
        tracker = partial(LeaderTracker, settings, self._ports, detector, navigator, link.name)
        ride = partial(Ride, settings, navigator, self._motion, decoupling, tracker)
        self.follower = FollowerRole(
            settings, link, self._offers, navigator, detector, decoupling, ride
        )

    def tick(self) -> None:
        self.leader.tick()
        if self.follower:
            self.follower.tick()
        self._broadcast.tick(self._behind())

    def on_map(self, site_map: SiteMap, switched: bool) -> None:
        if switched:
            self.leader.on_map()

    def describe(self, state: State) -> None:
        state.ride = None
        if ride := self.follower and self.follower.ride:
            ahead = ride.leader.name if ride.leader and ride.coupled else None
            state.ride = RideState("hitchhiker", ride.phase, ahead, self._behind())
        elif self.leader.passengers:
            phases = {each.phase for each in self.leader.convoy}
            shown = (_CONVOY_PHASES[each] for each in _CONVOY_PHASES if each in phases)
            phase = next(shown, "driving" if phases else "meeting")
            state.ride = RideState("driver", phase, None, self._behind())
        state.yielding_to = None

    def close(self) -> None:
        self.leader.close()
        self._clock_server.close()

    def _behind(self) -> str | None:
        if ride := self.follower and self.follower.ride:
            return ride.booking.seat.behind if ride.booking.seat else None
        return self.leader.convoy[0].name if self.leader.convoy else None

    def _follow(self, command: Follow) -> Task[None]:
        if self.follower is None:
            raise WaypostError("`take_rides` is off in [hitchhiking].", Code.NOT_CONFIGURED)
        if command.driver == self._link.name:
            raise WaypostError("A robot cannot follow itself.")
        if any(each.follows_anywhere for each in self.leader.passengers.values()):
            text = "Others are following this robot: cancel their commands first."
            raise WaypostError(text, Code.NO_RIDE)
        return self.follower.follow(command.driver)

    def _transport(self, goal: Goal, route: Route) -> Task[None]:
        if self.follower:
            yield from self.follower.decoupling.finish()
        if goal.hitchhike and self.follower and not self.leader.passengers:
            yield from self.follower.travel(goal.priority, route)
        elif goal.hitchhike:
            busy, off = (
                "the robot has passengers of its own",
                "`take_rides` is off in [hitchhiking]",
            )
            self._navigator.report("ride", f"Going alone: {busy if self.follower else off}.")
