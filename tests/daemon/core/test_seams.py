"""What a feature can count on, and what becomes of the robot when one goes wrong."""

from dataclasses import replace

import pytest

from support.room import START, Wire, room
from waypost._common.geometry import STILL, Pose, Twist
from waypost._protocol.commands import Command, Ping
from waypost._protocol.robot import Status
from waypost.daemon._core.feature import Feature
from waypost.daemon._features.recording.feature import Recording
from waypost.daemon._navigation.constraints import Limit
from waypost.daemon._navigation.goal import Goal
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import Obstacle


class Script(Command, frozen=True, tag="script"):
    pass


def start(site, robot, script):
    robot.robot.commands.register(Script, lambda _: script(robot.robot.motion))
    return site.operator.send("robot", "script")


def goto(site, x=5.0, y=1.0, after=2):
    order = site.operator.send("robot", "goto", x=x, y=y)
    site.run(after)
    return order


def state(site):
    return site.operator.view("robot").state


def crash(*_):
    raise KeyError("oops")


def zone(*box):
    return Floorplan(7, 4).clear(-1, -1, 8, 5).box(*box).grid


def test_a_second_handler_for_an_op_is_an_error(robot):
    with pytest.raises(ValueError, match="ping"):
        robot.robot.commands.register(Ping, lambda _: None)


def test_the_lowest_limit_wins_and_keeps_the_arc(site, robot):
    for speed in (0.3, 0.1, 0.2):
        robot.robot.motion.constraints.add(lambda speed=speed: Limit(speed, "Slow."))
    for _ in range(10):
        site.operator.send("robot", "teleop", v=0.4, w=0.8)
        site.run(0.1)
    assert robot.robot.velocity == pytest.approx(Twist(0.1, 0.2))


def test_a_hold_refuses_teleop_with_its_reason_and_outranks_one_that_turns(site, robot):
    robot.robot.motion.constraints.add(lambda: Limit(0, "Lining up.", turn=0.5))
    site.run(1)
    assert robot.body.pose == START, "nothing moves without a command"
    robot.robot.motion.constraints.add(lambda: Limit(0.01, "Wet floor."))
    reply = Wire(site).send({"op": "teleop", "v": 0.2}, seconds=1)[-1]
    assert (reply["status"], reply["code"], reply["reason"]) == ("failed", "held", "Wet floor.")
    assert robot.body.pose == START


def test_a_hold_that_outlasts_every_deadline_fails_nothing(site):
    robot = site.add_robot("robot", START, room(), {"navigation": {"patience": 5}})
    held = []
    robot.robot.motion.constraints.add(lambda: Limit(0, "Held.") if held else None)
    site.run(1)
    order = site.operator.send("robot", "goto", x=2.0, y=1.0, yaw=3.0)
    assert site.run(20, lambda: robot.body.pose.yaw > 1)  # In the last turn, which has a deadline.
    held.append(True)
    site.run(40)
    held.clear()
    assert site.run(10, lambda: order.ended)
    assert (order.status, robot.body.pose.yaw) == ("done", pytest.approx(3.0, abs=0.06))


@pytest.mark.parametrize("speed", [0.4, 1.0])
@pytest.mark.parametrize("remapping", [False, True])
@pytest.mark.parametrize("onward", [(5.5, 1.0), (4.0, 2.5), (1.0, 1.1), (4.0, 1.0)])
def test_a_goal_on_the_way_is_passed_however_the_robot_plans_again(site, onward, remapping, speed):
    robot = site.add_robot("robot", START, room(), {"robot": {"max_speed": speed}})
    site.run(1)
    maps, tasks = robot.robot.maps, robot.robot.tasks
    order = start(site, robot, lambda motion: motion.go_to(Goal((4.0, 1.0)), Goal(onward)))
    while not site.run(0.3, lambda: order.ended):
        assert site.time < 60
        if remapping:
            tasks.spawn(maps.update(replace(maps.current)))
    assert order.status == "done"
    assert min(pose.distance(Pose(4, 1)) for pose, _ in robot.trail) < 0.25
    assert robot.body.pose.distance(Pose(*onward)) < 0.05


def test_a_goal_on_the_way_that_is_occupied_is_not_taken_for_passed(site):
    robot = site.add_robot("robot", START, room(), {"navigation": {"patience": 3}})
    site.world.add_obstacle(Obstacle(3, 1, 0.2))
    site.run(1)
    order = start(site, robot, lambda motion: motion.go_to(Goal((3.0, 1.0)), Goal((5.0, 2.0))))
    assert site.run(90, lambda: order.ended)
    assert (order.status, order.code, robot.body.collisions) == ("failed", "blocked", 0)


def test_a_bad_goal_among_several_is_rejected_before_the_robot_moves(site, robot):
    order = start(site, robot, lambda motion: motion.go_to(Goal((3.0, 1.0)), Goal("attic")))
    site.run(1)
    assert (order.status, order.code, robot.body.pose) == ("rejected", "unknown_place", START)


