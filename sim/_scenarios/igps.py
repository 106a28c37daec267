"""Overhead cameras guide two robots without lidar; one camera dies and another is added."""

import math
import random
from dataclasses import dataclass, field
from statistics import fmean

from ..._common.geometry import Pose
from ..._maps.grid import SiteMap
from ..._runtime.operator import Order
from ...daemon._features.igps.feature import Igps
from .._ceiling import Ceiling
from .._checks import ScenarioReport, over
from .._floorplan import Floorplan
from .._nodes import SimRobot
from .._overhead import PAINTS, Disc, Overhead, Shadow, looking_down
from .._site import Script, Site

_LENGTH, _WIDTH = 12.0, 3.2
"""The hall's size (m), which three cameras in a row cover."""
_WEST, _EAST = 1.0, 11.0
"""The x (m) of the two ends of the robots' trips, a metre from the walls."""
_START_UP = 1.0
"""Seconds that a new unit has to start. After that, robots in its view must get fixes."""
_LONGEST_GAP = 0.2
"""Seconds that a robot in view may wait for a fix: two frames, so that one may be missed."""
_MAX_ERROR, _MAX_DEGREES = 0.03, 3.0
"""The largest mean errors in view (m, degrees): about three and seven times the usual ones."""

_Trip = tuple[SimRobot, Order, Pose]


@dataclass
class _HandoverLog:
    """One robot's errors and longest wait for a fix while in view, and the units that it used."""

    robot: SimRobot
    errors: list[tuple[float, float]] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    gap: float = 0.0
    _since: float = math.inf

    def observe(self, ceiling: Ceiling) -> None:
        core = self.robot.robot
        igps = core.features[Igps]
        if igps.unit and igps.unit not in self.units[-1:]:
            self.units.append(igps.unit)
        if not ceiling.covers(self.robot.body, _START_UP):
            self._since = math.inf
            return
        self.gap = max(self.gap, core.ports.clock() - self._since)
        self._since = max(min(self._since, core.ports.clock()), igps.last_fix)
        if error := self.robot.error:
            self.errors.append(error)


def _camera(x: float, chance: random.Random) -> Overhead:
    """A camera hung a little askew, with its own white balance, over litter in the cards'
    colours."""

    def spot() -> tuple[float, float]:
        return x + chance.uniform(-1.4, 1.4), chance.uniform(0.2, _WIDTH - 0.2)

    return Overhead(
        looking_down(x, _WIDTH / 2, 3.0, chance.gauss(0, 0.02), chance.gauss(0, 0.02)),
        light=chance.uniform(0.7, 1.4),
        tint=(chance.uniform(0.95, 1.05), 1.0, chance.uniform(0.95, 1.05)),
        clutter=[Disc(*spot(), 0, chance.uniform(0.03, 0.2), paint) for paint in PAINTS.values()],
        shadows=[Shadow(*spot(), 0.6)],
        seed=chance.getrandbits(32),
    )


def play(site: Site) -> Script[ScenarioReport]:
    hall = SiteMap("hall", Floorplan(_LENGTH, _WIDTH).grid)
    site.build(hall.grid)
    ceiling, chance = Ceiling(site), random.Random(site.seed)
    for name, x in (("west", 2.2), ("middle", 6.0), ("east", 9.8)):
        ceiling.add_unit(name, _camera(x, chance))
    spare = _camera(6.1, chance)
    one = ceiling.add_robot("one", Pose(_WEST, 1.0), hall, ("red", "blue"))
    two = ceiling.add_robot("two", Pose(_EAST, 2.2, math.pi), hall, ("green", "red"))
    logs = [_HandoverLog(one), _HandoverLog(two)]

    def observing(script: Script[bool]) -> Script[None]:
        for _ in script:
            yield
            for log in logs:
                log.observe(ceiling)

    site.say("Two robots without lidar learn where they are from three cameras on the ceiling.")
    yield from site.until(lambda: one.believed and two.believed, 10)
    report = ScenarioReport()

    def send(*ends: float) -> list[_Trip]:
        return [
            (robot, site.operator.send(robot.id, "goto", x=x, y=y), Pose(x, y))
            for robot, x, y in zip((one, two), ends, (1.0, 2.2), strict=True)
        ]

    def arrive(trips: list[_Trip]) -> Script[None]:
        yield from observing(site.until(lambda: all(over(*trip[:2]) for trip in trips), 90))
        for trip in trips:
            report.arrived(*trip)

    yield from arrive(send(_EAST, _WEST))

    site.say("They turn back.")
    back = send(_WEST, _EAST)
    yield from observing(site.until(lambda: one.body.pose.x < 7.0 or over(*back[0][:2]), 60))
    site.say("The middle camera loses its power. The robots go on by odometry.")
    ceiling.units["middle"].kill()
    yield from observing(site.until(lambda: False, 3))
    site.say("A new camera is plugged in. Nobody is told of it.")
    ceiling.add_unit("spare", spare)
    added = site.time
    picked_up = site.until(lambda: all("spare" in log.units for log in logs), 10)
    yield from observing(picked_up)
    pickup = round(site.time - added, 2)
    yield from arrive(back)

    errors = [error for log in logs for error in log.errors]
    metres = fmean(error[0] for error in errors) if errors else None
    degrees = math.degrees(fmean(error[1] for error in errors)) if errors else None
    gap = round(max(log.gap for log in logs), 3)
    for log in logs:
        unused = ", ".join(name for name in ceiling.units if name not in log.units)
        report.require("cameras", not unused, f"{log.robot.id} was never placed by {unused}.")
    report.at_most("accuracy", "The mean error under cover", metres, _MAX_ERROR, "m")
    report.at_most(
        "accuracy", "The mean heading error under cover", degrees, _MAX_DEGREES, "degrees"
    )
    report.at_most("handover_gap", "The longest wait for a fix", gap, _LONGEST_GAP, "s")
    report.at_most("new_unit", "The time to take up the new camera", pickup, _START_UP, "s")
    report.figures = {
        "covered_error_m": metres,
        "covered_error_deg": degrees,
        "handover_gap_s": gap,
        "new_unit_pickup_s": pickup,
        "units": {log.robot.id: log.units for log in logs},
    }
    return report
