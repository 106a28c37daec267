"""A robot with no map reads a tag, crosses eight sub-maps, and comes back with the hub off."""

import math
import random

from ..._common.geometry import Pose
from ...daemon._features.portals.feature import Portals
from .._camera import fit_camera
from .._campus import SERVER, campus, push, start_hub
from .._checks import ScenarioReport, over
from .._fleet import CAMERA
from .._scenery import Scenery
from .._site import Script, Site
from .._world import Obstacle

_SUB_MAPS = 8
"""The number of sub-maps on the way from the entrance to Office 7."""


def play(site: Site) -> Script[ScenarioReport]:
    layout, chance = campus(), random.Random(site.seed)
    world = site.build(layout.grid)
    world.add_obstacle(Obstacle(chance.uniform(10.8, 11.6), chance.uniform(0.8, 1.4), 0.15))
    layout.hang_tags(scenery := Scenery(world))
    hub = start_hub(site)
    site.say("An operator pushes the building to the hub.")
    yield from push(site, *layout.draft(), robots=["robot"])

    start = Pose(
        chance.uniform(16.2, 17), chance.uniform(0.7, 1.5), chance.uniform(-math.pi, math.pi)
    )
    tables = {"portals": {"servers": [SERVER], "cache_dir": "cache"}}
    robot = site.add_robot("robot", start, None, tables, knows_start=False)
    robot.frames = layout.frames
    fit_camera(robot, scenery, CAMERA)
    transfers = robot.robot.features[Portals].submaps.repository.transfers
    report, visited = ScenarioReport(), set()

    def trip(place: str) -> Script[bool]:
        order = site.operator.send("robot", "goto", place=place)
        for _ in site.until(lambda: over(robot, order), 600):
            yield
            if name := robot.robot.maps.name:
                visited.add(name)
        return report.arrived(robot, order, layout.places[place][1])

    site.say("The robot has no map. Sending it to Office 7.")
    there = yield from trip("Office 7")
    fetched = transfers.downloaded
    if there:
        site.say("Switching the hub off, and sending the robot back to the entrance.")
        hub.stop()
        yield from trip("entrance")
    again = transfers.downloaded - fetched
    report.require("maps_fetched", fetched, "The robot fetched no map from the hub.")
    report.require("maps_cached", not again, f"It fetched {again} bytes on the way back.")
    crossed = f"It used {len(visited)} sub-maps, not {_SUB_MAPS}."
    report.require("portals", len(visited) == _SUB_MAPS, crossed)
    report.figures = {
        "sub_maps": len(visited),
        "downloaded_bytes": fetched,
        "downloaded_on_return": again,
        "driven_m": robot.body.travelled,
    }
    return report
