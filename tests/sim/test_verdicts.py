"""Every scenario is sabotaged, and must fail the check that the sabotage defeats."""

import json
import math
from dataclasses import replace

import pytest

from support.sabotage import (
    blind,
    kill,
    network,
    power_cut,
    reversed_encoders,
    shoved_on_arrival,
    together,
)
from waypost._common.geometry import Pose
from waypost.daemon._core.events import Events
from waypost.daemon._features.hitchhiking.leader_role import LeaderRole
from waypost.daemon._features.traffic.feature import Traffic
from waypost.daemon._features.updates.feature import Updater
from waypost.daemon._localization.scan_localizer import ScanLocalizer
from waypost.hub._roads.store import RoadStore
from waypost.sim._checks import ScenarioReport
from waypost.sim._fleet import EAST, RideRecord, RidingFleet, passages
from waypost.sim._scenarios import catalogue, ota, run_headless
from waypost.sim._site import Site

SHORT = {"roads": {"length": 120}, "landmarks": {"conditions": ["unchanged_with"]}}
NOT_STEERED = {"roads"}


@pytest.fixture
def spoil(monkeypatch):
    """Takes a function to call before every tick, or an object, a name and a stand-in."""

    def apply(sabotage):
        if isinstance(sabotage, tuple):
            monkeypatch.setattr(*sabotage)
        else:
            step = Site.step
            monkeypatch.setattr(Site, "step", lambda site: (sabotage(site), step(site)))

    return apply


def failed_checks(name, **options):
    figures = run_headless(name, **SHORT.get(name, {}) | options)
    assert figures["success"] is False
    assert figures["reason"] == next(iter(figures["failed_checks"].values()))[0]
    return figures["failed_checks"]


def no_roads(store, *where, near=RoadStore.near):
    return near(store, *where)[:0]


def bad_handover(localizer, fix, then=lambda _: None, apply=ScanLocalizer.apply):
    off = Pose(0, 0.15 * fix.source.startswith("ride"))
    apply(localizer, replace(fix, pose=fix.pose.compose(off)), then)


def wrong_port_for_a_map(key, kind, tables, change=ota.Change):
    return change(key, kind, {"mqtt": {"broker": "localhost:1884"}} if "map" in tables else tables)


def another_wrong_port(key, kind, tables, change=ota.Change):
    return change(key, kind, {"mqtt": {"broker": "localhost:1885"}} if "mqtt" in tables else tables)


def unseen_obstacles(site):
    """The lidar sees only what is on the map."""
    world = site.world
    mapped = vars(world).setdefault("mapped", type(world)(world.grid))
    world.cast = mapped.cast


# The scenario, what defeats its method, and all the checks that must then fail.
METHODS = {
    "a robot of the convoy is not heard": (
        "convoy", network("robots/three/ride/#", loss=1), {"rides", "arrived"},
    ),
    "nobody gives way": ("corridor", (Traffic, "_review", lambda _: None), {"gave_way"}),
    "the driver keeps its obstacles to itself": (
        "hitchhike", (LeaderRole, "_obstacles", lambda _: None), {"obstacle_handed_over"},
    ),
    "refusals are lost": (
        "hitchhike-denied", network("robots/+/ride/answer/#", loss=1), {"refusals"},
    ),
    "the second driver is not heard": (
        "hitchhike-multi", network("robots/second/ride/#", loss=1), {"rides", "driver_waited"},
    ),
    "the rider gets off with a wrong pose": (
        "hitchhike-partial", (ScanLocalizer, "apply", bad_handover), {"handover"},
    ),
    "the follower goes blind": (
        "hitchhike-teleop", blind("hiker", after=3), {"following", "arrived", "rides"},
    ),
    "fixes pause for half a second": (
        "igps", network("units/+/positions", during=(10, 10.5), loss=1), {"handover_gap"},
    ),
    "the new camera is dead": ("igps", kill("spare"), {"cameras", "new_unit"}),
    "no code is read": ("landmarks", blind("robot"), {"codes_used"}),
    "the lidar is dead": (
        "navigate", blind("robot", sensor="lidar"), {"localized", "arrived", "obstacle_met"},
    ),
    "nothing is in the way": (
        "navigate", lambda site: site.world.obstacles.clear(), {"obstacle_met"},
    ),
    "no start breaks": ("ota", (ota, "Change", wrong_port_for_a_map), {"crash_at_start"}),
    "another port is blamed": ("ota", (ota, "Change", another_wrong_port), {"wrong_port"}),
    "obstacles are not seen": ("navigate", unseen_obstacles, {"no_collision"}),
    "done is not there": ("navigate", shoved_on_arrival, {"arrived"}),
    "no update is taken": (
        "ota",
        (Updater, "_receive", lambda *_: None),
        {"good_update", "wrong_port", "crash_at_start", "update_kept"},
    ),
    "the hub is gone before the robot has a map": (
        "portals", kill("hub", lambda site: site.robots), {"arrived", "maps_fetched", "portals"},
    ),
    "no picture is answered": (
        "roads", network("robots/+/ask/roads-place", loss=1), {"pictures_used"},
    ),
    "the hub has no roads": (
        "roads", (RoadStore, "near", no_roads), {"roads_used", "pictures_used", "accuracy"},
    ),
    "no tag, code or second camera is seen": (
        "site",
        together(blind("courier", "surveyor", "rider"), kill("east")),
        {"arrived", "portals", "codes_used", "cameras", "rides"},
    ),
}  # fmt: skip


