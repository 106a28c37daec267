"""Five robots in one building show portals, landmarks, overhead cameras and a hitchhike."""

import math
import random
from typing import Any

from ..._common.geometry import Mount, Pose
from ..._runtime.operator import Order
from ...daemon._features.igps.feature import Igps
from ...daemon._vision.landmark_codes import encode_fine
from ...daemon._vision.prints import qr_print
from ...drivers._readings import BaseStatus
from .._body import BodySpec
from .._camera import LOOKING_UP, CameraSpec, fit_camera
from .._campus import BUILDING, SERVER, push, start_hub
from .._ceiling import Ceiling
from .._checks import AT_GOAL_ROUGHLY, ScenarioReport, over
from .._fleet import CAMERA, EAST, WEST, RidingFleet
from .._institute import Institute
from .._nodes import SimRobot
from .._overhead import Overhead, calibrate, looking_down
from .._scenery import Scenery
from .._site import Script, Site
from .._world import Obstacle

_CODES = [(x, y) for x in (1.6, 3.6, 5.6, 7.6) for y in (8.3, 10.7)]
"""The x and y (m) of the landmark codes, in two rows on the library's ceiling."""
_CODE_SIZE = 0.21
"""The side (m) of a code, as in the `landmarks` scenario."""
_UPWARDS = CameraSpec(LOOKING_UP)
_UNITS = {"west": 11.6, "east": 15.4}
"""The x (m) of the workshop's overhead cameras, in the order in which the cart passes them."""
_SHORTEST_RIDE = 6.0
"""The robots' ``min_ride`` and the least (m) to be ridden. The default is too long for here."""
_SUB_MAPS = ["Office", "Kitchen", "Lab"]
"""The sub-maps that the robot ``courier`` must use, in order."""
_TIME_LIMIT = 240.0
"""Seconds after which a tour that has not ended fails, so that a stuck robot ends the run."""


def play(site: Site) -> Script[ScenarioReport]:
    layout, chance = Institute(), random.Random(site.seed)
    scenery = Scenery(site.build(layout.grid))
    layout.hang_tags(scenery)
    site.world.add_obstacle(Obstacle(chance.uniform(8, 8.6), 1.9, 0.15))
    start_hub(site)
    site.say("An operator pushes the building's six sub-maps to the hub.")
    yield from push(site, *layout.draft(), robots=["*"])

    _add_courier(site, scenery, chance)
    _add_surveyor(site, scenery)
    _add_cart(site, layout)
    fleet = RidingFleet(site, None, scenery)
    for name, x in (("tug", 1.4), ("rider", 4.6)):
        start = {"start": {"x": x, "y": 5.8, "yaw": EAST}}
        tables = {"portals": _portals_table("Corridor"), "localization": start}
        fleet.add(
            name, x, 5.8, EAST, camera=name == "rider", tables=tables, min_ride=_SHORTEST_RIDE
        )
    for robot in site.robots.values():
        _fit_battery(robot, chance.uniform(0.55, 0.98))

    site.say("Surveyor, without lidar, finds itself by codes on the ceiling; cart by two cameras.")
    placed = [robot for name, robot in site.robots.items() if name != "courier"]
    yield from site.until(lambda: all(robot.believed for robot in placed), 30)
    yield from site.sleep(3)
    return (yield from _SiteTour(fleet, layout).run())


def _portals_table(sub_map: str) -> dict[str, Any]:
    return {"building": BUILDING, "map": sub_map, "read_tags": False}


def _add_courier(site: Site, scenery: Scenery, chance: random.Random) -> None:
    start = Pose(chance.uniform(1.2, 1.6), chance.uniform(1.8, 2.3), WEST + chance.uniform(-1, 1))
    tables = {"portals": {"servers": [SERVER]}}
    fit_camera(site.add_robot("courier", start, None, tables, knows_start=False), scenery, CAMERA)


def _add_surveyor(site: Site, scenery: Scenery) -> None:
    for x, y in _CODES:
        mount = Mount(x, y, scenery.ceiling, pitch=math.pi / 2)
        scenery.hang([qr_print(encode_fine(mount, _CODE_SIZE).text, _CODE_SIZE)], mount)
    tables = {"portals": _portals_table("Library"), "landmarks": {"rate": 4}}
    start, spec = Pose(1.7, 8.3, EAST), BodySpec(lidar=None)
    fit_camera(site.add_robot("surveyor", start, None, tables, spec, False), scenery, _UPWARDS)


