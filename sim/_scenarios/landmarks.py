"""A robot tours 16 waypoints with and without ceiling codes, before and after a rearrangement.

The experiment is that of McCann et al.: eleven codes of 21 cm, hung by hand, and a Kinect that
looks up. The error is measured at each waypoint. The floor plan is our own.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean

from msgspec.structs import replace

from ..._common.geometry import Mount, Pose
from ..._maps.grid import OCCUPIED, Grid, SiteMap
from ...daemon._core.evidence import Fix
from ...daemon._vision.landmark_codes import encode_coarse, encode_fine
from ...daemon._vision.prints import qr_print
from .._body import BodySpec, LidarSpec
from .._camera import LOOKING_UP, CameraSpec, fit_camera
from .._checks import AT_GOAL_ROUGHLY, ScenarioReport, over
from .._floorplan import Floorplan
from .._nodes import SimRobot
from .._scenery import Lamp, Scenery
from .._site import Script, Site

CONDITIONS = ("unchanged_without", "unchanged_with", "rearranged_with", "rearranged_without")

_CODE_SIZE = 0.21
"""The side (m) of a code, as in the paper."""
_HALL, _OFFICE, _SOFFIT = 2.45, 2.68, 2.3
"""The heights (m) at which codes hang: on two ceilings, and on a soffit."""
_CODES = (
    *((x, 1.1, _HALL) for x in (7.6, 9.0, 10.4, 11.8, 13.2, 14.6)),
    *((x, y, _OFFICE) for x, y in ((5.4, 6.2), (3.8, 6.8), (2.2, 6.4), (2.2, 4.6))),
    (4.0, 4.2, _SOFFIT),
)
"""The x, y and z (m) of each code: six along the hall, and five in the office."""
_LAMPS = ((8.3, 1.5), (12.5, 0.7), (3.0, 5.6), (5.4, 4.6))
"""The x and y (m) of the ceiling lamps, which hang among the codes and cause glare."""
_WAYPOINTS = (
    *((6.0, 1.1), (6.0, 3.6), (5.4, 6.0), (3.8, 6.7), (2.2, 6.4), (2.2, 4.6), (4.0, 4.2)),
    *((5.9, 3.8), (6.0, 1.2), (7.6, 1.1), (10.4, 1.1), (13.2, 1.1), (14.6, 1.1), (11.8, 1.1)),
    *((9.0, 1.1), (7.4, 1.1)),
)
"""The tour (m): round the office, then to the end of the hall and back."""
_FURNITURE = (
    ((0.0, 3.2, 0.8, 7.4), (0.3, 0.0)),
    ((1.3, 7.7, 6.4, 8.4), (0.3, -0.25)),
    ((1.2, 2.3, 4.4, 3.1), (0.3, 0.0)),
    ((3.3, 5.1, 4.3, 5.7), (0.3, -0.15)),
    ((7.2, 4.2, 8.0, 7.2), (0.0, -0.4)),
    ((11.0, 1.8, 12.0, 2.2), (0.5, 0.0)),
)
"""Each piece as x0, y0, x1, y1, and the dx and dy by which the rearrangement moves it (m)."""
_MAX_ERROR = 0.05
"""The largest mean error (m) with codes: a cell of the map."""
_TIE = 0.005
"""Errors closer than this (m), a tenth of the map's cell, count as equal."""
_MIN_LEGS_WITH_FIX = len(_WAYPOINTS) // 2
"""Legs of a tour on which a code must give a fix. It is half, as some legs pass under no code."""
_LIDARS = {
    "wide": LidarSpec(),
    "narrow": LidarSpec(beams=120, field_of_view=1.0, max_range=4.0),
    "none": None,
}
"""The choices of ``lidar``. The narrow one sees about as much as a depth camera: 1 rad and 4 m."""


def _building(rearranged: bool) -> Grid:
    plan = Floorplan(16, 8.4).box(8, 2.2, 16, 8.4).wall(0, 2.25, 8, 2.25).door(6, 2.25, 1.1)
    plan.box(0, 0, 4.5, 2.2)
    for (x0, y0, x1, y1), shift in _FURNITURE:
        dx, dy = shift if rearranged else (0, 0)
        plan.box(x0 + dx, y0 + dy, x1 + dx, y1 + dy)
    return plan.grid


