"""A robot is refused a ride in four ways, learns so at once each time, and goes alone."""

from .._checks import ScenarioReport
from .._fleet import EAST, RidingFleet, passages
from .._site import Script, Site

_FAR_GOAL, _NEAR_GOAL = (15.0, 13.0), (24.0, 1.1)
"""Drivers' goals (m): one that shares enough of the hitchhiker's way for a ride, and one that does
not."""
_MAX_DELAY = 1.0
"""Seconds in which a refusal must be known. Ravankar et al. report 8 to 10."""


def play(site: Site) -> Script[ScenarioReport]:
    fleet = RidingFleet(site, passages())
    fleet.add("hiker", 13.0, 1.1, EAST, camera=True, profile=90)
    known_in: dict[str, float | None] = {}

    def ask(case: str, words: str) -> Script[None]:
        """A refusal carries no code, so only the ``words`` of the event tell the causes apart."""
        yield from fleet.until(lambda: False, 0.5)
        told, began = len(fleet.events("hiker")), site.time
        fleet.send("hiker", 19.4, 13.0, hitchhike=True)
        heard = yield from fleet.until(lambda: words in "".join(fleet.events("hiker")[told:]), 5)
        known_in[case] = round(site.time - began, 2) if heard else None

    yield from fleet.settle()
    site.say("Nobody is there.")
    yield from ask("nobody", "nobody is there")
    site.say("A driver of profile 58 is asked by a hitchhiker of profile 90.")
    fleet.add("modest", 17.0, 1.1, EAST, profile=58)
    fleet.add("able", 9.0, 1.1, EAST, profile=95)
    yield from fleet.settle()
    fleet.send("modest", *_FAR_GOAL)
    yield from ask("profile", "its profile is 58, below 90")
    site.say("A better driver is on an urgent task.")
    fleet.send("able", *_FAR_GOAL, priority=18)
    yield from ask("priority", "able declines, as one of the two tasks is urgent")
    site.say("Then it is going only a little of the way.")
    fleet.send("able", *_NEAR_GOAL)
    yield from ask("short_path", "m of the way are common")
    report = yield from fleet.arrive()
    for case, seconds in known_in.items():
        what = f"The time to learn of the refusal {case!r}"
        report.at_most("refusals", what, seconds, _MAX_DELAY, "s")
    report.require("rides", not fleet.rides, "hiker was given a ride.")
    report.figures["refusal_known_s"] = known_in
    return report