def test_every_scenario_has_a_sabotage_of_its_own_method():
    assert {scenario for scenario, _, _ in METHODS.values()} == set(catalogue())


@pytest.mark.parametrize("case", METHODS)
def test_a_scenario_fails_when_its_method_is_defeated(spoil, case):
    scenario, sabotage, checks = METHODS[case]
    spoil(sabotage)
    failed = failed_checks(scenario)
    assert set(failed) == checks, failed


@pytest.mark.parametrize("scenario", catalogue())
def test_a_scenario_fails_when_its_robots_die(spoil, scenario):
    spoil(power_cut)
    assert next(iter(failed_checks(scenario))) == "alive"


@pytest.mark.parametrize("scenario", sorted(catalogue().keys() - NOT_STEERED - {"site"}))
def test_a_scenario_fails_when_a_wheel_fault_stops_its_robots(spoil, scenario):
    spoil(reversed_encoders)
    failed = failed_checks(scenario)
    assert "against the command" in failed["not_stopped"][0]
    assert "arrived" in failed


def test_the_site_exits_with_1_and_names_the_five_robots_that_a_wheel_fault_stopped(spoil, waypost):
    spoil(reversed_encoders)
    result = waypost("demo", "site", "--headless", "--json")
    figures = json.loads(result.out)
    assert (result.code, figures["success"], figures["taken_over"]) == (1, False, None)
    stopped = {fault.split()[0] for fault in figures["failed_checks"]["not_stopped"]}
    assert stopped == {"courier", "surveyor", "cart", "tug", "rider"}


def test_a_site_whose_robots_an_operator_takes_over_has_shown_nothing(spoil):
    def cancel(site):
        for name, robot in site.robots.items():
            if robot.robot.commands.current and site.time > 5:
                site.operator.send(name, "cancel")

    spoil(cancel)
    figures = run_headless("site")
    assert len(figures["taken_over"]) == 5
    assert not figures["success"]
    assert "Cancelled" in figures["reason"]


def test_the_failed_checks_are_printed(spoil, waypost):
    spoil(power_cut)
    result = waypost("demo", "navigate", "--headless")
    assert result.code == 1
    assert result.out.splitlines()[-3:-1] == [
        "Failed check alive: robot died.",
        "Failed check arrived: robot: It died on the way.",
    ]


def test_a_stop_counts_though_it_was_released_and_the_goal_reached(spoil):
    def stop_briefly(site):
        gate = site.robots["robot"].robot.gate
        gate.latch("A test stopped it.") if site.time == 0 else gate.release()

    spoil(stop_briefly)
    assert failed_checks("navigate") == {"not_stopped": ["robot was stopped: A test stopped it."]}


def test_giving_way_is_seen_however_the_event_is_worded(spoil):
    def reworded(events, kind, _text, level="info", report=Events.__call__):
        report(events, kind, "Something has happened.", level)

    spoil((Events, "__call__", reworded))
    figures = run_headless("corridor")
    assert (figures["success"], figures["gave_way"]) == (True, ["lesser"])


def test_landmarks_needs_a_tour_with_codes():
    assert failed_checks("landmarks", conditions=[]) == {
        "codes_used": ["No tour was driven with codes."]
    }


def test_a_fleet_has_not_finished_with_no_goal_or_with_a_robot_dead_on_its_way():
    with Site() as site:
        fleet = RidingFleet(site, passages())
        robot = fleet.add("one", 3, 1.1, EAST)
        site.play(fleet.settle())
        assert site.play(fleet.finish())["reason"] == "No robot was sent anywhere."
        fleet.send("one", 10, 1.1)
        site.run(2)
        robot.kill()
        figures = site.play(fleet.finish())
        assert (figures["success"], figures["reason"]) == (False, "one: It died on the way.")


@pytest.mark.parametrize(
    ("fault", "checks"),
    [
        ({}, set()),
        ({"ridden": 9.9}, {"rides"}),
        ({"widest_gap": 3}, {"following"}),
        ({"trail": [Pose(9, 1.1)]}, {"following"}),
        ({"coupling": 9}, {"coupling"}),
        ({"decoupling": 3}, {"coupling"}),
        ({"handover_error": None}, {"handover"}),
    ],
)
def test_a_ride_is_held_to_each_of_its_targets(fault, checks):
    with Site() as site:
        fleet, report = RidingFleet(site, passages()), ScenarioReport()
        fleet.add("driver", 3, 1.1, EAST)
        site.step()
        good = RideRecord("hiker", "driver", 0, 1, 0, ridden=10, handover_error=0.01)
        fleet.rides.append(replace(good, **fault))
        fleet.check_rides(report, {"hiker behind driver": 10})
        assert set(report.failed) == checks


def test_a_report_without_checks_fails():
    assert not ScenarioReport().verdict()["success"]


@pytest.mark.parametrize(
    ("value", "passes"), [(0, True), (1, True), (1.01, False), (None, False), (math.nan, False)]
)
def test_a_figure_passes_only_if_it_was_measured_within_its_limit(value, passes):
    report = ScenarioReport()
    report.at_most("gap", "The gap", value, 1, "m")
    report.at_most("gap", "Another gap", 0, 1, "m")
    assert report.verdict()["success"] == passes
