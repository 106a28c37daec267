"""Robots and units together, on virtual time and rendered pictures."""

import json
import math

import msgspec
import pytest

from support.late_fixes import TROUBLES, mean_error
from support.overhead import calibration, camera
from waypost._common.geometry import Pose
from waypost._maps.grid import SiteMap
from waypost.drivers._readings import Lens
from waypost.sim._ceiling import Ceiling
from waypost.sim._floorplan import Floorplan
from waypost.sim._overhead import PAINTS, Disc, Overhead, calibrate, looking_down
from waypost.sim._scenarios import run_headless
from waypost.sim._site import Site

HALL = SiteMap("hall", Floorplan(14, 3).grid)
COLORS = ("red", "blue")


@pytest.fixture
def ceiling():
    with Site() as site:
        site.build(HALL.grid)
        yield Ceiling(site)


def over(x, **options):
    return Overhead(looking_down(x, 1.5), **options)


def retained(site, topic):
    return json.loads(site.virtual.retained[topic])


def events(site):
    kinds = []

    def tap(_, message):
        if message.topic.startswith("robots/") and message.topic.endswith("/event"):
            kinds.append(json.loads(message.payload)["kind"])

    site.virtual.taps.append(tap)
    return kinds


def test_the_scenario_meets_its_targets():
    figures = run_headless("igps")
    assert figures["success"], figures
    assert figures["handover_gap_s"] <= 0.2
    assert figures["units"]["one"] == ["west", "middle", "east", "middle", "spare", "west"]


def test_a_robot_that_knows_nothing_asks_each_unit_in_turn(ceiling):
    site = ceiling.site
    for name, x in (("a", 2), ("b", 7), ("c", 12)):
        ceiling.add_unit(name, over(x))
    robot = ceiling.add_robot("r", Pose(12.5, 1, 2), HALL, COLORS)
    assert site.run(1.5, until=lambda: robot.believed)
    assert robot.error[0] < 0.03
    site.run(1.5)
    assert retained(site, "robots/r/state")["igps"] == {"unit": "c", "problem": None}
    assert [p for p in robot.link.router.shares if "positions" in p] == ["units/c/positions"]


def test_a_robot_carried_to_another_unit_is_found_there(ceiling):
    site = ceiling.site
    ceiling.add_unit("a", over(2))
    ceiling.add_unit("c", over(12))
    robot = ceiling.add_robot("r", Pose(2, 1.5), HALL, COLORS)
    site.run(2)
    for x in range(20, 115):
        robot.body.pose = Pose(x / 10, 1.5)
        site.step()
    site.run(3)
    assert robot.error[0] < 0.05


def test_overlapping_units_both_count(ceiling, monkeypatch):
    ceiling.add_unit("a", over(2))
    ceiling.add_unit("b", over(4), clock_offset=90_000)
    robot, fixes = ceiling.add_robot("r", Pose(3, 1.5), HALL, COLORS), []
    ceiling.site.run(2)
    monkeypatch.setattr(robot.robot.localization, "apply", lambda fix, _: fixes.append(fix))
    ceiling.site.run(1)
    assert sorted(fix.source for fix in fixes) == ["igps:a"] * 10 + ["igps:b"] * 10


def test_a_unit_on_another_map_is_ignored(ceiling):
    ceiling.add_unit("a", view := over(2), calibrate(view, frame="upstairs"))
    robot = ceiling.add_robot("r", Pose(2, 1.5), HALL, COLORS)
    assert not ceiling.site.run(2, until=lambda: robot.believed)


def test_a_unit_that_has_been_knocked_is_gated_and_reported(ceiling):
    knocked = msgspec.structs.replace(calibrate(view := over(3)), position=(3.45, 1.5, 3))
    ceiling.add_unit("good", over(2))
    robot, kinds = ceiling.add_robot("r", Pose(2, 1.5), HALL, COLORS), events(ceiling.site)
    ceiling.site.run(2)
    ceiling.add_unit("knocked", view, knocked)
    assert not ceiling.site.run(5, until=lambda: robot.error[0] > 0.03)
    assert "igps_disagrees" in kinds


def test_litter_in_the_robots_pattern_does_not_lure_it_away(ceiling):
    litter = [Disc(x, 1.5, 0.3, 0.06, PAINTS[c]) for x, c in ((12.08, "red"), (11.92, "blue"))]
    unit = ceiling.add_unit("far", over(12, clutter=litter))
    robot = ceiling.add_robot("r", Pose(2, 1.5), HALL, COLORS, knows_start=True)
    assert not ceiling.site.run(3, until=lambda: robot.error[0] > 0.1)
    assert unit.service._registry.keys() == {"r"}
    assert ceiling.site.play(ceiling.site.command("r", "goto", x=6, y=1.5)).status == "done"
    assert robot.error[0] < 0.5


def test_twins_are_told_and_the_one_that_stays_is_located_again(ceiling):
    site, kinds = ceiling.site, events(ceiling.site)
    ceiling.add_unit("a", over(2))
    one = ceiling.add_robot("one", Pose(1, 1.5), HALL, COLORS)
    two = ceiling.add_robot("two", Pose(9, 1.5, math.pi), HALL, COLORS[::-1])
    assert not site.run(2, until=lambda: one.believed or two.believed)
    assert kinds.count("igps_pattern") == 2
    assert "too like that of two" in retained(site, "robots/one/state")["igps"]["problem"]
    two.stop()
    assert "robots/two/pattern" not in site.virtual.retained
    assert site.run(2, until=lambda: one.believed)
    one.kill()
    site.run(0.5)
    assert retained(site, "units/a/registration")["robots"] == []


def test_a_unit_answers_anyone_with_a_position_or_null(ceiling):
    site, answers = ceiling.site, []
    unit = ceiling.add_unit("a", over(2))
    ceiling.add_robot("r", Pose(2.5, 1), HALL, COLORS)
    asker = site.virtual.connect("asker")
    asker.subscribe("units/a/answer/operators/me", lambda m: answers.append(json.loads(m.payload)))
    site.run(1)
    for question in (b'{"robot": "r", "id": "1"}', b"[[[", b'{"robot": "#"}', b'{"robot": "x"}'):
        asker.publish("operators/me/igps/ask/a", question)
    site.run(0.2)
    assert [answer["position"] is None for answer in answers] == [False, True]
    assert answers[0]["position"]["x"] == pytest.approx(2.5, abs=0.02)

    unit.service.on_frame = lambda _: None
    site.run(4)
    asker.publish("operators/me/igps/ask/a", b'{"robot": "r"}')
    site.run(0.2)
    assert answers[-1]["position"] is None
    assert "no pictures" in retained(site, "units/a/registration")["problem"]


def test_a_unit_explains_bad_patterns_and_pictures(ceiling):
    site = ceiling.site
    lens = Lens(320, 240, 210, 210, 160, 120)
    ceiling.add_unit("a", camera(), msgspec.structs.replace(calibration(), lens=lens))
    site.virtual.connect("x").publish("robots/x/pattern", b'{"pattern": {"front": "puce"}}')
    site.run(0.5)
    registration = retained(site, "units/a/registration")
    assert "puce" in registration["refused"]["x"]
    assert "are 640x480" in registration["problem"]


def test_late_fixes_from_a_clock_an_hour_off_are_better_than_none():
    without, *late = (mean_error(name, 0, laps=1) for name in TROUBLES if name != "prompt")
    assert max(late) < without
    assert late[0] < 0.04
