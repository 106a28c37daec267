import math
import random

import numpy as np
import pytest

from waypost._common.geometry import Mount, Twist, wrap
from waypost.daemon._hardware.gyro import Gyro
from waypost.daemon._hardware.odometer import Odometer
from waypost.daemon._hardware.speed_control import WheelSpeedController
from waypost.drivers import Inertial

TRACK, STEP = 0.2, 0.01


class Cart:
    """Its wheels overstate every turn by a tenth, and its gyro has noise and a large bias."""

    def __init__(self, lies=None, told=None):
        self.gyro = Gyro(told or lies or Mount())
        self.odometer = Odometer(TRACK, self.gyro)
        self.to_chip = (lies or Mount()).matrix()[:3, :3].T
        self.bias, self.imu_works, self.wheels_grip = np.array((0.05, -0.1, 0.2)), True, True
        self.now = self.yaw = self.left = self.right = self.roll = self.pitch = 0.0
        self.chance, self.steps = np.random.default_rng(1), 0

    def go(self, seconds, v=0.0, w=0.0):
        tilt = Mount(roll=self.roll, pitch=self.pitch).matrix()[2, :3]
        for _ in range(round(seconds / STEP)):
            self.steps += 1
            self.now, self.yaw = self.steps * STEP, self.yaw + w * STEP
            if self.wheels_grip:
                self.left += (v - 1.1 * w * TRACK / 2) * STEP
                self.right += (v + 1.1 * w * TRACK / 2) * STEP
            if self.steps % 2 and self.imu_works:
                rate = self.to_chip @ (w * tilt) + self.bias + self.chance.normal(0, 0.002, 3)
                sample = Inertial(self.now, tuple(rate), tuple(self.to_chip @ tilt * 9.81))
                self.gyro.add(sample, self.odometer.is_still(self.now))
            if self.steps % 5 == 0:
                self.odometer.left.add(self.now, self.left)
                self.odometer.right.add(self.now, self.right)
                self.odometer.update()
        return self

    @property
    def error(self):
        return abs(wrap(self.odometer.latest.pose.yaw - self.yaw))


@pytest.mark.parametrize("mount", [Mount(), Mount(roll=math.pi), Mount(pitch=1.57, yaw=0.7)])
def test_the_gyro_gives_the_heading_however_it_is_mounted(mount):
    cart = Cart(mount).go(2).go(10, 0.3, 1.0).go(1)
    assert cart.error < 0.03  # The wheels alone are a radian out.


def test_the_wheels_give_the_heading_until_the_bias_is_known():
    cart = Cart()
    cart.odometer.left.moved = 0.0
    assert cart.go(3, 0.3, 1.0).error == pytest.approx(0.3, abs=0.06)
    assert cart.gyro.bias is None


def test_a_standing_robot_does_not_drift_and_follows_a_bias_that_does():
    cart = Cart().go(1)
    for _ in range(20):
        cart.bias[2] += 0.0005
        cart.go(2)
    assert cart.error == 0
    assert cart.gyro.bias[2] == pytest.approx(cart.bias[2], abs=0.003)


def test_being_turned_by_hand_is_a_turn_and_not_a_bias():
    cart = Cart().go(2)
    cart.wheels_grip = False
    assert cart.go(3, w=0.4).go(1).error < 0.05
    assert cart.gyro.bias == pytest.approx(cart.bias, abs=0.002)


def test_a_bias_learnt_while_being_carried_is_replaced():
    cart = Cart()
    cart.wheels_grip = False
    assert cart.go(1, w=0.3).go(13).gyro.bias == pytest.approx(cart.bias, abs=0.002)


def test_the_wheels_stand_in_for_a_gyro_that_stops():
    cart = Cart().go(2).go(1, 0.2, 1.0)
    cart.imu_works = False
    cart.go(1, 0.2, 1.0)
    cart.imu_works = True
    assert cart.go(5, 0.2, 1.0).error < 0.16


