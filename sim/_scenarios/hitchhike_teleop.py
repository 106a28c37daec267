"""One operator steers a robot round two sharp corners, and a second follows it for 28.8 m."""

import math

from ..._common.geometry import Pose
from .._checks import AT_GOAL, ScenarioReport, over
from .._fleet import EAST, SHORT_RIDE, RidingFleet, passages
from .._site import Script, Site

_WAYPOINTS = (Pose(25, 1.1), Pose(25, 13), Pose(20, 13))
"""The operator's route (m): the two corners of the passages, and the end."""
_MAX_FINAL_GAP = 1.0
"""The most (m) between the robots' centres once both stand."""


def play(site: Site) -> Script[ScenarioReport]:
    fleet = RidingFleet(site, passages())
    driver = fleet.add("driver", 13.0, 1.1, EAST)
    hiker = fleet.add("hiker", 11.6, 1.1, EAST, camera=True)
    yield from fleet.settle()

    site.say("The second robot is told to follow the first.")
    order = site.operator.send("hiker", "follow", driver="driver")

    def given_up() -> bool:
        return over(hiker, order) or not driver.alive or bool(driver.robot.gate.latched)

    yield from fleet.until(lambda: fleet.phase("driver") == "driving" or given_up(), 60)
    site.say("The operator steers only the first, turning on the spot at the corners.")
    ahead, deadline = list(_WAYPOINTS), site.time + 300
    while ahead and not given_up() and site.time < deadline:
        aim = driver.body.pose.to(ahead[0])
        if aim.distance(Pose()) <= AT_GOAL:
            del ahead[0]
            continue
        error = math.atan2(aim.y, aim.x)
        # The operator steers in proportion to the bearing, and drives only when facing the way.
        turn = max(min(2 * error, 1.0), -1.0)
        site.operator.send("driver", "teleop", v=0.5 * (abs(error) < 0.3), w=turn)
        yield from fleet.until(lambda: False, 0.1)
    yield from fleet.until(lambda: False, 2)

    report, gap = ScenarioReport(), hiker.body.pose.distance(driver.body.pose)
    report.require("following", not order.ended, f"hiker gave up: {order.reason}")
    report.require("arrived", not ahead, "driver was not steered to the end of its route.")
    report.at_most("following", "The gap at the end", gap, _MAX_FINAL_GAP, "m")
    site.operator.send("hiker", "cancel")
    parted = yield from fleet.until(lambda: over(hiker, order) and not fleet.phase("driver"), 30)
    report.require("parted", parted, "The ride went on after it was cancelled.")
    fleet.check_rides(report, {"hiker behind driver": SHORT_RIDE})
    return report
