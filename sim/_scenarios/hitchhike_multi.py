"""A robot rides 28.8 m with one driver, then 35.6 m with a second that waits for it."""

from .._checks import AT_GOAL, ScenarioReport
from .._fleet import EAST, LONG_RIDE, NORTH, SHORT_RIDE, RidingFleet, passages
from .._site import Script, Site

_LEAST_WAIT = 10.0
"""Seconds that the second driver must stand: longer than any driver does just to couple."""


def play(site: Site) -> Script[ScenarioReport]:
    fleet = RidingFleet(site, passages())
    fleet.add("first", 9.0, 1.1, EAST)
    second = fleet.add("second", 13.0, 9.0, NORTH)
    fleet.add("hiker", 12.0, 1.1, EAST, camera=True)
    yield from fleet.settle()

    site.say("Neither driver goes all the way, so the hitchhiker books both.")
    fleet.send("first", 16.0, 16.5)
    fleet.send("second", 19.5, 25.0)
    fleet.send("hiker", 17.2, 25.0, hitchhike=True)
    yield from fleet.until(lambda: fleet.phase("second") == "waiting" or fleet.over(), 200)
    arrived, spot = site.time, second.body.pose
    yield from fleet.until(
        lambda: fleet.phase("second") != "waiting" or second.body.pose.distance(spot) > AT_GOAL, 200
    )
    waited = site.time - arrived
    report = yield from fleet.arrive()
    fleet.check_rides(report, {"hiker behind first": SHORT_RIDE, "hiker behind second": LONG_RIDE})
    report.require("driver_waited", waited >= _LEAST_WAIT, f"second waited only {waited:.1f} s.")
    report.figures["second_driver_waited_s"] = waited
    return report
