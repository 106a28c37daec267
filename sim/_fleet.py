"""Robots that can ride behind one another, a building with long passages, and a record of rides."""

import math
import random
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from msgspec import structs

from .._common.geometry import Mount, Pose
from .._maps.grid import UNKNOWN, SiteMap
from .._runtime.operator import Order
from ..daemon._features.hitchhiking.tag import robot_prints
from ._body import BodySpec, LidarSpec
from ._camera import CameraSpec, fit_camera
from ._checks import AT_GOAL_ROUGHLY, ScenarioReport, over
from ._floorplan import Floorplan
from ._nodes import SimRobot
from ._scenery import Scenery, Tag
from ._site import Script, Site

EAST, NORTH, WEST, SOUTH = 0.0, math.pi / 2, math.pi, -math.pi / 2
"""Headings (rad) in the world's frame, whose x axis points east."""
CAMERA = CameraSpec(mount=Mount(x=0.1, z=0.3))
"""A rider's camera, which looks ahead at the height (m) of the tag on a robot's back."""
SHORT_RIDE, LONG_RIDE = 28.8, 35.6
"""The lengths (m) of the rides in Ravankar et al., which the scenarios must at least match."""

_HALF = 1.1
"""Half the width (m) of a passage, in which two robots can pass."""
_CENTRE_LINES = (
    (1.1, 1.1, 25, 1.1),
    (25, 1.1, 25, 13),
    (1.1, 13, 25, 13),
    (1.1, 13, 1.1, 25),
    (1.1, 25, 25, 25),
    (4, 1.1, 4, 7.5),
    (16, 13, 16, 18),
    (13, 8, 13, 13),
)
"""The passages as x0, y0, x1, y1 (m): five in a row, and then the three side passages."""
_MAX_COUPLING, _MAX_DECOUPLING = 8.0, 2.0
"""The longest (s) that each may take. Ravankar et al. report about 15 and 12."""
_HANDOVER_ERROR = 0.1
"""The largest error (m) of the pose that a rider gets off with: two cells of the map."""
_OFF_TRAIL = 0.2
"""How far (m) a rider may stray from the path of the robot ahead: about its own radius."""
_WIDEST_GAP = 2.5
"""The largest distance (m) to the robot ahead during a ride: that at which coupling starts."""


@cache
def passages() -> SiteMap:
    """95 m of passage 2.2 m wide, with four corners, three side passages and door recesses."""
    plan, chance = Floorplan(26.1, 26.1), random.Random(1)
    floors = [(x0 - _HALF, y0 - _HALF, x1 + _HALF, y1 + _HALF) for x0, y0, x1, y1 in _CENTRE_LINES]
    # A door recess is a 0.9 m slice of the passage, shifted to one side.
    for x0, y0, x1, y1 in list(floors):
        for at in np.arange(1.5, max(x1 - x0, y1 - y0) - 2, 2.6).tolist():
            start, side = at + chance.uniform(0, 1), chance.choice((-0.25, 0.25))
            if x1 - x0 > y1 - y0:
                floors.append((x0 + start, y0 + side, x0 + start + 0.9, y1 + side))
            else:
                floors.append((x0 + side, y0 + start, x1 + side, y0 + start + 0.9))
    plan.grid.cells[:] = UNKNOWN
    for x0, y0, x1, y1 in floors:
        plan.box(x0 - 0.1, y0 - 0.1, x1 + 0.1, y1 + 0.1)
    for floor in floors:
        plan.clear(*floor)
    return SiteMap("passages", plan.grid)


@dataclass
class RideRecord:
    """True figures of one ride, in metres and seconds."""

    rider: str
    ahead: str
    waiting: float
    coupling: float
    began_at: float
    """The rider's true odometer reading when the ride began."""
    ridden: float = 0.0
    decoupling: float = 0.0
    widest_gap: float = 0.0
    handover_error: float | None = None
    trail: list[Pose] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.rider} behind {self.ahead}"