def test_an_imu_that_is_secretly_upside_down_is_not_believed():
    cart = Cart(Mount(roll=math.pi), told=Mount()).go(2).go(1, 0.2, 1.0)
    assert "mount" in cart.gyro.warning.problem
    assert cart.error < 0.15
    assert cart.gyro.attitude(None) is None


def test_tilt():
    cart = Cart(Mount(yaw=1.0)).go(1)
    cart.roll, cart.pitch = 0.1, -0.2
    attitude = cart.go(10, 0.2, 0.5).gyro.attitude(None)
    assert (attitude.roll, attitude.pitch) == pytest.approx((0.1, -0.2), abs=0.01)
    assert not attitude.absolute


def test_a_compass_gives_the_robots_heading_not_the_chips():
    gyro, half = Gyro(Mount(yaw=0.5)), math.sqrt(0.5)
    gyro.add(Inertial(1.0, (0, 0, 0), orientation=(half, 0, 0, half), absolute=True), True)
    attitude = gyro.attitude(0.0)
    assert (attitude.roll, attitude.pitch, attitude.yaw) == pytest.approx((0, 0, math.pi / 2 - 0.5))
    assert attitude.absolute


def test_the_twist_is_the_wheels_own():
    assert Cart().go(2).go(1, 0.3, 1.0).odometer.latest.twist == pytest.approx(Twist(0.3, 1.1))


def test_a_bases_gyro_wraps_and_may_glitch():
    odometer = Odometer(TRACK, None)
    for i, heading in enumerate((3.0, 3.1, -3.083, 0.5, -2.883, -2.783)):
        odometer.left.add(i * 0.05, -0.01 * i)
        odometer.right.add(i * 0.05, 0.01 * i)
        odometer.base_heading = heading
        odometer.update()
    assert odometer.latest.pose.yaw == pytest.approx(0.5, abs=0.001)


def test_there_is_no_odometry_from_one_wheel():
    odometer = Odometer(TRACK, None)
    odometer.left.add(1.0, 0.0)
    assert odometer.update() is None


@pytest.mark.parametrize(
    ("speeds", "steps", "openings", "metres"),
    [
        ((0.4, 0.4), (0.5, 0.5), (2, 2), 0.5),
        ((0.4, 0.4), (-5, -5), (2, 2), 0),
        ((0.4, 0.4), (40, 40), (2, 2), 0),
        ((0.4, 0.4), (2.1, 0.3), (2, 2), 0),
        ((-0.2, 0.2), (-5, -5), (2, 2), 0),
        ((0.4, 0.4), (0, 0.14), (2, 1), 0),
    ],
    ids=["ran on", "reset", "too far", "any counts", "reset in a turn", "one encoder lost"],
)
def test_travel_while_unplugged_counts_only_if_the_robot_ran_on(speeds, steps, openings, metres):
    odometer = Odometer(TRACK, None)

    def count(stamp, counts, openings=(1, 1)):
        odometer.left.add(stamp, 5 + counts[0], openings[0])
        odometer.right.add(stamp, 5 + counts[1], openings[1])
        return odometer.update().pose

    count(0.0, np.multiply(speeds, -0.05))
    before = count(0.05, (0, 0))
    count(30.0, steps, openings)
    assert before.to(count(30.05, steps, openings)) == pytest.approx((metres, 0, 0), abs=1e-6)


def test_the_governor_makes_up_for_a_weak_motor():
    governor, speed = WheelSpeedController(), 0.0
    for _ in range(80):
        speed += 0.4 * (0.7 * governor.correct(-0.3, speed, 0.05, 0.8) + 0.03 - speed)
    assert speed == pytest.approx(-0.3, abs=0.005)


def test_the_governor_is_bounded_whatever_the_encoder_says():
    governor, chance = WheelSpeedController(), random.Random(0)
    asked = [governor.correct(0.1, chance.uniform(-2, 1), 0.05, 1.0) for _ in range(200)]
    assert 0 <= min(asked) <= max(asked) <= 0.5
    assert governor.correct(0.0, -1.0, 0.05, 1.0) == 0
