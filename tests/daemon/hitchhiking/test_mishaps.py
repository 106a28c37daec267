"""Riders with no range sensor to save them, and peers that do not do their part."""

import functools
import json

from support.rides import Scene
from support.room import Wire
from waypost._maps.grid import SiteMap
from waypost.sim import _fleet
from waypost.sim._fleet import RidingFleet, passages
from waypost.sim._floorplan import Floorplan
from waypost.sim._site import Site

NO_LIDAR = {"lidar": False}


def announce(site, seconds, **fields):
    """A robot that says the same twice a second, and never does it."""
    way = {"version": 1, "boot": "b", "frame": {"map": "passages"}, "radius": 0.18}
    way |= {"priority": 0, "convoy": False, "yielding": False} | fields
    for number in range(1, 2 * seconds):
        payload = json.dumps(way | {"seq": number}).encode()
        site.virtual.route("zed", "robots/zed/ride/way", payload, False)
        site.run(0.5)


def test_a_rider_goes_round_the_one_ahead_that_has_parked():
    with Scene() as scene:
        scene.add_hiker("other", 21.5, lidar=False)
        scene.play(scene.settle())
        order = scene.send("driver", 25, 11.5)
        scene.run(20, lambda: order.status)
        scene.send("hiker", 25, 5.5, hitchhike=True)
        last = scene.send("other", 25, 9, hitchhike=True)
        assert len(scene.play(scene.finish(120))["rides"]) == 2
        assert (last.status, scene.site.world.collisions) == ("done", 0)


def test_a_goal_that_replaces_a_ride_does_not_lead_into_the_driver():
    with Scene(hiker=NO_LIDAR) as scene:
        scene.site.operator.send("hiker", "follow", driver="driver")
        scene.reach("hiker", "riding")
        scene.run(3)
        order = scene.send("hiker", scene.driver.body.pose.x + 2.5, 1.1)
        scene.run(30, lambda: order.ended)
        assert (order.status, scene.site.world.collisions) == ("done", 0)


def test_a_fast_rider_does_not_run_into_a_slow_driver_after_getting_off():
    with Scene(hiker=NO_LIDAR | {"cruise_speed": 0.9}, driver={"cruise_speed": 0.3}) as scene:
        order = scene.send("driver", 25, 12)
        scene.run(20, lambda: order.status)
        ride = scene.send("hiker", 25, 11, hitchhike=True)
        scene.reach("hiker", "riding")
        scene.run(12)
        scene.send("driver", 25, 12.5)
        scene.play(scene.finish(100))
        assert ride.ended
        assert scene.hiker.body.pose.x > 24
        assert scene.site.world.collisions == 0


def test_a_rider_whose_camera_dies_does_not_trust_the_drivers_slipping_wheels():
    with Scene(hiker=NO_LIDAR) as scene:
        scene.under_way()
        scene.run(1)
        scene.hiker.rig.sensors["camera"].read = lambda _: None
        stuck = scene.driver.body.pose
        for _ in range(100):
            scene.run(0.05)
            scene.driver.body.pose = stuck
        assert scene.site.world.collisions == 0


def test_the_last_hand_over_counts_when_the_driver_is_lost():
    with Scene(hiker=NO_LIDAR) as scene:
        scene.under_way()
        scene.run(6)
        scene.driver.robot.localization.on_map._lose("it is a test")
        scene.driver.robot.localization.on_scan = lambda _: None
        scene.run(60, lambda: not scene.hiker.robot.localization.overridden)
        assert scene.hiker.error[0] < 0.08


def test_a_wide_rider_is_not_led_to_a_door_that_only_its_driver_fits(monkeypatch):
    plan = Floorplan(24, 4).box(0, 0, 24, 4).clear(0.2, 0.2, 23.8, 3.8)
    plan.box(12, 0, 12.2, 0.62).box(12, 1.38, 12.2, 2.6)
    with Site() as site:
        fleet = RidingFleet(site, SiteMap("passages", plan.grid))
        fleet.add("driver", 1.5, 1, 0, min_ride=4)
        monkeypatch.setattr(_fleet, "BodySpec", functools.partial(_fleet.BodySpec, radius=0.4))
        wide = {"robot": {"radius": 0.4, "max_speed": 0.9}}
        fleet.add("hiker", 4.5, 1, 0, camera=True, min_ride=4, tables=wide)
        site.play(fleet.settle())
        fleet.send("driver", 23, 1)
        order = fleet.send("hiker", 19, 1, hitchhike=True)
        site.play(fleet.finish(100))
        assert (order.status, site.world.collisions) == ("done", 0)
        assert "held up" not in str(fleet.events("driver"))


def test_teleop_says_when_it_is_held_for_a_follower():
    with Scene() as scene:
        scene.cover("driver")
        scene.site.operator.send("hiker", "follow", driver="driver")
        scene.run(1)
        replies = Wire(scene.site, "driver").send({"id": "t", "op": "teleop", "v": 0.2}, seconds=1)
        assert "waiting for hiker" in replies[-1]["reason"]


def test_hanging_back_for_a_robot_that_never_makes_way_ends():
    with Site() as site:
        fleet = RidingFleet(site, passages())
        fleet.add("a", 6, 1.1, 0)
        site.play(fleet.settle())
        order = fleet.send("a", 14, 1.1)
        announce(site, 70, position=[10, 1.1], path=[[10, 1.1], [11, 1.1]], yielding=True)
        assert order.status == "done"


def test_giving_way_to_a_robot_that_never_comes_ends():
    plan = Floorplan(14, 4).box(0, 0, 14, 4).clear(0.2, 0.2, 4, 3.8)
    plan.clear(4, 1.55, 10, 2.45).clear(10, 0.2, 13.8, 3.8)
    with Site() as site:
        fleet = RidingFleet(site, SiteMap("passages", plan.grid))
        fleet.add("a", 2, 2, 0)
        site.play(fleet.settle())
        order = fleet.send("a", 12, 2)
        announce(site, 230, position=[8, 2], path=[[8, 2], [1, 2]], priority=12)
        assert order.status == "done"
