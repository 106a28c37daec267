"""One trip to a goal on any sub-map: from portal to portal, and round those that are blocked."""

from collections.abc import Callable
from typing import TypeVar

from ...._common.errors import Code, WaypostError
from ...._common.geometry import Pose
from ...._common.tasks import Task, pause, result_of, wait_until
from ...._maps.building import Building, PortalTag
from ...._maps.distances import TravelDistances
from ...._maps.grid import Waypoint
from ...._maps.planner import NoRouteError
from ..._core.evidence import FixKind
from ..._navigation.active_map import MAP_WORK_TIME
from ..._navigation.goal import Goal, Leg
from ..._navigation.motion import Motion
from ..._navigation.navigate import drive
from ..._navigation.recoveries import await_pose
from .route import ANYWHERE, Crossing, Destination, PortalLeg, shortest_route
from .spots import drive_to_any
from .submaps import SubmapManager

T = TypeVar("T")

_DETOURS = 8
"""Routes that are tried: more than a building has ways round."""
_NEAR = 2.0
"""A target that stays out of reach from this near (m) is itself blocked, not the way to it."""
_LOOK, _TAKE_FIX = 1.0, 0.2
"""Seconds to wait for a tag before turning to look for it, and then for its fix to be fused."""


class Journey:
    """The ``Route`` of a robot in a building."""

    def __init__(self, submaps: SubmapManager, motion: Motion, goal: Goal) -> None:
        self._submaps, self._navigator = submaps, submaps.navigator
        self._motion, self._goal = motion, goal
        self.legs: list[Leg] = []
        self._portals: list[PortalLeg] = []
        self._blocked: set[Crossing] = set()
        self._entry: int | None = None
        self._to_goal: dict[int, float] = {}
        self._building: Building
        self._destination: Destination

    def plan(self) -> Task[list[Leg]]:
        """A robot that does not know where it is first finds out."""
        self._building = yield from self._submaps.orient(self._motion)
        self._destination = self._resolve()
        self._to_goal = yield from self._distances_to_goal()
        if not (yield from self._route()):
            end = self._destination.map
            raise NoRouteError(f"The maps show no route from {self._here} to the goal on {end}.")
        return self.legs

    def drive(self, through: bool) -> Task[None]:
        self.legs = []
        yield from self.plan()
        for _ in range(_DETOURS):
            if (cause := (yield from self._follow(through))) is None:
                return
            if not (yield from self._route()):
                more = " No other portal leads there." * (len(self._building.maps) > 1)
                raise WaypostError(f"{cause}{more}", cause.code)
            way = ", ".join(leg.map for leg in self.legs)
            self._navigator.report("portal", f"{cause} Going by {way} instead.", "warning")
        raise WaypostError(f"{_DETOURS} routes were tried, and each was blocked.", Code.BLOCKED)

    @property
    def _here(self) -> str:
        return self._submaps.maps.name or ""

    def _resolve(self) -> Destination:
        goal, building = self._goal, self._building
        if not isinstance(goal.to, str):
            return Destination(goal.map or self._here, goal.waypoint({}))
        searched = {goal.map: building.submap(goal.map)} if goal.map else building.maps
        found = [name for name, submap in searched.items() if goal.to in submap.places]
        if len(found) > 1 and self._here not in found:
            text = f"{goal.to!r} is on several maps ({', '.join(found[:20])}): give `map` too."
            raise WaypostError(text, Code.UNKNOWN_PLACE)
        names = [self._here] if self._here in found else found or list(searched)
        places = {place: at for name in names for place, at in searched[name].goals().items()}
        return Destination(names[0], goal.waypoint(places))

    def _distances_to_goal(self) -> Task[dict[int, float]]:
        """From each portal of its sub-map. A bad goal is found out here, before setting off."""
        (name, end), place = self._destination, self._goal.to
        tags = self._building.submap(name).tags
        if isinstance(place, str):
            return {tag.id: tag.to_places[place] for tag in tags if place in tag.to_places}
        costmap, clearances, other = (
            self._navigator.costmap,
            self._navigator.config.clearances,
            None,
        )
        if name != self._here:
            other = yield from self._submaps.repository.site_map(self._building, name)

        def measure() -> dict[int, float]:
            ground = (
                TravelDistances.of(other, clearances)
                if other
                else TravelDistances(costmap, clearances)
            )
            if objection := ground.objection(end):
                raise WaypostError(objection, Code.BAD_POSITION)
            return ground.metres(end, _doors(tags))

        return (yield from self._work(measure))

    def _route(self) -> Task[bool]:
        """Find the legs from here, and fetch their maps ahead of need. False if there are none."""
        navigator, building, here = self._navigator, self._building, self._here
        (end, goal), blocked = self._destination, set(self._blocked)
        pose = yield from await_pose(navigator, look_round=True)
        targets: dict[int | None, Pose | Waypoint] = {}
        targets.update(_doors(building.maps[here].tags).items())
        if here == end:
            navigator.check(goal)
            targets[None] = goal
        ground = TravelDistances(navigator.costmap, navigator.config.clearances)

        def search() -> list[PortalLeg] | None:
            metres = ground.metres(pose, targets)
            return shortest_route(building, here, metres, end, self._to_goal, blocked, self._entry)

        self._portals = (yield from self._work(search)) or []
        if not self._portals and here == end and not blocked:
            self._portals = [
                PortalLeg(here, None, 0.0)
            ]  # The planner finds a way, or says why not.
        self.legs = [
            Leg(name, Waypoint(*_doors((portal,))[portal.id]) if portal else goal, metres)
            for name, portal, metres in self._portals
        ]
        self._submaps.repository.prefetch(building, [leg.map for leg in self.legs[1:]])
        return bool(self.legs)

    def _follow(self, through: bool) -> Task[WaypostError | None]:
        """Returns why it could not go on, having marked that way as blocked."""
        navigator, goal = self._navigator, self._destination.goal
        for name, portal, _ in self._portals:
            try:
                yield from (self._cross(portal) if portal else drive(navigator, goal, through))
            except WaypostError as error:
                if (pose := navigator.pose()) is None:
                    raise
                near = pose.distance(portal.pose if portal else Pose(goal.x, goal.y)) < _NEAR
                if near and not portal:
                    raise
                entry = ANYWHERE if near else self._entry
                self._blocked.add(Crossing(name, entry, portal.id if portal else None))
                which = f"The portal to {portal.link} cannot be used. " if portal else ""
                return WaypostError(f"{which}{error}", error.code)
            self.legs = self.legs[1:]
        return None

    def _cross(self, portal: PortalTag) -> Task[None]:
        submaps, here, beyond = self._submaps, self._here, portal.link or ""
        sighted, spots = submaps.can_see, [spot.before(portal.pose) for spot in portal.spots]
        yield from drive_to_any(self._navigator, spots, face=sighted)
        if sighted:
            yield from self._sight(portal)
        frame = self._building.frame(beyond, here, portal.id) or Pose()
        yield from await_pose(self._navigator, look_round=False)
        yield from submaps.switch_to(
            self._building, beyond, lambda: submaps.carried(frame, FixKind.RESET)
        )
        self._entry = portal.id
        self._navigator.report("portal", f"Crossed from {here} to {beyond} at tag {portal.id}.")

    def _sight(self, portal: PortalTag) -> Task[None]:
        """Let the tag correct the pose that is about to be carried on to the next map."""
        observer, approach, clock = (
            self._submaps.observer,
            self._submaps.approach,
            self._navigator.now,
        )
        assert observer and approach
        since = clock()

        def seen() -> bool:
            return portal.id in observer.markers and observer.markers[portal.id].stamp >= since

        if not (yield from wait_until(seen, clock, _LOOK)) and not (
            yield from approach.look_round({portal.id}, set())
        ):
            observer.complain(f"Tag {portal.id} is not to be seen where map {self._here} has it.")
        yield from pause(clock, _TAKE_FIX)

    def _work(self, work: Callable[[], T]) -> Task[T]:
        job = self._navigator.workers.submit("maps", work)
        return result_of(job, self._navigator.now, MAP_WORK_TIME, "Routing")


def _doors(tags: tuple[PortalTag, ...]) -> dict[int, Pose]:
    """The best spot before each portal that has one."""
    return {tag.id: tag.spots[0].before(tag.pose) for tag in tags if tag.spots}
