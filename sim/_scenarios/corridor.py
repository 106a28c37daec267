"""Two robots want a one-lane corridor in opposite directions, and the lesser gives way."""

from ..._maps.grid import SiteMap
from .._checks import ScenarioReport
from .._fleet import EAST, SOUTH, RidingFleet
from .._floorplan import Floorplan
from .._site import Script, Site

_WEST_END, _NORTH_END = 3.8, 6.2
"""The x and the y (m) at which the corridor opens into the rooms."""


def one_lane() -> SiteMap:
    """Two rooms, joined by 11 m of corridor that is 0.9 m wide and has a corner."""
    plan = Floorplan(13, 10).box(4, 0, 13, 6).box(0, 4, 9, 10).box(0, 0, 0.8, 0.6)
    plan.box(3.9, 1.4, 11.5, 2.5).box(10.4, 1.4, 11.5, 6.1).box(12.4, 9, 13, 10)
    plan.clear(_WEST_END, 1.5, 11.4, 2.4).clear(10.5, 1.5, 11.4, _NORTH_END)
    return SiteMap("corridor", plan.grid)


def play(site: Site, delay: float | None = None) -> Script[ScenarioReport]:
    """``delay`` is how much later the one with right of way sets off; it may be negative."""
    fleet = RidingFleet(site, one_lane())
    lesser = fleet.add("lesser", 1.5, 2.2, EAST)
    more = fleet.add("more", 11.0, 8.5, SOUTH)
    yield from fleet.settle()

    delay = fleet.chance.uniform(-10, 20) if delay is None else delay
    trips = [("lesser", 10.0, 9.0), ("more", 1.5, 3.2)]
    early, late = trips if delay >= 0 else reversed(trips)
    site.say(f"{early[0]} sets off, and {late[0]} {abs(delay):.0f} s later from the other end.")
    began = site.time
    fleet.send(*early)
    yield from fleet.until(lambda: False, abs(delay))
    fleet.send(*late)
    yield from fleet.until(lambda: more.body.pose.x < _WEST_END or fleet.over(), 400)
    first = more.body.pose.x < _WEST_END and lesser.body.pose.y < _NORTH_END
    report = yield from fleet.arrive()
    # A robot sends an event of this kind when, and only when, it starts to give way.
    gave_way = [name for name in site.robots if fleet.events(name, "traffic")]
    who = " and ".join(gave_way) or "Nobody"
    report.require("gave_way", gave_way == ["lesser"], f"{who} gave way; only lesser should.")
    report.require("gave_way", first, "more was not the first through the corridor.")
    report.figures = {"gave_way": gave_way, "seconds": site.time - began}
    return report
