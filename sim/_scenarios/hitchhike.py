"""A robot waits for another that is going its way, and rides 28.8 m behind it round two corners."""

from .._checks import ScenarioReport
from .._fleet import EAST, SHORT_RIDE, RidingFleet, passages
from .._site import Script, Site
from .._world import Obstacle


def play(site: Site, lidar: bool = True) -> Script[ScenarioReport]:
    fleet = RidingFleet(site, passages())
    box = site.world.add_obstacle(Obstacle(fleet.chance.uniform(16, 19), 0.9, 0.15))
    fleet.add("driver", 1.5, 1.1, EAST)
    hiker = fleet.add("hiker", 9.8, 1.1, EAST, camera=True, lidar=lidar)
    yield from fleet.settle()

    site.say("Both are sent to the far passage. The one in front may hitchhike.")
    fleet.send("driver", 16.0, 13.0)
    fleet.send("hiker", 19.4, 13.0, hitchhike=True)

    def got_off() -> bool:
        return any(ride.handover_error is not None for ride in fleet.rides)

    yield from fleet.until(lambda: got_off() or fleet.over(), 300)
    known = hiker.robot.navigator.obstacles()
    told = got_off() and any(abs(x - box.x) < 0.3 and abs(y - box.y) < 0.3 for x, y in known)
    report = yield from fleet.arrive()
    fleet.check_rides(report, {"hiker behind driver": SHORT_RIDE})
    report.require("obstacle_handed_over", told, "hiker got off without knowing of the box.")
    report.figures["obstacle_handed_over"] = told
    return report
