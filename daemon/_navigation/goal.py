"""Where the robot is to go, and the routes that take it there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

from ..._common.errors import Code, WaypostError
from ..._common.geometry import wrap
from ..._common.tasks import Task
from ..._maps.grid import Waypoint
from ..._protocol.commands import USUAL_PRIORITY
from .navigate import drive
from .navigator import Navigator

_NAMES_SHOWN = 20
"""Places that an error lists, so that it stays a sentence."""


@dataclass(frozen=True, eq=False)
class Goal:
    """A position or the name of a place; on the map in use, unless ``map`` names another."""

    to: tuple[float, float] | str
    yaw: float | None = None
    map: str | None = None
    priority: int = USUAL_PRIORITY
    hitchhike: bool = False

    def waypoint(self, places: Mapping[str, Waypoint]) -> Waypoint:
        if isinstance(self.to, str) and self.to not in places:
            known = ", ".join(sorted(places)[:_NAMES_SHOWN]) or "none"
            text = f"There is no place called {self.to!r}. Known: {known}."
            raise WaypostError(text, Code.UNKNOWN_PLACE)
        found = places[self.to] if isinstance(self.to, str) else Waypoint(*self.to)
        return found if self.yaw is None else found._replace(yaw=wrap(self.yaw))


class Leg(NamedTuple):
    """The part of a route that lies on one map."""

    map: str
    end: Waypoint
    metres: float = 0.0


class Route(Protocol):
    """The way to one goal."""

    @property
    def legs(self) -> Sequence[Leg]:
        """Those still to be driven, while it is driven across a building's sub-maps."""

    def plan(self) -> Task[list[Leg]]:
        """Work out the legs from where the robot is, without driving them."""

    def drive(self, through: bool) -> Task[None]:
        """``through`` is for the last ``drive``."""


Router: TypeAlias = Callable[[Goal], Route]
"""It raises for a goal that can be seen at once to be bad."""
Transport: TypeAlias = Callable[[Goal, Route], Task[None]]
"""Covers what it can of a route in some other way. The route is then driven from there."""


class DirectRoute:
    """To a goal on the map in use. The class is the ``Router`` of a robot with only that map."""

    legs: Sequence[Leg] = ()

    def __init__(self, navigator: Navigator, goal: Goal) -> None:
        site_map, self._navigator = navigator.costmap.site_map, navigator
        if goal.map not in (None, site_map.name):
            text = f"The robot is on map {site_map.name!r}, not {goal.map!r}."
            raise WaypostError(text, Code.UNKNOWN_MAP)
        self._leg = Leg(site_map.name, goal.waypoint(site_map.places))
        navigator.check(self._leg.end)

    def plan(self) -> Task[list[Leg]]:
        yield from ()
        return [self._leg]

    def drive(self, through: bool) -> Task[None]:
        return drive(self._navigator, self._leg.end, through)
