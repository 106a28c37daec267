import math
from dataclasses import replace

import numpy as np
import pytest

from support.driving import TICK, Driver, configured
from waypost._common.geometry import STILL, Pose, Twist
from waypost.drivers._readings import BaseStatus, Odometry, Scan
from waypost.sim._body import BodySpec, LidarSpec
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import Obstacle, World

AHEAD, BACK, SPIN = Twist(0.4, 0), Twist(-0.4, 0), Twist(0, 1)


def hall(x=4.0, y=4.0, yaw=0.0, spec=None, seed=0, **tables):
    return Driver(World(Floorplan(8, 8).grid, seed), Pose(x, y, yaw), spec=spec, **tables)


def gap(driver):
    return driver.world.clearance(driver.body.pose, 1, driver.body) - driver.body.spec.radius


def changing(kind, change):
    return lambda reading: change(reading) if isinstance(reading, kind) else reading


def test_speed_and_acceleration_are_limited_along_the_same_arc():
    driver = hall()
    driver.push(Twist(8, 4), 2)
    driver.push(Twist(-8, -90), 2)
    outputs = np.array([STILL] + [twist for _, twist in driver.trail])
    assert outputs[40] == pytest.approx((0.4, 0.2))
    assert outputs[-1] == pytest.approx((-8 / 75, -1.2))
    steps = np.diff(outputs, axis=0) / TICK
    assert (steps[:, 0].max(), steps[:, 0].min()) == pytest.approx((0.6, -1.0))
    assert np.abs(steps[:, 1]).max() == pytest.approx(3.0)


def test_new_limits_apply_at_once():
    driver = hall()
    driver.push(AHEAD, 1)
    driver.gate.configure(configured(robot={"max_speed": 0.1}))
    driver.push(AHEAD, 0.5)
    assert driver.gate.velocity.v == pytest.approx(0.1)


def test_a_request_expires():
    driver = hall()
    driver.push(AHEAD, 1)
    driver.push(None, 0.35)
    assert driver.gate.velocity == STILL


@pytest.mark.parametrize("twist", [Twist(math.nan, 0), Twist(0.1, math.inf), Twist(-math.inf, 0)])
def test_a_request_that_is_not_finite_stops_the_robot(twist):
    driver = hall()
    driver.push(AHEAD, 1)
    driver.push(twist, TICK)
    assert driver.gate.velocity == STILL
    assert "finite" in driver.gate.holding


@pytest.mark.parametrize("twist", [Twist(1e308, 1e308), Twist(5e-324, 1), Twist(1e-300, 1e-300)])
def test_extreme_requests_give_finite_outputs(twist):
    driver = hall(7.6)
    driver.push(twist, 0.5)
    assert abs(driver.gate.velocity.v) <= 0.4
    assert abs(driver.gate.velocity.w) <= 1.2


def test_an_obstacle_ahead_forbids_forward_but_not_turning_or_backing():
    driver = hall(6.5)
    driver.push(AHEAD, 8)
    assert (driver.gate.velocity, driver.gate.holding) == (STILL, "An obstacle is ahead.")
    assert 0.04 < gap(driver) < 0.11
    driver.push(BACK, 1)
    assert (driver.gate.velocity, driver.gate.holding) == (BACK, None)
    driver.push(AHEAD, 5)
    driver.push(SPIN, math.pi)
    assert driver.gate.velocity == SPIN
    driver.push(BACK, 3)
    assert driver.gate.holding == "An obstacle is behind."
    assert driver.world.collisions == 0


def test_only_what_lies_on_the_arc_counts():
    driver = hall()
    driver.world.add_obstacle(Obstacle(4.5, 4.5, 0.1))
    driver.sense()
    assert driver.gate.free_distance(AHEAD, 0) == math.inf
    assert driver.gate.free_distance(Twist(0.4, -0.8), 0) == math.inf
    assert 0.3 < driver.gate.free_distance(Twist(0.4, 0.8), 0) < 0.5


