"""Three hitchhikers join one driver in turn and ride in line; the last has no lidar."""

from .._checks import ScenarioReport
from .._fleet import EAST, LONG_RIDE, SHORT_RIDE, RidingFleet, passages
from .._site import Script, Site

_RIDES = {
    "one behind driver": LONG_RIDE,
    "two behind one": SHORT_RIDE,
    "three behind two": SHORT_RIDE,
}
"""The rides that must take place, in order, and the least length (m) of each."""


def play(site: Site) -> Script[ScenarioReport]:
    fleet = RidingFleet(site, passages())
    fleet.add("driver", 3.5, 1.1, EAST)
    for name, x in (("one", 6.0), ("two", 8.0), ("three", 10.0)):
        fleet.add(name, x, 1.1, EAST, camera=True, lidar=name != "three")
    yield from fleet.settle()

    site.say("All three ask at the same moment. The driver gives out places as it reaches them.")
    fleet.send("driver", 13.5, 13.0)
    for name, x in (("three", 19.0), ("two", 17.0), ("one", 15.0)):
        fleet.send(name, x, 13.0, hitchhike=True)
    report = yield from fleet.arrive()
    fleet.check_rides(report, _RIDES)
    return report
