import pytest

from support.room import START, room
from waypost._common.geometry import STILL, Pose
from waypost._common.ports import Delivery
from waypost._runtime.operator import Operator
from waypost.sim._network import Faults


def add_twin(site):
    return site.add_robot("twin", Pose(3, 2), room(), {"robot": {"id": "robot"}})


def test_two_robots_with_one_id_both_stand_and_say_why_until_one_goes(site, robot, wire):
    goal = site.operator.send("robot", "goto", x=5, y=1)
    site.run(1)
    twin, view = add_twin(site), site.operator.view("robot")
    site.run(0.3)
    assert robot.robot.velocity == STILL
    assert (goal.status, "also has the id robot" in goal.reason) == ("failed", True)
    site.run(20)
    stood = robot.body.pose
    refused = site.play(site.command("robot", "goto", x=4, y=1))
    site.operator.send("robot", "teleop", v=0.3)
    replies = wire.send({"op": "teleop", "v": 0.3, "expires": {"boot": "the other", "time": 0}})
    assert {reply["reason"][: len(goal.reason)] for reply in replies} == {goal.reason}
    site.run(1)
    assert (refused.status, refused.reason) == ("rejected", goal.reason)
    assert view.state["reason"] == view.problems["duplicate_id"] == goal.reason
    assert (robot.body.pose, twin.body.travelled) == (stood, 0)

    twin.kill()
    site.run(6)
    assert (view.online, view.problems) == (True, {})
    assert site.play(site.command("robot", "goto", x=2, y=1)).status == "done"


def test_twins_that_were_apart_without_knowing_it_find_each_other(site, robot):
    site.virtual.faults = Faults(loss=1, topics="robots/+/claim")
    twin = add_twin(site)
    site.run(5)
    site.virtual.faults = Faults()
    assert site.run(10, lambda: all(each.robot.presence.duplicate_id for each in (robot, twin)))


def test_a_robot_does_not_take_its_own_last_run_for_a_twin(site, robot, wire):
    claims = []
    site.virtual.taps.append(lambda _, m: m.topic.endswith("claim") and claims.append(m.payload))
    site.run(11)
    robot.kill()
    robot.start()
    for _ in range(3):
        wire.send(claims[0], topic="claim")
        assert not robot.robot.problems


@pytest.mark.parametrize("denial", [b"false", b""])
def test_a_living_robot_that_is_called_offline_or_forgotten_says_all_again(site, wire, denial):
    said = dict(site.virtual.retained)
    wire.send(b"", retain=True, topic="state")
    wire.send(denial, retain=True, topic="online")
    assert site.virtual.retained == said


@pytest.mark.parametrize(("hears_for", "told_within"), [(0, 6), (10, 86)])
def test_a_robot_that_hears_nothing_says_so(site, hears_for, told_within):
    site.add_robot("robot", START, room())
    site.run(hears_for)
    site.virtual.faults = Faults(loss=1, topics="robots/+/cmd")
    assert site.run(told_within, lambda: "deaf" in site.operator.view("robot").problems)
    view = site.operator.view("robot")
    assert "may hear no command" in view.events[-1].text
    site.virtual.faults = Faults()
    assert site.run(3, lambda: not view.problems)


def test_it_shows_that_its_link_has_only_just_returned(site, robot):
    view = site.operator.view("robot")
    assert view.state["rejoining"]
    site.run(5)
    assert not view.state["rejoining"]
    site.virtual.up = False
    site.run(8)
    site.virtual.up = True
    site.run(4)
    assert view.state["rejoining"]
    assert site.run(1.2, lambda: not view.state["rejoining"])


def test_the_stored_state_of_a_forgotten_robot_does_not_list_it(site, robot, wire):
    robot.kill()
    wire.link.publish("robots/robot/online", b"", Delivery.STORED)
    newcomer = site.add_service("newcomer", Operator).service
    site.run(0.3)
    assert "robots/robot/state" in site.virtual.retained
    assert newcomer.robots == site.operator.robots == {}
    robot.start()
    site.run(0.3)
    assert newcomer.view("robot").online