@pytest.mark.parametrize(("speed", "tick"), [(0.4, TICK), (1.5, TICK), (0.4, 0.25), (1.0, 0.5)])
def test_random_steering_among_obstacles_never_collides(speed, tick):
    driver, random = hall(robot={"max_speed": speed}), np.random.default_rng(3)
    for x, y in random.uniform(0, 8, (60, 2)):
        if math.hypot(x - 4, y - 4) > 0.7:
            driver.world.add_obstacle(Obstacle(x, y, random.uniform(0.03, 0.3)))
    for _ in range(40):
        driver.push(Twist(random.choice([-speed, speed]), random.normal(0, 0.6)), 2, tick)
    assert driver.body.travelled > 3
    assert driver.world.collisions == 0


def test_late_ticks_lower_the_speed_until_they_are_on_time_again():
    driver = hall(1)
    driver.push(AHEAD, 4, tick=0.4)
    assert driver.gate.velocity.v == pytest.approx(0.1)
    driver.push(AHEAD, 4)
    assert driver.gate.velocity == AHEAD


def test_scans_that_arrive_late_are_placed_where_they_were_taken():
    driver, queue = hall(4, robot={"max_speed": 1.0}), []

    def delay(scan):
        queue.append(scan)
        return queue.pop(0) if len(queue) > 4 else None

    driver.tamper = changing(Scan, delay)
    driver.push(Twist(1, 0), 12)
    assert 0.03 < gap(driver) < 0.15


def test_a_narrow_sensor_remembers_what_has_left_its_view():
    depth = LidarSpec(beams=80, field_of_view=1.0, min_range=0.5, max_range=5)
    driver = hall(5, spec=BodySpec(lidar=depth))
    driver.world.add_obstacle(Obstacle(6.5, 4.17, 0.04))
    driver.push(AHEAD, 10)
    assert driver.gate.holding == "An obstacle is ahead."
    assert driver.body.pose.x > 6.1
    assert driver.world.collisions == 0


def test_the_robots_own_posts_are_not_obstacles():
    driver = hall()
    posts = changing(
        Scan, lambda s: replace(s, ranges=np.where(s.angles % 1 < 0.1, 0.12, s.ranges))
    )
    driver.tamper = posts
    driver.push(AHEAD, 1)
    assert driver.gate.velocity == AHEAD


def test_a_covered_sensor_allows_only_a_slow_retreat():
    driver = hall()
    driver.tamper = changing(Scan, lambda scan: replace(scan, ranges=scan.ranges * np.nan))
    driver.push(AHEAD, 1)
    assert driver.body.travelled == 0
    assert "sees nothing" in driver.gate.holding
    driver.push(BACK, 1)
    assert driver.gate.velocity.v == pytest.approx(-0.1)


@pytest.mark.parametrize(
    ("sensor", "allowed"),
    [("bumper", [BACK, SPIN]), ("cliff", [BACK]), ("wheel_drop", [])],
)
def test_the_bases_own_senses(sensor, allowed):
    for twist in (AHEAD, BACK, SPIN):
        driver = hall()
        driver.tamper = changing(BaseStatus, lambda status: replace(status, **{sensor: True}))
        driver.push(twist, 0.5)
        assert (driver.gate.velocity != STILL) == (twist in allowed) == (not driver.gate.holding)


def test_a_cliff_met_in_reverse_forbids_reversing():
    driver = hall()
    driver.push(BACK, 1)
    driver.tamper = changing(BaseStatus, lambda status: replace(status, cliff=True))
    driver.push(BACK, 1)
    assert driver.gate.velocity == STILL
    driver.push(AHEAD, 1)
    assert driver.gate.velocity.v > 0


def test_a_bump_between_two_ticks_is_not_missed():
    driver = hall()
    driver.push(AHEAD, 1)
    driver.gate.on_reading(BaseStatus(driver.clock(), bumper=True))
    driver.push(AHEAD, TICK)
    assert driver.gate.velocity == STILL