class RidingFleet:
    """Adds robots that can hitchhike to a site, sends them to goals, and measures their rides."""

    def __init__(self, site: Site, site_map: SiteMap | None, scenery: Scenery | None = None):
        """Without ``scenery``, the world is built from the map."""
        self.site, self._map = site, site_map
        self.scenery = scenery or Scenery(site.build((site_map or passages()).grid))
        self.chance = random.Random(site.seed)
        self.tags: dict[str, Tag] = {}
        self.orders: dict[str, tuple[Order, Pose]] = {}
        self.rides: list[RideRecord] = []
        self._open: dict[str, RideRecord] = {}
        self._time_in_phase: dict[tuple[str, str], float] = defaultdict(float)

    def add(
        self,
        name: str,
        x: float,
        y: float,
        yaw: float,
        camera: bool = False,
        lidar: bool = True,
        tables: dict[str, Any] | None = None,
        **settings: Any,
    ) -> SimRobot:
        """Add a robot near this pose, varied by the seed. ``settings`` are its [hitchhiking]."""
        uniform = self.chance.uniform
        pose = Pose(x + uniform(-0.3, 0.3), y + uniform(-0.2, 0.2), yaw + uniform(-0.5, 0.5))
        defaults = {"profile": 58 if camera else 90, "cruise_speed": 0.5, "take_rides": camera}
        tables = {"robot": {"max_speed": 0.9}, "hitchhiking": defaults | settings} | (tables or {})
        spec = BodySpec(lidar=LidarSpec() if lidar else None)
        robot = self.site.add_robot(name, pose, self._map, tables, spec, self._map is not None)
        # A tag that is stuck on by hand is a little off centre and askew.
        back = Mount(-spec.radius, uniform(-0.005, 0.005), 0.3, yaw=math.pi + uniform(-0.02, 0.02))
        self.tags[name] = self.scenery.hang(robot_prints(name, 0.08), back, robot.body)
        if camera:
            fit_camera(robot, self.scenery, CAMERA)
        return robot

    def send(self, name: str, x: float, y: float, **fields: Any) -> Order:
        order = self.site.operator.send(name, "goto", x=x, y=y, **fields)
        self.orders[name] = order, Pose(x, y)
        return order

    def ride_of(self, name: str) -> dict[str, Any]:
        """The ``ride`` of the robot's state as it is now, without the network's delay."""
        node = self.site.robots[name]
        ride = node.robot.describe().ride
        return structs.asdict(ride) if ride and node.alive else {}

    def phase(self, name: str) -> str | None:
        return self.ride_of(name).get("phase")

    def events(self, name: str, kind: str | None = None) -> list[str]:
        """The texts of the robot's events that the operator has heard: all, or those of a kind."""
        return [
            each.text for each in self.site.operator.view(name).events if kind in (None, each.kind)
        ]

    def until(self, condition: Any, seconds: float) -> Script[bool]:
        """As ``Site.until``, and records rides meanwhile."""
        for _ in self.site.until(condition, seconds):
            yield
            self.observe()
        return bool(condition())

    def settle(self) -> Script[None]:
        """Wait until every robot knows where it is, and has heard of the others."""
        robots = self.site.robots.values()
        yield from self.site.sleep(0.5)
        yield from self.site.until(lambda: all(r.believed for r in robots if r.alive), 30)

    def over(self) -> bool:
        """Whether no goal is left to wait for."""
        return all(over(self.site.robots[name], order) for name, (order, _) in self.orders.items())

    def arrive(self, seconds: float = 400) -> Script[ScenarioReport]:
        """Wait for the goals, and check that every robot that was sent to one is there."""
        yield from self.until(self.over, seconds)
        report = ScenarioReport()
        report.require("arrived", self.orders, "No robot was sent anywhere.")
        for name, (order, goal) in self.orders.items():
            report.arrived(self.site.robots[name], order, goal, AT_GOAL_ROUGHLY)
        return report

    def finish(self, seconds: float = 400) -> Script[dict[str, Any]]:
        """The rides' figures, and the verdict of ``arrive``."""
        report = yield from self.arrive(seconds)
        return self.figures() | report.verdict()

    def figures(self) -> dict[str, Any]:
        rides = self.rides
        errors = [ride.handover_error for ride in rides if ride.handover_error is not None]
        return {
            "rides": [ride.name for ride in rides],
            "ridden_m": [round(ride.ridden, 1) for ride in rides],
            "waiting_s": [round(ride.waiting, 1) for ride in rides],
            "coupling_s": max((ride.coupling for ride in rides), default=None),
            "decoupling_s": max((ride.decoupling for ride in rides), default=None),
            "handover_error_m": max(errors, default=None),
            "off_trail_m": max(map(self._off_trail, rides), default=None),
        }

    def check_rides(self, report: ScenarioReport, planned: dict[str, float]) -> None:
        """Add the rides' figures, and check that there were just the ``planned`` ones, in order. It
        maps each ride's name to its least length (m)."""
        report.figures |= self.figures()
        names = [ride.name for ride in self.rides]
        had, wanted = (", ".join(each) or "none" for each in (names, planned))
        report.require("rides", names == list(planned), f"Rides: {had}. Planned: {wanted}.")
        for ride in self.rides:
            least = planned.get(ride.name, 0.0)
            short = f"{ride.name} rode {ride.ridden:.1f} m of {least:g} m."
            report.require("rides", ride.ridden >= least, short)
            for check, what, value, limit, unit in (
                ("following", "The widest gap", ride.widest_gap, _WIDEST_GAP, "m"),
                ("following", "The way off the trail", self._off_trail(ride), _OFF_TRAIL, "m"),
                ("coupling", "The time to couple", ride.coupling, _MAX_COUPLING, "s"),
                ("coupling", "The time to decouple", ride.decoupling, _MAX_DECOUPLING, "s"),
                ("handover", "The pose error after it", ride.handover_error, _HANDOVER_ERROR, "m"),
            ):
                report.at_most(check, f"{ride.name}: {what}", value, limit, unit)

    def observe(self) -> None:
        """Bring the records of rides up to date. Call it after every step."""
        for name, node in self.site.robots.items():
            doing = self.ride_of(name)
            phase, ride = doing.get("phase", ""), self._open.get(name)
            if phase == "aligning":  # The driver's time to align counts as its rider's coupling.
                name, phase = doing["behind"], "coupling"
            if phase in ("waiting", "coupling"):
                self._time_in_phase[name, phase] += self.site.tick
            if ride is None and doing.get("ahead"):
                waiting = self._time_in_phase.pop((name, "waiting"), 0.0)
                coupling = self._time_in_phase.pop((name, "coupling"), 0.0)
                ride = RideRecord(name, doing["ahead"], waiting, coupling, node.body.travelled)
                self._open[name] = ride
                self.rides.append(ride)
            elif ride and node.alive:
                self._update(ride, node, phase)

    def _update(self, ride: RideRecord, node: SimRobot, phase: str) -> None:
        ride.ridden, pose = node.body.travelled - ride.began_at, node.body.pose
        # The first 2 m are not judged, as the rider is still pulling into the lane.
        if ride.ridden > 2 and (not ride.trail or pose.distance(ride.trail[-1]) > 0.1):
            ride.trail.append(pose)
            gap = pose.distance(self.site.robots[ride.ahead].body.pose)
            ride.widest_gap = max(ride.widest_gap, gap)
        if phase in ("decoupling", ""):
            ride.decoupling += self.site.tick
        if not node.robot.localization.overridden:
            ride.handover_error = node.error[0] if node.error else math.inf
            del self._open[ride.rider]

    def _off_trail(self, ride: RideRecord) -> float:
        """The furthest that the hitchhiker strayed from the true path of the robot ahead."""
        line = np.array([pose[:2] for pose, _ in self.site.robots[ride.ahead].trail])
        starts, steps = line[:-1], np.diff(line, axis=0)
        if not len(steps):
            return max((pose.distance(Pose(*line[0])) for pose in ride.trail), default=0.0)
        worst = 0.0
        for x, y, _ in ride.trail:
            offsets = (x, y) - starts
            shares = ((offsets * steps).sum(axis=1) / (steps * steps).sum(axis=1)).clip(0, 1)
            worst = max(worst, float(np.hypot(*(offsets - shares[:, None] * steps).T).min()))
        return worst
