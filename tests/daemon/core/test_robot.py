import errno
import os

import pytest

from support.room import START, room
from waypost._common.geometry import Pose
from waypost.sim._scenarios import run_headless
from waypost.sim._site import Site
from waypost.sim._world import Obstacle

KEEPS = {"robot": {"state_dir": "state"}}


def events(site):
    return " ".join(event.text for event in site.operator.view("robot").events)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_demo(seed):
    figures = run_headless("navigate", seed)
    assert figures["success"], figures
    assert figures["mean_error_m"] < 0.05


def test_a_goal_is_finished_without_the_broker_and_reported_afterwards(site, robot):
    order = site.operator.send("robot", "goto", x=5, y=1)
    site.run(0.5)
    site.virtual.up = False
    site.run(25)
    assert robot.body.pose.distance(Pose(5, 1)) < 0.15
    site.virtual.up = True
    assert site.run(6, lambda: order.status == "done")


@pytest.mark.parametrize("carried_to", [None, Pose(5.5, 3, 2)])
def test_the_saved_pose_is_used_but_only_if_the_scan_agrees(site, carried_to):
    robot = site.add_robot("robot", START, room(), KEEPS, knows_start=False)
    site.play(site.command("robot", "set_pose", x=1, y=1))
    site.play(site.command("robot", "goto", x=2, y=1.5))
    site.run(4)
    robot.kill()
    stood = robot.body.pose
    robot.body.pose = carried_to or stood
    robot.start()
    assert Pose(robot.robot.persisted.saved.x, robot.robot.persisted.saved.y).distance(stood) < 0.1
    assert site.run(10 if carried_to else 2, lambda: robot.believed)
    assert robot.error[0] < 0.15


def test_state_saved_in_format_1_opens(site):
    (folder := site.folder / "state").mkdir()
    (folder / "pose.json").write_text('{"x":1,"y":1,"yaw":0,"map":"room","version":1}')
    (folder / "stop.json").write_text('{"reason":"Because.","version":1}')
    (folder / "commands.json").write_text('{"lasting":[["a","done",null]],"version":1}')
    robot = site.add_robot("robot", START, room(), KEEPS, knows_start=False)
    site.run(0.2)
    assert (robot.robot.persisted.saved.map, robot.robot.gate.latched) == ("room", "Because.")
    assert "unusable" not in events(site)


def test_damaged_state_is_reported_and_taken_for_a_stop(site):
    (site.folder / "state").mkdir()
    for name in ("pose", "stop", "commands"):
        (site.folder / f"state/{name}.json").write_bytes(b'{"x": \0\0\0')
    robot = site.add_robot("robot", START, room(), KEEPS)
    site.run(0.2)
    assert events(site).count("is unusable") == 3
    assert robot.robot.gate.latched


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_failing_disk_is_reported_once_and_driving_goes_on(site, robot, monkeypatch, code):
    def fail(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fail)
    assert site.play(site.command("robot", "goto", x=2, y=1)).status == "done"
    assert events(site).count(os.strerror(code).lower()) == 1


def test_a_standing_robot_writes_nothing(site, robot):
    site.run(5)
    written = {path: path.stat().st_ino for path in (site.folder / "state").iterdir()}
    site.run(70)
    assert written == {path: path.stat().st_ino for path in (site.folder / "state").iterdir()}
    assert written


def test_a_step_of_the_wall_clock_changes_nothing():
    def trail(steps):
        with Site() as site:
            site.build(room().grid)
            robot = site.add_robot("robot", START, room())
            site.run(0.5)
            order = site.operator.send("robot", "goto", life=5, x=4, y=2)
            for site.wall_offset in steps:
                site.run(5)
            return order.status, list(robot.trail)

    steady = trail([0, 0, 0, 0])
    assert steady[0] == "done"
    assert trail([86400, -86400, 0, 86400]) == steady


def test_what_was_put_before_an_idle_robot_just_now_stops_it(site, robot, wire):
    for wait in (0.0, 0.3, 0.6):
        site.run(2 + wait)
        box = site.world.add_obstacle(Obstacle(START.x + 0.33, START.y, 0.1))
        site.run(0.1)
        replies = wire.send({"id": f"t{wait}", "op": "teleop", "v": 0.3}, seconds=0.5)
        assert "obstacle is ahead" in replies[-1]["reason"]
        assert robot.body.pose == START
        site.world.obstacles.remove(box)
