"""One trip to a goal on any sub-map: from portal to portal, and round those that are blocked."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from ...._common.errors import WaypostError
from ...._common.geometry import Pose, wrap
from ...._common.tasks import Task, pause, result_of, wait_until
from ...._maps.building import Building, PortalTag
from ...._maps.distances import TravelDistances
from ...._maps.grid import Waypoint
from ...._protocol.commands import Goto
from ..._navigation.recoveries import await_pose
from .route import ANYWHERE, Crossing, Destination, PortalLeg, shortest_route
from .spots import drive_to_any
from .submaps import SubmapManager

if TYPE_CHECKING:
    from ..._app.robot import Robot

T = TypeVar("T")

_DETOURS = 8
_NEAR = 2.0
"""A target that stays out of reach from this near (m) is itself blocked, not the way to it."""
_GLANCE = 1.0


class Journey:
    """``plan`` alone tells the route, and ``run`` drives it."""

    def __init__(self, robot: Robot, command: Goto) -> None:
        self._robot, self._command, self._clock = robot, command, robot.ports.clock
        self._submaps = robot.shared(SubmapManager)
        # Coordinates mean the map that the operator saw, even if a tag now shows it to be wrong.
        self._sent_on = robot.map.name if robot.map and robot.map.building else None
        self._blocked: set[Crossing] = set()
        self._entry: int | None = None
        self._to_goal: dict[int, float] = {}
        self._building: Building
        self.destination: Destination

    def plan(self) -> Task[list[PortalLeg]]:
        """Sets ``destination``. A robot that does not know where it is first finds out."""
        self._building = yield from self._submaps.orient()
        self.destination = self._resolve()
        self._to_goal = yield from self._distances_to_goal()
        if (legs := (yield from self._route())) is None:
            raise WaypostError(
                f"The maps show no route from {self._here} to the goal on {self.destination.map}."
            )
        return legs

    def run(self) -> Task[None]:
        submaps = self._submaps
        try:
            legs = yield from self.plan()
            for _ in range(_DETOURS):
                submaps.repository.prefetch(self._building, [leg.map for leg in legs[1:]])
                if (reason := (yield from self._follow(legs))) is None:
                    return
                if (detour := (yield from self._route())) is None:
                    raise WaypostError(
                        f"{reason} No other portal leads there."
                        if len(self._building.maps) > 1
                        else reason
                    )
                legs = detour
                way = ", ".join(leg.map for leg in legs)
                self._robot.event("portal", f"{reason} Going by {way} instead.", "warning")
            raise WaypostError(f"{_DETOURS} routes were tried, and each was blocked.")
        finally:
            submaps.route = []

    @property
    def _here(self) -> str:
        return self._robot.map.name if self._robot.map else ""

    def _resolve(self) -> Destination:
        command, building = self._command, self._building
        if command.x is not None and command.y is not None:
            code, goal = command.map or self._sent_on or self._here, Waypoint(command.x, command.y)
        else:
            place = command.place or ""
            searched = {command.map: building.submap(command.map)} if command.map else building.maps
            found = [name for name, submap in searched.items() if place in submap.places]
            if not found:
                known = sorted({name for submap in searched.values() for name in submap.places})
                raise WaypostError(
                    f"There is no place called {place!r}. Known: {', '.join(known[:20]) or 'none'}."
                )
            if len(found) > 1 and self._here not in found:
                raise WaypostError(
                    f"{place!r} is on several maps ({', '.join(found[:20])}): give `map` too."
                )
            code = self._here if self._here in found else found[0]
            goal = building.maps[code].goals()[place]
        return Destination(
            code, goal if command.yaw is None else goal._replace(yaw=wrap(command.yaw))
        )

    def _distances_to_goal(self) -> Task[dict[int, float]]:
        """From each portal of its sub-map. A bad goal is found out here, before setting off."""
        robot, (code, goal), place = self._robot, self.destination, self._command.place
        tags = self._building.submap(code).tags
        if place is not None:
            return {tag.id: tag.to_places[place] for tag in tags if place in tag.to_places}
        costmap = robot.navigator.costmap
        site_map = costmap.site_map
        if code != self._here:
            site_map = yield from self._submaps.repository.site_map(self._building, code)

        def measure() -> dict[int, float]:
            same = site_map is costmap.site_map
            ground = (
                TravelDistances(costmap, robot.config.clearances)
                if same
                else TravelDistances.of(site_map, robot.config.clearances)
            )
            if objection := ground.objection(goal):
                raise WaypostError(objection)
            return ground.metres(goal, _doors(tags))

        return (yield from self._work(measure))

    def _route(self) -> Task[list[PortalLeg] | None]:
        robot, building, here, (end, goal) = (
            self._robot,
            self._building,
            self._here,
            self.destination,
        )
        pose = yield from await_pose(robot.navigator, look_round=True)
        targets: dict[int | None, Pose | Waypoint] = {}
        targets.update(_doors(building.maps[here].tags).items())
        if here == end:
            robot.navigator.check(goal)
            targets[None] = goal
        ground, blocked = (
            TravelDistances(robot.navigator.costmap, robot.config.clearances),
            set(self._blocked),
        )

        def search() -> list[PortalLeg] | None:
            metres = ground.metres(pose, targets)
            return shortest_route(building, here, metres, end, self._to_goal, blocked, self._entry)

        legs = yield from self._work(search)
        if legs is None and here == end and not blocked:
            return [PortalLeg(here, None, 0.0)]  # The navigator will find a way, or say why not.
        return legs

    def _follow(self, legs: list[PortalLeg]) -> Task[str | None]:
        """Returns why it could not go on, having marked that way as blocked."""
        navigator, goal = self._robot.navigator, self.destination.goal
        for number, (code, portal, _) in enumerate(legs):
            self._submaps.route = [leg.map for leg in legs[number:]]
            try:
                yield from self._cross(portal) if portal else navigator.drive(goal)
            except WaypostError as error:
                if (pose := navigator.pose()) is None:
                    raise
                near = pose.distance(portal.pose if portal else Pose(goal.x, goal.y)) < _NEAR
                if near and not portal:
                    raise
                self._blocked.add(
                    Crossing(code, ANYWHERE if near else self._entry, portal.id if portal else None)
                )
                return (
                    f"The portal to {portal.link} cannot be used. {error}" if portal else str(error)
                )
        return None

    def _cross(self, portal: PortalTag) -> Task[None]:
        submaps, here, beyond = self._submaps, self._here, portal.link or ""
        observer = submaps.observer
        sighted = bool(observer and observer.can_see)
        spots = [spot.before(portal.pose) for spot in portal.spots]
        yield from drive_to_any(self._robot.navigator, spots, face=sighted)
        if sighted:
            yield from self._sight(portal)
        frame = self._building.frame(beyond, here, portal.id) or Pose()
        yield from await_pose(self._robot.navigator, look_round=False)
        yield from submaps.switch_to(beyond, lambda: submaps.carried(frame), self._building)
        self._entry = portal.id
        self._robot.event("portal", f"Crossed from {here} to {beyond} at tag {portal.id}.")

    def _sight(self, portal: PortalTag) -> Task[None]:
        """Let the tag correct the pose that is about to be carried on to the next map."""
        observer, approach, since = (
            self._submaps.observer,
            self._submaps.approach,
            self._clock(),
        )
        if observer is None or approach is None:
            return

        def seen() -> bool:
            return portal.id in observer.markers and observer.markers[portal.id].stamp >= since

        if not (yield from wait_until(seen, self._clock, _GLANCE)) and not (
            yield from approach.look_round({portal.id}, set())
        ):
            observer.complain(f"Tag {portal.id} is not to be seen where map {self._here} has it.")
        yield from pause(self._clock, 0.2)

    def _work(self, work: Callable[[], T]) -> Task[T]:
        return result_of(
            self._robot.ports.workers.submit("maps", work), self._clock, 120, "Routing"
        )


def _doors(tags: tuple[PortalTag, ...]) -> dict[int, Pose]:
    return {tag.id: tag.spots[0].before(tag.pose) for tag in tags if tag.spots}
