"""Whole rides on virtual time, from rendered pixels."""

import json

import pytest

from support.buildings import Campus
from support.rides import DRIVER_GOAL, HIKER_GOAL, Scene, kill_during
from waypost._common.geometry import Pose
from waypost._maps import planner
from waypost.daemon._features.hitchhiking.tag import marker_of, robot_prints
from waypost.daemon._localization.tracker import PoseTracker
from waypost.sim._campus import BUILDING, SERVER
from waypost.sim._fleet import EAST, WEST, RidingFleet
from waypost.sim._world import Obstacle


def test_a_rider_neither_localises_nor_plans_and_says_whom_it_is_behind(monkeypatch):
    with Scene() as scene:
        scene.under_way()
        view, robot, calls = scene.site.operator.view, scene.hiker.robot, []
        ours, update, plan = robot.localization.on_map._tracker, PoseTracker.update, planner.plan
        monkeypatch.setattr(PoseTracker, "update", lambda t, *a: calls.append(t) or update(t, *a))
        monkeypatch.setattr(planner, "plan", lambda t, *a: calls.append(t) or plan(t, *a))
        scene.run(6)
        assert calls
        assert ours not in calls
        assert robot.navigator.costmap not in calls
        assert view("hiker").state["mode"] == "riding"
        riding = {"role": "hitchhiker", "phase": "riding", "ahead": "driver", "behind": None}
        driving = {"role": "driver", "phase": "driving", "ahead": None, "behind": "hiker"}
        assert (view("hiker").state["ride"], view("driver").state["ride"]) == (riding, driving)
        # The follower leaves no trail in the driver's obstacle layer.
        seen = [Pose(x, y) for x, y in scene.driver.robot.navigator.obstacles() if x > 21.2]
        assert seen
        assert max(map(scene.hiker.body.pose.distance, seen)) < 0.8
        told = view("hiker").pose
        assert scene.hiker.body.pose.distance(Pose(told.x, told.y)) < 0.25
        figures = scene.end()
        scene.run(1)
        assert view("hiker").state["ride"] is view("driver").state["ride"] is None
    assert figures["coupling_s"] <= 8
    assert figures["decoupling_s"] <= 2
    assert figures["handover_error_m"] <= 0.1
    assert figures["off_trail_m"] <= 0.1


def test_robots_speak_only_under_their_own_ride_and_clock_topics():
    with Scene() as scene:
        topics = set()
        scene.site.virtual.taps.append(lambda name, message: topics.add((name, message.topic)))
        scene.under_way()
        robots = scene.site.robots
        assert all(t.startswith(f"robots/{name}/") for name, t in topics if name in robots)
        others = {p for p in scene.hiker.link.router.shares if not p.startswith("robots/hiker/")}
        assert {p.split("/")[2] for p in others - {"stops/+"}} == {"ride", "online", "clock"}


def test_the_driver_hurries_to_the_meeting_point_and_no_further():
    with Scene() as scene:
        speeds = {"meeting": 0.0, "driving": 0.0}

        def note():
            if (phase := scene.phase("driver")) in speeds:
                speeds[phase] = max(speeds[phase], scene.driver.robot.velocity.v)
            return scene.hiker.body.travelled > 3

        scene.set_off()
        assert scene.run(60, note)
        assert 0.6 < speeds["meeting"] <= 0.9
        assert 0.4 < speeds["driving"] <= 0.51


def test_the_protective_stop_stays_on_and_the_driver_waits():
    with Scene() as scene:
        scene.under_way()
        hiker, driver = scene.hiker.body, scene.driver.body
        between = hiker.pose.toward(driver.pose, 0.62)
        scene.site.world.add_obstacle(Obstacle(between.x, between.y, 0.05))
        scene.run(5)
        assert max(hiker.twist.v, driver.twist.v) < 0.01
        assert hiker.pose.distance(driver.pose) < 2.5
        scene.site.world.obstacles.clear()
        assert scene.end()["ridden_m"][0] > 6


def test_the_driver_waits_while_acknowledgements_stop():
    with Scene() as scene:
        scene.under_way()
        scene.site.virtual.faults.loss, scene.site.virtual.faults.topics = 1, "+/+/ride/claim/#"
        scene.run(3)
        assert scene.driver.body.twist.v == 0
        scene.site.virtual.faults.loss = 0
        assert scene.end()["ridden_m"][0] > 6


