"""The stable word beside the sentence of each reply."""

import json
import re

import pytest

from support.data import ROOT
from support.room import START, Wire, room
from waypost._common.errors import Code
from waypost.sim._floorplan import Floorplan

GO = {"id": "go", "op": "goto", "x": 5.0, "y": 1.0}


def codes(wire, name="go"):
    return [(reply["status"], reply["code"]) for reply in wire.replies if reply["id"] == name]


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (GO | {"x": "far"}, "invalid"),
        (GO | {"op": "fly"}, "unknown_op"),
        (GO | {"expires": {"boot": "another", "time": 0}}, "expired"),
        (GO | {"x": 50.0}, "bad_position"),
        (GO | {"map": "attic"}, "unknown_map"),
        ({"id": "go", "op": "goto", "place": "attic"}, "unknown_place"),
        (GO | {"op": "set_pose", "y": -9.0}, "bad_position"),
        (GO | {"op": "set_pose", "map": "attic"}, "unknown_map"),
    ],
)
def test_a_refusal_has_its_code(wire, command, code):
    wire.send(command)
    assert codes(wire) == [("rejected", code)]


@pytest.mark.parametrize(
    ("then", "ending"),
    [
        ({"op": "ping"}, ("done", None)),
        ({"op": "cancel"}, ("cancelled", "cancelled")),
        ({"op": "estop"}, ("cancelled", "stopped")),
        (GO | {"id": "next"}, ("cancelled", "replaced")),
    ],
)
def test_an_ending_has_its_code_also_when_repeated_after_a_restart(site, robot, wire, then, ending):
    wire.send(GO)
    wire.send(then, seconds=15)
    robot.stop()
    robot.start()
    wire.send(GO, seconds=1)
    assert codes(wire) == [("accepted", "accepted"), ending, ending]


def test_an_expired_release_is_not_answered_as_if_another_would_do(wire):
    wire.send({"op": "estop"})
    (reply,) = wire.send({"op": "release", "expires": {"boot": "another", "time": 0}})
    assert reply["code"] == "expired"


def test_a_stopped_robot_and_a_stale_release_and_a_retained_goal(wire):
    wire.send({"op": "estop"})
    wire.send(GO)
    wire.send({"id": "r", "op": "release", "stop_id": "old"})
    wire.send(GO | {"id": "kept"}, retain=True)
    assert codes(wire) + codes(wire, "r") + codes(wire, "kept") == [
        ("rejected", code) for code in ("stopped", "stale_release", "retained")
    ]


@pytest.mark.parametrize(("end", "code"), [("stop", "shutting_down"), ("kill", "restarted")])
def test_a_goal_that_the_daemons_end_cuts_short(site, robot, wire, end, code):
    wire.send(GO, seconds=1)
    getattr(robot, end)()
    robot.start()
    site.run(1)
    assert codes(wire)[1:] == [("failed", code)]


@pytest.mark.parametrize("code", ["no_map", "no_route", "blocked", "stuck", "lost"])
def test_a_drive_that_cannot_be_done(site, code):
    site_map = None if code == "no_map" else room()
    if code == "no_route":
        site_map.grid.cells[:] = Floorplan(7, 4).wall(4, 0, 4, 4).grid.cells
    if code == "blocked":
        site.world.set_solid(2, 0, 2.1, 4, True)
    hasty = {"navigation": {"patience": 10, "recoveries": 1, "localization_timeout": 1}}
    robot = site.add_robot("robot", START, site_map, hasty, knows_start=code != "lost")
    if code == "stuck":
        robot.rig.drive = lambda _: None
    robot.rig.sensors["lidar"].working = code != "lost"
    site.run(1)
    assert site.play(site.command("robot", "goto", x=5.0, y=1.0)).code == code


def test_the_replies_that_the_first_release_stored_are_still_known(site):
    (site.folder / "state").mkdir()
    lasting = [["a", "done", None], ["b", "failed", "The way is blocked."], ["c", "accepted", None]]
    stored = {"lasting": lasting, "passing": [["d", "rejected", "No."]], "version": 1}
    (site.folder / "state/commands.json").write_text(json.dumps(stored))
    robot = site.add_robot("robot", START, room(), {"robot": {"state_dir": "state"}})
    site.run(1)
    wire = Wire(site)
    replies = [wire.send(GO | {"id": name})[0] for name in "abcd"]
    assert [(each["status"], each["code"]) for each in replies] == [
        ("done", None),
        ("failed", "unrecorded"),
        ("failed", "restarted"),
        ("rejected", "unrecorded"),
    ]
    assert (replies[1]["reason"], robot.body.travelled) == ("The way is blocked.", 0)


def test_the_manual_lists_every_code_and_no_other():
    section = (ROOT / "docs/commands.md").read_text().partition("### Codes")[2].partition("###")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)[1:]
    assert sorted(re.findall(r"`(\w+)`", "".join(cells))) == sorted(Code)
