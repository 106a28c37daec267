"""A robot drives to another's route, rides 35.6 m, and gets off where their ways part."""

from .._checks import ScenarioReport
from .._fleet import EAST, LONG_RIDE, SOUTH, RidingFleet, passages
from .._site import Script, Site


def play(site: Site) -> Script[ScenarioReport]:
    fleet = RidingFleet(site, passages())
    fleet.add("driver", 1.2, 1.1, EAST)
    fleet.add("hiker", 4.0, fleet.chance.uniform(2.5, 5), SOUTH, camera=True)
    yield from fleet.settle()

    site.say("The hitchhiker starts and ends in side passages that the driver only passes.")
    fleet.send("driver", 13.0, 13.0)
    fleet.send("hiker", 16.0, 16.0, hitchhike=True)
    report = yield from fleet.arrive()
    fleet.check_rides(report, {"hiker behind driver": LONG_RIDE})
    return report
