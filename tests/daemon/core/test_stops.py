"""A stop always stops, and stays until the release that is meant for it."""

import errno
import os

import pytest

from support import stop_trials
from support.room import START, room
from waypost._common.geometry import STILL, Pose
from waypost._common.ports import Delivery
from waypost._runtime.operator import Operator
from waypost.daemon._safety.stops import Stops
from waypost.sim._network import Faults

GO = {"op": "goto", "x": 5.0, "y": 1.0}
RELEASE = {"op": "release"}


def set_off(robot, wire):
    wire.send(GO, seconds=1)
    assert robot.robot.velocity.v > 0


def reconnect(site, robot, meanwhile=lambda: None):
    robot.link.up = False
    site.run(0.2)
    meanwhile()
    robot.link.up = True
    site.run(0.3)


def restart(site, robot):
    robot.kill()
    robot.start()
    site.run(0.3)


def state(site, name="robot"):
    return site.operator.view(name).state


@pytest.fixture
def break_disk(monkeypatch):
    def fail(_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    return lambda: monkeypatch.setattr(os, "fsync", fail)


@pytest.mark.parametrize("op", ["estop", "cancel"])
@pytest.mark.parametrize("retain", [False, True])
@pytest.mark.parametrize(
    "rest", [{"id": "stop"}, {"id": "stop", "expires": {"boot": "old", "time": 0}, "by": "me"}]
)
def test_the_same_stop_stops_every_time(robot, wire, op, retain, rest):
    for _ in range(3):
        set_off(robot, wire)
        wire.send({"op": op} | rest, retain)
        assert robot.robot.velocity == STILL
        assert bool(robot.robot.gate.latched) == (op == "estop")
        wire.send(RELEASE)
    assert wire.statuses("stop") == ["accepted", "done"] * 3


@pytest.mark.parametrize("op", ["estop", "cancel"])
@pytest.mark.parametrize("earlier", [{"op": "ping"}, GO, RELEASE, {"op": "fly"}])
def test_a_stop_acts_under_the_id_of_any_earlier_command(robot, wire, op, earlier):
    wire.send(earlier | {"id": "used"})
    set_off(robot, wire)
    wire.send({"id": "used", "op": op})
    assert robot.robot.velocity == STILL


def test_a_replayed_estop_stops_again_and_says_how_to_clear_it(site, robot, wire):
    wire.send({"id": "stop", "op": "estop"}, retain=True)
    wire.send(RELEASE)
    set_off(robot, wire)
    reconnect(site, robot)
    assert robot.robot.velocity == STILL
    assert "mosquitto_pub -r -n -t waypost/v1/robots/robot/cmd" in state(site)["reason"]
    wire.send(b"", retain=True)
    wire.send(RELEASE)
    reconnect(site, robot)
    assert state(site)["mode"] == "idle"


def test_a_replayed_cancel_ends_an_older_goal_but_not_a_newer_one(site, robot, wire):
    set_off(robot, wire)
    reconnect(site, robot, lambda: wire.send({"id": "c", "op": "cancel"}, retain=True))
    assert robot.robot.velocity == STILL
    set_off(robot, wire)
    reconnect(site, robot)
    assert robot.robot.velocity.v > 0
    reconnect(site, robot, lambda: wire.send({"id": "c", "op": "cancel"}, retain=True))
    assert robot.robot.velocity == STILL


def test_nor_does_a_replayed_cancel_that_the_robot_may_not_clear(site, robot, wire, monkeypatch):
    route = site.virtual.route
    monkeypatch.setattr(site.virtual, "route", lambda *sent: sent[2] and route(*sent))
    wire.send({"id": "c", "op": "cancel"}, retain=True)
    for _ in range(2):
        set_off(robot, wire)
        reconnect(site, robot)
        assert robot.robot.velocity.v > 0
        assert "older than the goal" in wire.replies[-1]["reason"]
        restart(site, robot)


def test_a_cancel_whose_reply_was_lost_is_not_repeated_over_a_later_goal(site, robot):
    site.virtual.faults = Faults(loss=1, topics="robots/+/reply")
    site.operator.send("robot", "cancel")
    site.run(0.2)
    site.virtual.faults = Faults()
    assert site.play(site.command("robot", "goto", x=2.5, y=1)).status == "done"


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("stopped_before", [False, True])
def test_a_late_release_does_not_lift_a_newer_stop(site, robot, wire, stopped_before, restarts):
    if stopped_before:
        wire.send({"id": "stop", "op": "estop"})
    site.virtual.faults = Faults(loss=1, topics="robots/+/cmd")
    late = site.operator.send("robot", "release")
    site.operator.close()
    site.virtual.faults = Faults()
    wire.send({"id": "stop", "op": "estop"})
    if restarts:
        restart(site, robot)
    wire.send(late.payload)
    assert wire.statuses(late.id) == ["rejected"]
    assert robot.robot.gate.latched
    assert site.play(site.command("robot", "release")).status == "done"
    assert not robot.robot.gate.latched


def test_an_old_state_at_the_broker_does_not_keep_a_robot_stopped_for_ever(site, robot, wire):
    old = site.virtual.retained["robots/robot/state"]
    wire.send({"op": "estop"})
    wire.send(old, retain=True, topic="state")
    tries = [site.play(site.command("robot", "release")).status for _ in range(2)]
    assert tries == ["rejected", "done"]


@pytest.mark.parametrize("stopped_meanwhile", [False, True])
def test_a_release_whose_link_was_slow_to_open_lifts_only_an_older_stop(
    site, robot, wire, stopped_meanwhile
):
    wire.send({"op": "estop"})
    late = site.add_service("late", Operator)
    late.link.up, decided = False, late.ports.clock()
    wire.send({"op": "estop" if stopped_meanwhile else "ping"}, seconds=5)
    late.link.up = True
    site.run(1.5)
    late.service.send("robot", "release", stop_id=late.service.stop_before("robot", decided))
    site.run(0.3)
    assert bool(robot.robot.gate.latched) == stopped_meanwhile


def test_a_stop_of_all_holds_for_those_that_connect_later_until_it_is_lifted(site, robot, wire):
    set_off(robot, wire)
    reconnect(site, robot, site.operator.site_stops.stop)
    late = site.add_robot("late", Pose(3, 2), room())
    site.run(0.3)
    assert robot.robot.velocity == STILL
    assert "all robots" in robot.robot.gate.latched == late.robot.gate.latched
    site.operator.site_stops.lift(site.operator._ports.clock())
    later = site.add_robot("later", Pose(5, 3), room())
    site.run(0.3)
    assert (bool(late.robot.gate.latched), later.robot.gate.latched) == (True, None)


def test_one_robot_released_from_a_stop_of_all_stays_so_until_the_next(site, robot, wire):
    for _ in range(2):
        reconnect(site, robot, site.operator.site_stops.stop)
        assert robot.robot.gate.latched
        wire.send(RELEASE)
        reconnect(site, robot)
        restart(site, robot)
        assert not robot.robot.gate.latched
    assert len([topic for topic in site.virtual.retained if topic.startswith("stops/")]) == 1


@pytest.mark.parametrize("text", [b"ON", b'{"id": "stop", "op": "estop"}'])
def test_a_dashboards_stop_of_all_works_under_a_constant_name(site, robot, wire, text):
    for _ in range(2):
        reconnect(site, robot, lambda: wire.link.publish("stops/button", text, Delivery.STORED))
        assert "waypost/v1/stops/button" in robot.robot.gate.latched
        wire.send(RELEASE)


def test_a_late_lifting_leaves_a_newer_stop_of_all_at_the_broker(site, robot, wire):
    site.operator.site_stops.stop()
    site.run(0.2)
    link = site.operator._ports.bus
    link.up = False
    link.connected = False
    site.operator.site_stops.lift(site.operator._ports.clock())
    wire.link.publish("stops/newer", b"{}", Delivery.STORED)
    link.up = True
    site.run(0.3)
    assert [topic for topic in site.virtual.retained if "stops/" in topic] == ["stops/newer"]


def test_a_robot_that_cannot_write_starts_stopped_and_shows_why(site, robot, wire, break_disk):
    break_disk()
    wire.send({"op": "estop"})
    assert "read-only file system" in state(site)["problems"]["disk"]
    site.virtual.retained.clear()
    restart(site, robot)
    assert (state(site)["mode"], list(state(site)["problems"])) == ("estop", ["disk"])
    assert "cannot be written" in state(site)["reason"]
    wire.send(RELEASE)
    set_off(robot, wire)


def test_a_stop_outlives_a_disk_that_the_reboot_mends(site, robot, wire, break_disk, monkeypatch):
    break_disk()
    wire.send({"op": "estop"})
    robot.kill()
    monkeypatch.undo()
    robot.start()
    site.run(0.3)
    assert (state(site)["mode"], state(site)["problems"]) == ("estop", {})
    wire.send(RELEASE)
    restart(site, robot)
    assert state(site)["mode"] == "idle"


def test_a_stop_is_written_once_the_disk_works_again(site, robot, wire, break_disk, monkeypatch):
    break_disk()
    wire.send({"op": "estop"})
    monkeypatch.undo()
    assert site.run(11, lambda: not state(site)["problems"])
    site.virtual.retained.clear()
    restart(site, robot)
    assert "operator" in robot.robot.gate.latched


def test_a_stop_outlives_a_disk_that_hangs(site, robot, wire):
    robot._workers.work = lambda: None
    wire.send({"op": "estop"}, seconds=11)
    assert "hangs" in state(site)["problems"]["disk"]
    restart(site, robot)
    assert robot.robot.gate.latched
    assert robot.body.pose == START


def test_no_stopped_robot_moves_whatever_befalls_messages_brokers_and_daemons():
    tally = stop_trials.run(range(12))
    assert tally["moved while stopped"] == 0
    assert min(tally[key] for key in stop_trials.MUST_HAPPEN) > 0, tally


def test_those_trials_catch_a_release_that_lifts_any_stop(monkeypatch):
    monkeypatch.setattr(Stops, "stop_id", "always the same")
    assert any(stop_trials.run([seed])["moved while stopped"] for seed in range(12))
