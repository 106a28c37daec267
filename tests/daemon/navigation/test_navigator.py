import math
from functools import partial

import numpy as np
import pytest

from support.courses import door_trial
from support.driving import TICK, Driver, configured, run_together
from waypost._common.errors import WaypostError
from waypost._common.geometry import STILL, Pose
from waypost._maps.costmap import prepare
from waypost._maps.grid import SiteMap, SpeedMask, Waypoint
from waypost._protocol.robot import Status
from waypost.daemon._navigation.navigate import drive
from waypost.drivers._readings import Scan
from waypost.sim._body import BodySpec, LidarSpec
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import Obstacle, World

START, GOAL = Pose(1, 2), Waypoint(7, 2)
DEPTH = LidarSpec(beams=80, field_of_view=1.0, min_range=0.45, max_range=5)


def rooms(*doors):
    plan = Floorplan(8, 7).wall(4, 0, 4, 7)
    for y in doors:
        plan.door(4, y, 0.8)
    return plan


def driver_in(plan, start=START, spec=None, seed=0, masks=None, **tables):
    site_map = SiteMap("test", plan.grid, **masks or {})
    return Driver(World(plan.grid, seed), start, site_map, spec, **tables)


def arrives(driver, goal=GOAL, **options):
    seconds = driver.run(drive(driver.navigator, goal), **options)
    assert driver.body.pose.distance(Pose(goal.x, goal.y)) < 0.11
    assert driver.world.collisions == 0
    return seconds


def positions(driver):
    return np.array([pose[:2] for pose, _ in driver.trail])


@pytest.mark.parametrize("lidar", [LidarSpec(), DEPTH, None])
def test_it_drives_through_a_door_and_turns_to_the_goals_heading(lidar):
    driver = driver_in(rooms(5), spec=BodySpec(lidar=lidar))
    assert arrives(driver, Waypoint(7, 2, 3.0)) < 35
    assert driver.body.pose.yaw == pytest.approx(3.0, abs=0.05)
    assert driver.navigator.path is None
    assert driver.events == []


@pytest.mark.parametrize(
    "goal", [Waypoint(1, 2), Waypoint(0.9, 2), Waypoint(1, 2.06), Waypoint(0.15, 0.21)]
)
def test_goals_underfoot_just_behind_and_in_a_corner(goal):
    arrives(driver_in(rooms(2)), goal)


def test_it_drives_out_from_against_a_wall():
    arrives(driver_in(rooms(2), Pose(0.185, 0.19, -2.4)))


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_door_is_passed_with_a_pose_that_is_wrong_by_more_than_its_slack(seed):
    truth, site_map, start, goal = door_trial(np.random.default_rng(seed))
    driver = Driver(World(truth, seed), start, site_map, error=(0.04, -0.04))
    arrives(driver, goal)


def test_a_depth_camera_looks_at_a_door_before_curving_into_it():
    truth, site_map, start, goal = door_trial(np.random.default_rng(11))
    spec = BodySpec(lidar=DEPTH)
    arrives(Driver(World(truth, 11), start, site_map, spec, error=(-0.04, 0.035)), goal)


def test_a_door_that_is_too_narrow_fails_the_goal():
    driver = driver_in(Floorplan(8, 7).wall(4, 0, 4, 7).door(4, 2.025, 0.35))
    with pytest.raises(WaypostError, match=r"stuck|blocked"):
        arrives(driver, seconds=100)
    assert driver.world.collisions == 0


@pytest.mark.parametrize("lidar", [LidarSpec(), DEPTH])
def test_it_goes_round_a_trap_that_the_map_does_not_show(lidar):
    driver = driver_in(Floorplan(8, 7), Pose(1, 3), BodySpec(lidar=lidar))
    for box in ((5, 2, 5.1, 4), (3.5, 2, 5, 2.1), (3.5, 3.9, 5, 4)):
        driver.world.set_solid(*box)
    arrives(driver, Waypoint(7, 3))


def test_it_waits_at_a_closed_door_and_then_takes_another():
    plan = Floorplan(8, 16).wall(4, 0, 4, 16).door(4, 2).door(4, 15)
    driver = driver_in(plan, navigation={"obstacle_memory": 10})
    driver.world.add_obstacle(Obstacle(3.5, 9))  # It makes the robot plan again, half way round.
    shut = partial(driver.world.set_solid, 3.95, 1.5, 4.05, 2.5)
    arrives(driver, each_tick=lambda: shut(driver.clock() > 1))
    assert positions(driver)[:, 1].max() > 14.5
    assert 3.9 < TICK * sum(twist == STILL for _, twist in driver.trail) < 7