@pytest.mark.parametrize("found", [True, False])
def test_a_driver_that_is_lost_from_sight_is_searched_for(found):
    with Scene() as scene:
        scene.under_way()
        scene.cover("driver")
        scene.reach("hiker", "searching")
        scene.run(2)
        assert scene.driver.body.twist.v == scene.hiker.body.twist.v == 0
        if found:
            scene.uncover("driver")
        figures = scene.end()
        assert scene.said("hiker", "was lost from sight") != found
        assert (figures["ridden_m"][0] > 6) == found
        assert figures["handover_error_m"] < 0.15


def test_without_a_lidar_the_picture_outweighs_a_driver_whose_wheels_spin():
    with Scene(hiker={"lidar": False}) as scene:
        scene.under_way()
        stuck = scene.driver.body.pose
        for _ in range(50):
            scene.run(0.05)
            scene.driver.body.pose = stuck
            assert scene.hiker.body.pose.distance(stuck) > 0.42
        scene.end()


def test_a_crooked_tag_and_a_badly_calibrated_camera_will_do():
    with Scene(1) as scene:
        scene.misalign()
        scene.set_off()
        figures = scene.end()
    assert figures["ridden_m"][0] > 6
    assert figures["off_trail_m"] < 0.3
    assert figures["handover_error_m"] < 0.1


def test_a_robot_with_the_right_marker_and_the_wrong_name_is_not_followed():
    twin = next(f"r{n}" for n in range(10**5) if marker_of(f"r{n}") == marker_of("driver"))
    with Scene() as scene:
        scene.cover("driver")
        scene.scenery.hang(robot_prints(twin, 0.08), scene.tags["driver"].mount, scene.driver.body)
        scene.set_off()
        assert scene.end()["rides"] == []
        assert scene.said("hiker", f"The robot in front is '{twin}', not driver.")


@pytest.mark.parametrize(
    ("victim", "role", "phase", "quietly"),
    [
        ("driver", "driver", "offering", True),
        ("driver", "hiker", "riding", True),
        ("hiker", "hiker", "coupling", False),
    ],
)
def test_the_survivor_of_a_kill_on_a_bad_link_arrives(victim, role, phase, quietly):
    with Scene(bad_link=True) as scene:
        kill_during(scene, victim, role, phase, quietly)
        scene.end()


@pytest.mark.parametrize("seats", [1, 2])
def test_two_hitchhikers_lock_one_driver_on_a_bad_link(seats):
    with Scene(bad_link=True, driver={"seats": seats}) as scene:
        scene.add_hiker("other", 21.5)
        scene.play(scene.settle())
        scene.set_off()
        scene.send("other", 25.4, 3.0, hitchhike=True)
        rides = scene.end()["rides"]
    assert len(rides) == seats
    assert seats == 1 or rides == ["hiker behind driver", "other behind hiker"]


def test_a_convoy_whose_middle_dies_breaks_up_and_goes_on():
    with Scene() as scene:
        scene.add_hiker("other", 21.5, lidar=False)
        scene.play(scene.settle())
        scene.set_off()
        scene.send("other", 25.4, 3.5, hitchhike=True)
        scene.reach("other", "riding")
        scene.run(3)
        scene.hiker.kill()
        scene.end()


def test_of_two_that_ask_at_once_one_drives():
    with Scene(driver={"camera": True, "profile": 58}, hiker={"profile": 57}) as scene:
        scene.send("driver", *DRIVER_GOAL, hitchhike=True)
        scene.send("hiker", *HIKER_GOAL, hitchhike=True)
        assert scene.end()["rides"] == ["hiker behind driver"]


@pytest.mark.parametrize(("who", "op"), [("hiker", "estop"), ("driver", "cancel")])
def test_either_operator_can_end_a_ride(who, op):
    with Scene() as scene:
        scene.under_way()
        scene.site.operator.send(who, op)
        del scene.orders[who]
        scene.run(3)
        assert not scene.hiker.robot.localization.overridden
        assert scene.hiker.error[0] < 0.1
        stood = scene.site.robots[who].body.pose
        scene.end()
        assert scene.site.robots[who].body.pose.distance(stood) < 0.01


