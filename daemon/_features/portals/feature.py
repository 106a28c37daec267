"""Joins the building's sub-maps to the robot's goals and commands."""

import math
from collections.abc import Callable

from ...._common.errors import Code, WaypostError
from ...._common.tasks import Task
from ...._maps.grid import SiteMap
from ...._maps.portal_tag import check_building
from ...._protocol.commands import UploadMap, Wake
from ...._protocol.robot import State
from ....drivers._readings import Reading, Scan
from ..._core.commands import Commands
from ..._core.feature import Feature
from ..._navigation.goal import Goal, Route
from ..._navigation.motion import Motion
from .journey import Journey
from .submaps import SubmapManager

_RETRY, _LONGEST_RETRY = 5.0, 120.0
"""Seconds before an idle robot tries again to get its map. It doubles, to spare a hub."""


class Portals(Feature):
    """``boot`` names this run of the daemon."""

    def __init__(self, submaps: SubmapManager, commands: Commands, motion: Motion, boot: str):
        self.submaps, self._commands, self._motion = submaps, commands, motion
        self._clock: Callable[[], float] = submaps.navigator.now
        self._direct, motion.router = motion.router, self._route
        submaps.maps.source = submaps.fetch
        commands.register(Wake, lambda _: self._wake())
        commands.register(UploadMap, self._upload)
        self._first_wake = Wake(id=f"wake-{boot}") if submaps.settings.wake_at_start else None
        self._next_try, self._retry = -math.inf, _RETRY
        self._complaint = ""

    def tick(self) -> None:
        submaps, observer, idle = self.submaps, self.submaps.observer, not self._commands.current
        if observer:
            observer.tick(idle)
        if idle and self._clock() >= self._next_try:
            submaps.arrive_unasked(self._with_retries)
        if self._first_wake and (not idle or (observer and observer.can_see)):
            wake, self._first_wake = self._first_wake, None
            if idle:
                self._commands.run(wake)  # So that it can be cancelled, and a stop forbids it.

    def on_reading(self, reading: Reading) -> None:
        if isinstance(reading, Scan):
            self.submaps.last_scan = reading.stamp

    def on_map(self, site_map: SiteMap, switched: bool) -> None:
        self.submaps.on_map(site_map)

    def describe(self, state: State) -> None:
        state.route = [leg.map for leg in route.legs] if (route := self._motion.route) else []

    def _route(self, goal: Goal) -> Route:
        site_map = self.submaps.maps.current
        if site_map and site_map.building is None:
            # Only `wake` leaves the robot's own map: a mistyped place must not send it to a tag.
            return self._direct(goal)
        if site_map and goal.map == site_map.name and not isinstance(goal.to, str):
            self.submaps.navigator.check(goal.waypoint({}))
        return Journey(self.submaps, self._motion, goal)

    def _wake(self) -> Task[None]:
        yield from self.submaps.wake(self._motion)

    def _upload(self, command: UploadMap) -> Task[None]:
        if (site_map := self.submaps.maps.current) is None:
            raise WaypostError("The robot has no map to upload.", Code.NO_MAP)
        if (building := command.building or site_map.building or self.submaps.home) is None:
            raise WaypostError("Give `building`, as ZIP/ADDRESS.", Code.NO_BUILDING)
        return self.submaps.repository.upload(check_building(building), site_map)

    def _with_retries(self, task: Task[object]) -> Task[None]:
        """No command is there to fail, so a failure is a warning: once, until it changes."""
        try:
            yield from task
        except WaypostError as error:
            if str(error) != self._complaint:
                self.submaps.navigator.report("map", str(error), "warning")
            self._complaint, self._next_try = str(error), self._clock() + self._retry
            self._retry = min(2 * self._retry, _LONGEST_RETRY)
        else:
            self._complaint, self._retry = "", _RETRY