def test_a_door_that_is_shut_for_a_moment_is_not_worth_a_detour():
    driver = driver_in(rooms(2, 6.4))
    shut = partial(driver.world.set_solid, 3.95, 1.6, 4.05, 2.4)
    arrives(driver, each_tick=lambda: shut(1 < driver.clock() < 9))
    assert positions(driver)[:, 1].max() < 2.5


def test_it_goes_on_when_the_only_door_opens():
    driver = driver_in(rooms(2))
    arrives(driver, each_tick=lambda: driver.world.set_solid(3.9, 1.6, 4, 2.4, driver.clock() < 25))


@pytest.mark.parametrize(("x", "reason"), [(4, "way is blocked"), (7, "standing at the goal")])
def test_a_lasting_blockage_fails_the_goal_with_its_reason(x, reason):
    driver = driver_in(rooms(2), navigation={"patience": 20})
    driver.world.add_obstacle(Obstacle(x, 2, 0.3))
    with pytest.raises(WaypostError, match=reason):
        arrives(driver, seconds=160)  # It first looks for a way in from every side.
    assert driver.world.collisions == 0


def test_reported_obstacles_are_avoided_until_seen_to_have_gone():
    driver = driver_in(rooms(2, 6), Pose(1, 2))
    driver.navigator.add_obstacles(
        np.array([(4, y) for y in np.arange(1.6, 2.4, 0.1)] + [(math.nan, 0)])
    )
    assert driver.navigator.plan(START, GOAL).result()[:, 1].max() > 5.5
    driver.push(STILL, 3)
    assert len(driver.navigator.obstacles()) == 0
    assert driver.navigator.plan(START, GOAL).result()[:, 1].max() < 2.2


def test_obstacles_out_of_sight_expire():
    driver = driver_in(rooms(2), navigation={"obstacle_memory": 5})
    driver.navigator.add_obstacles(np.array([(6, 6)]))
    driver.push(STILL, 4)
    assert driver.navigator.obstacles().tolist() == [[6, 6]]
    driver.push(STILL, 2)
    assert len(driver.navigator.obstacles()) == 0


@pytest.mark.parametrize("seed", range(4))
def test_it_crosses_a_room_of_walking_people(seed):
    driver, random = driver_in(Floorplan(8, 4), seed=seed), np.random.default_rng(seed)
    for x in (2.5, 3.5, 4.5, 5.5):
        route = [(x + random.normal(0, 0.5), 0.3), (x, 3.7)]
        driver.world.add_obstacle(
            Obstacle(x, random.uniform(0.3, 3.7), 0.2, route, random.uniform(0.3, 1.2))
        )
    arrives(driver)


@pytest.mark.parametrize(
    "plan",
    [
        Floorplan(8, 4),
        Floorplan(8, 4).box(2, 0, 6, 1.4).box(2, 2.6, 6, 4),
        Floorplan(8, 4).box(2.5, 0, 5.5, 1.65).box(2.5, 2.35, 5.5, 4),
        rooms(2),
    ],
    ids=["hall", "corridor", "one lane", "door"],
)
def test_two_robots_swap_places(plan):
    world, site_map = World(plan.grid), SiteMap("test", plan.grid)
    one = Driver(world, START, site_map, robot={"id": "one"})
    two = Driver(world, Pose(7, 2, math.pi), site_map, robot={"id": "two"})
    run_together({one: drive(one.navigator, GOAL), two: drive(two.navigator, Waypoint(1, 2))}, 200)
    assert (one.body.pose.x, two.body.pose.x) == pytest.approx((7, 1), abs=0.1)
    assert world.collisions == 0


def test_something_only_the_bumper_finds_is_gone_round():
    driver = driver_in(Floorplan(8, 4), spec=BodySpec(lidar=None))
    driver.world.add_obstacle(Obstacle(4, 2, 0.15))
    driver.run(drive(driver.navigator, GOAL))
    assert driver.body.pose.x == pytest.approx(7, abs=0.1)
    assert 1 <= driver.world.collisions <= 3


def test_a_robot_that_cannot_move_gives_up_after_its_recoveries():
    driver = driver_in(rooms(2), navigation={"recoveries": 2})
    driver.body.command = lambda _: None
    with pytest.raises(WaypostError, match=r"stuck, after 2 recoveries\. It does not move"):
        arrives(driver, seconds=30)