def _hang_codes(scenery: Scenery, chance: random.Random, coarse: bool) -> None:
    """Hang the codes as a person would, with errors of 1.5 cm and one degree."""
    for x, y, z in _CODES:
        mount = Mount(x, y, z, pitch=math.pi / 2, yaw=chance.randrange(4) * math.pi / 2)
        landmark = encode_coarse(mount) if coarse else encode_fine(mount, _CODE_SIZE)
        shifted = (chance.gauss(x, 0.015), chance.gauss(y, 0.015), z)
        turned = (chance.gauss(a, math.radians(1)) for a in (0, mount.pitch, mount.yaw))
        code = qr_print(landmark.text, _CODE_SIZE, level="H" if coarse else "M")
        scenery.hang([code], Mount(*shifted, *turned))


@dataclass
class _LandmarkTour:
    """One round of the waypoints and its results. It is ``aided`` if the codes are up."""

    aided: bool
    errors: list[float] = field(default_factory=list)
    """The position error (m) at each waypoint that the robot reported as reached."""
    reached: int = 0
    legs_with_fix: int = 0

    @property
    def mean(self) -> float | None:
        return fmean(self.errors) if self.errors else None

    def drive(
        self, site: Site, robot: SimRobot, fixes: list[Fix], report: ScenarioReport
    ) -> Script[None]:
        for x, y in _WAYPOINTS:
            taken, order = len(fixes), site.operator.send(robot.id, "goto", x=x, y=y)
            yield from site.until(partial(over, robot, order), 90)
            self.legs_with_fix += len(fixes) > taken
            # Without codes the robot may be well off its waypoint: that is what is measured.
            within = AT_GOAL_ROUGHLY if self.aided else math.inf
            estimate = robot.robot.localization.on_map.estimate
            self.reached += report.arrived(robot, order, Pose(x, y), within)
            if order.status == "done" and estimate:
                self.errors.append(estimate.pose.distance(robot.body.pose))


def play(
    site: Site,
    conditions: Sequence[str] = CONDITIONS,
    mode: str = "fuse",
    coarse: bool = False,
    depth: bool = True,
    lidar: str = "wide",
) -> Script[ScenarioReport]:
    chance, site_map = random.Random(site.seed), SiteMap("floor", _building(False))
    world = site.build(site_map.grid)
    scenery = Scenery(world, ceiling=_OFFICE)
    scenery.lamps += [Lamp(x, y, power=0.6) for x, y in _LAMPS]
    _hang_codes(scenery, chance, coarse)
    codes = list(scenery.tags)
    tables = {"landmarks": {"mode": mode}}
    spec = BodySpec(lidar=_LIDARS[lidar])
    robot = site.add_robot("robot", Pose(7.4, 1.1, math.pi), site_map, tables, spec)
    askew = replace(LOOKING_UP, pitch=chance.gauss(LOOKING_UP.pitch, math.radians(0.3)))
    fit_camera(robot, scenery, CameraSpec(askew, depth=depth, configured=LOOKING_UP))

    yield from site.until(lambda: robot.believed, 10)
    report, fixes = ScenarioReport(), robot.fixes_taken()
    tours: dict[str, _LandmarkTour] = {}
    for condition in conditions:
        building, _, with_codes = condition.partition("_")
        site.say(f"A tour of the {building} building, {with_codes} codes on the ceiling.")
        world.solid[:] = _building(building == "rearranged").cells == OCCUPIED
        tours[condition] = tour = _LandmarkTour(aided=with_codes == "with")
        scenery.tags = codes if tour.aided else []
        yield from tour.drive(site, robot, fixes, report)
    _judge(tours, report)
    return report


def _judge(tours: dict[str, _LandmarkTour], report: ScenarioReport) -> None:
    aided = {condition: tour for condition, tour in tours.items() if tour.aided}
    report.require("codes_used", aided, "No tour was driven with codes.")
    for condition, tour in aided.items():
        # A good lidar would meet the target with no code read at all.
        few = f"{condition}: Codes gave a fix on {tour.legs_with_fix} of {len(_WAYPOINTS)} legs."
        report.require("codes_used", tour.legs_with_fix >= _MIN_LEGS_WITH_FIX, few)
        unaided = tours.get(f"{condition}out")
        limit = min(_MAX_ERROR, unaided.mean + _TIE) if unaided and unaided.mean else _MAX_ERROR
        report.at_most("accuracy", f"{condition}: The mean error", tour.mean, limit, "m")
    judged = [error for tour in (aided or tours).values() for error in tour.errors]
    report.figures = {
        "mean_error_m": fmean(judged) if judged else None,
        "waypoints": len(_WAYPOINTS),
        "codes": len(_CODES),
        "waypoints_reached": {condition: tour.reached for condition, tour in tours.items()},
        "legs_with_fix": {condition: tour.legs_with_fix for condition, tour in tours.items()},
        **{f"{condition}_codes_m": tour.mean for condition, tour in tours.items()},
    }