def _add_cart(site: Site, layout: Institute) -> None:
    ceiling = Ceiling(site)
    for number, (name, x) in enumerate(_UNITS.items()):
        camera = Overhead(looking_down(x, 9.5), seed=site.seed + number)
        ceiling.add_unit(name, camera, calibrate(camera, site.seed + number, "Workshop"))
    ceiling.add_robot("cart", Pose(10.8, 10.1, EAST), layout.site_map("Workshop"), ("red", "blue"))


def _fit_battery(robot: SimRobot, full: float) -> None:
    def read(now: float) -> BaseStatus:
        charge = max(full - robot.body.travelled / 2000, 0.05)
        return BaseStatus(now, robot.body.bumped, volts=13 + 3.6 * charge, charge=charge)

    robot.rig.sensors["bumper"].read = read


class _SiteTour:
    """Sends each robot to its places in turn. A robot whose goal an operator cancels or replaces
    gets no further goal, and the run fails."""

    def __init__(self, fleet: RidingFleet, layout: Institute) -> None:
        self._site, self._fleet, self._layout = fleet.site, fleet, layout
        self._remaining = {
            "courier": ["bench"],
            "surveyor": ["returns", "shelves"],
            "cart": ["lathe", "parts"],
            "tug": ["lift"],
            "rider": ["stairs"],
        }
        self._orders: dict[str, tuple[Order, str]] = {}
        self._taken_over: list[str] = []
        self._report = ScenarioReport()

    def run(self) -> Script[ScenarioReport]:
        site, fleet, report = self._site, self._fleet, self._report
        site.say("Everybody sets off. Courier has no map, and looks for a tag to read.")
        for name in self._remaining:
            self._send(name)
        courier, cart = site.robots["courier"].robot, site.robots["cart"].robot
        igps = cart.features[Igps]
        maps: list[str] = []
        units: list[str] = []
        codes, coupled = site.robots["surveyor"].fixes_taken(), False
        for _tick in fleet.until(lambda: not self._orders, _TIME_LIMIT):
            yield
            self._advance()
            if (here := courier.maps.name) and here not in maps:
                how = "crosses a portal to" if maps else "has read the tag, and fetched the map of"
                site.say(f"Courier {how} the {here}.")
                maps.append(here)
            if igps.unit and igps.unit not in units:
                if units:
                    site.say(f"Camera {units[-1]} hands cart over to camera {igps.unit}.")
                units.append(igps.unit)
            if fleet.rides and not coupled:
                site.say("Rider couples to tug, and switches its own localisation off.")
                coupled = True
        for name, (order, _) in self._orders.items():
            report.done(site.robots[name], order)
        report.require("portals", maps == _SUB_MAPS, f"courier used the sub-maps {maps}.")
        report.require("codes_used", codes, "surveyor took no fix from a code on its way.")
        report.require("cameras", units == list(_UNITS), f"cart was placed by the cameras {units}.")
        fleet.check_rides(report, {"rider behind tug": _SHORTEST_RIDE})
        report.figures = {
            "robots": len(site.robots),
            "sub_maps_crossed": maps,
            "cameras_used": units,
            "ridden_m": sum(ride.ridden for ride in fleet.rides),
            "taken_over": self._taken_over or None,
        }
        return report

    def _send(self, name: str) -> None:
        place = self._remaining[name].pop(0)
        order = self._site.operator.send(name, "goto", place=place, hitchhike=name == "rider")
        self._orders[name] = order, place

    def _advance(self) -> None:
        """Check each goal that has ended, and send a robot that has arrived to its next place."""
        for name, (order, place) in list(self._orders.items()):
            robot, goal = self._site.robots[name], self._layout.places[place][1]
            if not over(robot, order):
                continue
            del self._orders[name]
            if order.status == "cancelled":
                self._taken_over.append(name)
            if self._report.arrived(robot, order, goal, AT_GOAL_ROUGHLY) and self._remaining[name]:
                self._send(name)