def test_a_robot_without_a_command_is_not_moved_by_messages():
    with Scene() as scene:
        said = []
        scene.site.virtual.taps.append(lambda _, m: "/ride/" in m.topic and said.append(m))
        scene.under_way()
        for name in scene.site.robots:
            scene.site.operator.send(name, "cancel")
        scene.run(4)
        before = [node.body.pose for node in scene.site.robots.values()]
        for topic, payload, *_ in list(said):
            again = json.dumps(json.loads(payload) | {"boot": "another"}).encode()
            for each in (again, payload[:-9], b"[" * 99):
                scene.site.virtual.route("replay", topic, each, False)
            scene.run(0.05)
        assert [node.body.pose for node in scene.site.robots.values()] == before


@pytest.mark.parametrize(
    ("hiker", "fields", "words"),
    [
        ({}, {"priority": 16}, "too urgent"),
        ({"wait": 0}, {}, "too long a wait"),
        ({"camera": False, "take_rides": True, "profile": 1}, {}, "no camera is sending frames"),
        ({"take_rides": False}, {}, "`take_rides` is off"),
    ],
)
def test_a_robot_that_goes_alone_says_why(hiker, fields, words):
    with Scene(hiker=hiker) as scene:
        scene.set_off(**fields)
        assert scene.run(10, lambda: scene.hiker.body.travelled > 0.2)
        assert scene.said("hiker", words), scene.story
        assert scene.phase("hiker") is scene.phase("driver") is None


def test_follow_fails_with_a_reason_and_two_never_follow_each_other():
    with Scene(driver={"camera": True}) as scene:
        send = scene.site.operator.send
        orders = [
            send("hiker", "follow", driver="driver"),
            send("driver", "follow", driver="hiker"),
        ]
        assert scene.run(5, lambda: all(order.ended for order in orders))
        assert any("hitchhiking itself" in order.reason for order in orders)
        for name, words in (("hiker", "cannot follow itself"), ("ghost", "ghost does not answer")):
            assert words in scene.play(scene.site.command("hiker", "follow", driver=name)).reason


def test_a_teleoperated_driver_is_held_back_for_its_follower_and_may_reverse():
    with Scene(hiker={"tables": {"robot": {"max_speed": 0.3}}}) as scene:
        hiker, driver = scene.hiker.body, scene.driver.body
        order = scene.site.operator.send("hiker", "follow", driver="driver")
        scene.reach("hiker", "riding")  # It has had to drive round to the driver's back.
        for v, seconds in ((0.9, 4), (-0.2, 2), (0.9, 2)):
            for _ in range(10 * seconds):
                scene.site.operator.send("driver", "teleop", v=v, w=-driver.pose.yaw)
                scene.run(0.1)
                assert hiker.pose.distance(driver.pose) < 1.8
        assert driver.travelled > 1
        assert not order.ended
        assert scene.site.world.collisions == 0
        scene.site.operator.send("driver", "estop")
        assert scene.run(5, lambda: order.ended)
        assert order.reason == "driver has ended the ride: it is stopped."


def test_a_ride_crosses_portals():
    with Campus() as site:
        fleet, frames = RidingFleet(site, None, site.scenery), site.layout.frames
        portals = {"servers": [SERVER], "read_tags": False, "building": BUILDING}
        for name, x, camera in (("driver", 17.2, False), ("hiker", 14.8, True)):
            tables = {"portals": portals | {"map": "CorridorA"}}
            node = fleet.add(name, x, 1.1, WEST, camera, tables=tables, min_ride=8)
            node.frames = frames
        site.push(*site.layout.draft(), robots=list(site.robots))
        site.play(fleet.settle())
        goals = {"driver": Pose(5.5, 7.5), "hiker": Pose(3.6, 3.0, EAST)}
        for (name, goal), code in zip(goals.items(), ("Atrium2", "CorridorC"), strict=True):
            x, y, _ = frames[code].to(goal)
            order = fleet.send(name, x, y, map=code, hitchhike=name == "hiker")
            fleet.orders[name] = order, goal
            site.run(1)
        figures = site.play(fleet.finish())
        assert figures["success"], (figures, fleet.events("hiker"))
        assert figures["ridden_m"][0] > 10, (figures, fleet.events("hiker"))
        assert figures["handover_error_m"] <= 0.1
        assert not any("Crossed" in text for text in fleet.events("hiker"))
        assert site.robots["hiker"].robot.maps.current.name == "CorridorC"
        assert site.world.collisions == 0