@pytest.mark.parametrize(("robot_speed", "cruise"), [(0.05, {}), (0.9, {"cruise_speed": 0.2})])
def test_the_cruising_speed_holds_between_goals_and_a_slow_robot_is_not_held(
    site, robot_speed, cruise
):
    tables = {"robot": {"max_speed": robot_speed}, "hitchhiking": {"take_rides": False} | cruise}
    robot, speeds = site.add_robot("robot", START, room(), tables), []
    site.run(1)
    order = start(site, robot, lambda motion: motion.go_to(Goal((1.6, 1.0)), Goal((2.2, 1.0))))
    assert site.run(40, lambda: speeds.append(robot.robot.velocity.v) or order.ended)
    assert (order.status, max(speeds)) == ("done", pytest.approx(min(robot_speed, 0.2)))


def test_an_update_that_leaves_the_way_clear_does_not_stop_the_robot(site, robot):
    order, maps, speeds = goto(site), robot.robot.maps, []
    for _ in range(5):
        robot.robot.tasks.spawn(maps.update(replace(maps.current, keepout=zone(0, 3, 1, 4))))
        site.run(1, lambda: speeds.append(robot.robot.velocity.v))
        assert robot.robot.localization.status is Status.TRACKING
    assert min(speeds) > 0.3
    assert site.run(20, lambda: order.ended) and order.status == "done"


def test_an_update_that_forbids_the_goal_fails_it(site, robot):
    order, maps = goto(site), robot.robot.maps
    robot.robot.tasks.spawn(maps.update(replace(maps.current, keepout=zone(4.98, 0, 5.08, 2))))
    assert site.run(1, lambda: order.ended)
    assert (order.status, order.code) == ("failed", "bad_position")


def test_a_switch_fails_the_drive_and_another_map_is_no_update(site, robot):
    order, maps, tasks = goto(site), robot.robot.maps, robot.robot.tasks
    other = replace(maps.current, name="attic")
    refused = tasks.spawn(maps.update(other))
    site.run(0.5)
    assert (refused.exception().code, maps.name, order.ended) == ("map_changed", "room", False)
    tasks.spawn(maps.switch(other))
    assert site.run(1, lambda: order.ended)
    assert (order.status, order.code, maps.name) == ("failed", "map_changed", "attic")


@pytest.mark.parametrize("hook", ["tick", "on_reading", "describe"])
def test_an_observer_that_crashes_is_switched_off_with_an_alarm(site, robot, hook):
    order = goto(site)
    setattr(robot.robot.features[Recording], hook, crash)
    assert site.run(30, lambda: order.ended) and order.status == "done"
    assert "KeyError" in state(site)["problems"]["recording"]
    alarms = [event.kind for event in site.operator.view("robot").events if event.level == "alarm"]
    assert alarms == ["recording"]
    assert site.play(site.command("robot", "record")).status == "rejected"


@pytest.mark.parametrize(
    "part", ["constraint", "localiser", "scan", "feature", "task", "job", "status"]
)
def test_any_other_part_that_crashes_latches_the_gate_until_it_is_mended(site, robot, part):
    core, broken = robot.robot, []

    def act(*_):
        return crash() if broken else None

    if part == "constraint":
        core.motion.constraints.add(act)
    elif part == "feature":
        core.features.add("clumsy", Feature()).tick = act
    elif part == "task":
        core.features.add("busy", Feature()).tick = lambda: core.tasks.spawn(act() for _ in "x")
    elif part == "job":
        core.features.add("busy", Feature()).tick = lambda: core.ports.workers.submit("a", int, act)
    elif part == "status":
        core.localization.outdoors = type("Outdoors", (), {"status": property(act)})()
    else:
        setattr(core.localization, "tick" if part == "localiser" else "on_scan", act)
    order = goto(site)
    broken.append(True)
    site.run(0.15)
    assert core.velocity == STILL and robot.alive
    site.run(1)
    assert (order.status, order.code, state(site)["mode"]) == ("failed", "stopped", "estop")
    assert "Internal error" in state(site)["reason"]
    site.play(site.command("robot", "release"))
    site.run(1)
    assert state(site)["mode"] == "estop"
    broken.clear()
    site.play(site.command("robot", "release"))
    site.run(1)
    assert state(site)["mode"] == "idle"


def test_a_goal_is_in_the_first_state_that_says_navigating_and_a_refused_one_never(site, robot):
    states, wire = [], Wire(site)
    wire.link.subscribe("robots/robot/state", lambda message: states.append(message.payload))
    wire.send({"id": "a", "op": "goto", "place": "window", "priority": 3})
    wire.send({"id": "b", "op": "goto", "x": 5.0, "y": 1.0})
    wire.send({"op": "estop"})
    wire.send({"id": "c", "op": "goto", "x": 2.0, "y": 1.0}, seconds=1)
    moving = [each for each in states if b'"navigating"' in each]
    assert b'"goal":{"op":"goto","place":"window","priority":3,"id":"a"}' in moving[0]
    assert b'"goal":{"op":"goto","x":5.0,"y":1.0,"id":"b"}' in moving[-1]
    assert robot.robot.motion.goal is state(site)["goal"] is None
