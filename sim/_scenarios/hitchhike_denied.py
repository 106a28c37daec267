"""A robot is refused a ride in four ways, learns so at once each time, and goes alone."""

from ..._protocol import topics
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

    codes: set[str | None] = set()
    topics.RIDE_ANSWER.subscribe(
        site.robots["hiker"].ports.bus,
        lambda said: codes.add(topics.RIDE_ANSWER.parse(said).code),
    )

    def ask(case: str, code: str | None = None) -> Script[None]:
        """The hitchhiker must tell of going alone, after a refusal with that code, or none."""
        yield from fleet.until(lambda: False, 0.5)
        events, began = site.operator.view("hiker").events, site.time
        told = len(events)
        codes.clear()
        fleet.send("hiker", 19.4, 13.0, hitchhike=True)
        heard = yield from fleet.until(lambda: any(e.kind == "ride" for e in events[told:]), 5)
        refused = code in codes if code else not codes
        known_in[case] = round(site.time - began, 2) if heard and refused else None

    yield from fleet.settle()
    site.say("Nobody is there.")
    yield from ask("nobody")
    site.say("A driver of profile 58 is asked by a hitchhiker of profile 90.")
    fleet.add("modest", 17.0, 1.1, EAST, profile=58)
    fleet.add("able", 9.0, 1.1, EAST, profile=95)
    yield from fleet.settle()
    fleet.send("modest", *_FAR_GOAL)
    yield from ask("profile", "profile")
    site.say("A better driver is on an urgent task.")
    fleet.send("able", *_FAR_GOAL, priority=18)
    yield from ask("priority", "urgent")
    site.say("Then it is going only a little of the way.")
    fleet.send("able", *_NEAR_GOAL)
    yield from ask("short_path", "short_path")
    report = yield from fleet.arrive()
    for case, seconds in known_in.items():
        what = f"The time to learn of the refusal {case!r}"
        report.at_most("refusals", what, seconds, _MAX_DELAY, "s")
    report.require("rides", not fleet.rides, "hiker was given a ride.")
    report.figures["refusal_known_s"] = known_in
    return report