def test_the_goal_resumes_when_the_lidar_comes_back():
    driver = driver_in(rooms(2))
    driver.tamper = lambda r: None if isinstance(r, Scan) and 3 < r.stamp < 23 else r
    assert arrives(driver) > 35
    assert [kind for kind, _, _ in driver.events] == ["hold"]


@pytest.mark.parametrize("tick", [0.2, 0.5])
def test_late_ticks_make_it_slower_but_it_arrives(tick):
    driver = driver_in(rooms(3))
    driver.world.add_obstacle(Obstacle(5.5, 2.4))
    arrives(driver, tick=tick, seconds=200)
    assert max(twist.v for _, twist in driver.trail) < 0.041 / tick


@pytest.mark.parametrize("speed", [0.03, 1.5])
def test_slow_and_fast_robots(speed):
    driver = driver_in(rooms(3), Pose(3, 1), robot={"max_speed": speed})
    arrives(driver, Waypoint(5, 4), seconds=200)
    assert driver.events == []


def test_it_stays_out_of_a_keep_out_zone():
    keepout = Floorplan(8, 7, resolution=0.1).clear(-1, -1, 9, 8).wall(4, 0, 4, 4).grid
    driver = driver_in(Floorplan(8, 7), masks={"keepout": keepout})
    arrives(driver)
    assert np.hypot(*(positions(driver) - (4, 4)).T).min() > 0.23
    assert positions(driver)[:, 1].max() > 4.2


@pytest.mark.parametrize(
    ("mask", "limit"), [((100, -75, True), 0.1), ((0, 0.15, False), 0.15), ((0, -1, False), 0.02)]
)
def test_it_has_slowed_by_the_time_it_enters_a_speed_zone(mask, limit):
    zone = Floorplan(8, 7).clear(-1, -1, 9, 8).wall(4, 0, 4, 7).wall(4.1, 0, 4.1, 7).grid
    driver = driver_in(Floorplan(8, 7), masks={"speed": SpeedMask(zone, *mask)})
    arrives(driver)
    inside = [twist.v for pose, twist in driver.trail if zone.value(pose.x, pose.y)]
    assert max(inside) == pytest.approx(limit, abs=0.005)
    assert max(twist.v for _, twist in driver.trail) == pytest.approx(0.4, abs=0.01)
    assert driver.events == []


def test_without_a_pose_it_looks_round_and_then_gives_up():
    driver = driver_in(rooms(2))
    driver.status = Status.UNKNOWN
    with pytest.raises(WaypostError, match="did not find out where it is in 30 s"):
        arrives(driver, seconds=31)
    assert {twist.v for _, twist in driver.trail} == {0}
    assert driver.gate.velocity.w > 0


@pytest.mark.parametrize("found_at", [10, 100])
def test_a_lost_robot_stands_and_says_so(found_at):
    driver = driver_in(rooms(2))

    def lose():
        driver.status = Status.LOST if 3 <= driver.clock() < found_at else Status.TRACKING

    if found_at < 30:
        arrives(driver, each_tick=lose)
    else:
        with pytest.raises(WaypostError, match="is lost"):
            arrives(driver, each_tick=lose)
    assert {twist for _, twist in driver.trail[61:199]} == {STILL}
    assert "lost" in driver.events[0][1]


def test_a_jump_of_the_pose_leads_to_a_new_plan():
    driver = driver_in(rooms(2))

    def carry():
        if len(driver.trail) == 60:
            driver.body.pose = Pose(3, 6, 1)

    arrives(driver, each_tick=carry)


def test_new_settings_apply_to_a_drive_under_way():
    driver = driver_in(rooms(2))
    faster = configured(robot={"max_speed": 0.7})

    def reconfigure():
        if len(driver.trail) == 20:
            driver.gate.configure(faster)
            driver.navigator.configure(faster)

    arrives(driver, each_tick=reconfigure)
    assert max(twist.v for _, twist in driver.trail) > 0.6


def test_a_change_of_map_ends_the_drive():
    driver = driver_in(rooms(2))
    other = prepare(SiteMap("other", rooms(5).grid), driver.config.clearances)
    with pytest.raises(WaypostError, match="map was changed"):
        arrives(
            driver,
            each_tick=lambda: driver.clock() > 1 and driver.navigator.switch_map(None, other),
        )