@pytest.mark.parametrize(
    ("kind", "change", "named"),
    [
        (Scan, lambda _: None, "'lidar' has gone quiet"),
        (Odometry, lambda _: None, "base"),
        (Odometry, lambda reading: replace(reading, pose=Pose(math.nan)), "base"),
    ],
)
def test_the_wheels_stand_within_half_a_second_of_a_device_going_quiet(kind, change, named):
    driver = hall()
    driver.push(AHEAD, 1.05)
    driver.tamper = changing(kind, change)
    driver.push(AHEAD, 0.45)
    assert driver.body.wheel_speeds == (0, 0)
    driver.push(SPIN, 2)
    assert driver.body.wheel_speeds == (0, 0)
    assert named in driver.gate.holding
    assert [text for _, text, _ in driver.events] == [driver.gate.holding]
    driver.tamper = lambda reading: reading
    driver.push(AHEAD, 1)
    assert driver.gate.velocity == AHEAD


def test_a_scan_that_is_sent_again_and_again_is_no_sign_of_life():
    driver = hall()
    driver.push(AHEAD, 1)
    stale = driver.body.scan()
    driver.tamper = changing(Scan, lambda _: stale)
    driver.push(AHEAD, 0.5)
    assert driver.gate.velocity == STILL


def test_a_slow_lidar_does_not_make_the_robot_stutter():
    driver = hall(1, spec=BodySpec(lidar=LidarSpec(rate=5)))
    driver.push(AHEAD, 4)
    assert {twist for _, twist in driver.trail[20:]} == {AHEAD}


@pytest.mark.parametrize("expected", [True, False])
def test_only_a_robot_without_a_range_sensor_moves_without_scans(expected):
    driver = hall(spec=BodySpec(lidar=None))
    driver.gate.expect_ranges(expected)
    driver.push(AHEAD, 1)
    assert driver.gate.velocity == (STILL if expected else AHEAD)


def test_a_latched_stop_keeps_its_first_reason_until_released():
    driver = hall()
    driver.push(AHEAD, 1)
    driver.gate.latch("First.")
    driver.gate.latch("Second.")
    driver.push(AHEAD, TICK)
    assert (driver.gate.velocity, driver.gate.latched) == (STILL, "First.")
    driver.gate.release()
    driver.push(None, TICK)
    assert driver.gate.velocity == STILL, "a request from before the release is void"
    driver.push(AHEAD, TICK)
    assert driver.gate.velocity.v > 0


@pytest.mark.parametrize("twist", [AHEAD, Twist(-0.05, 0), SPIN, Twist(0.3, 0.5)])
@pytest.mark.parametrize("track", [0.16, 0.34])
@pytest.mark.parametrize(
    ("signs", "named"), [((-1, 1), "The left"), ((1, -1), "The right"), ((-1, -1), "Both")]
)
def test_a_reversed_encoder_latches_a_stop_that_names_it(signs, named, track, twist):
    driver = hall(spec=BodySpec(track=track))

    def miswire(odometry):
        left, right = np.multiply(driver.body.wheel_speeds, signs)
        return replace(odometry, twist=Twist((left + right) / 2, (right - left) / track))

    driver.tamper = changing(Odometry, miswire)
    driver.push(twist, 1)
    assert driver.gate.latched.startswith(named)
    assert driver.body.wheel_speeds == (0, 0)


@pytest.mark.parametrize("acceleration", [0.4, 2.0])
def test_a_sluggish_base_with_late_odometry_is_not_taken_for_a_miswired_one(acceleration):
    driver, random = hall(spec=BodySpec(acceleration=acceleration)), np.random.default_rng(0)
    queue = [STILL] * 3

    def lag(odometry):
        queue.append(odometry.twist)
        return replace(odometry, twist=queue.pop(0))

    driver.tamper = changing(Odometry, lag)
    for _ in range(150):
        twist = Twist(*(random.integers(-1, 2, 2) * (0.4, 1.2)).tolist())
        driver.push(twist, random.uniform(0.1, 1.5))
    assert driver.gate.latched is None
