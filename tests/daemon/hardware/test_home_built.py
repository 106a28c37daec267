"""The I2C and GPIO drivers inside a rig and a daemon, on virtual time."""

import math
from types import SimpleNamespace

import pytest

from support.emulated import START, room
from support.sensors import wire_sensors
from waypost._common.geometry import Twist, wrap
from waypost._maps.grid import SiteMap
from waypost._runtime.device import Device
from waypost.daemon._app.daemon import Daemon
from waypost.daemon._hardware import rig
from waypost.drivers import Base, DeviceError, DeviceSettings, Scan
from waypost.drivers._registry import create_driver
from waypost.sim._site import Site

TIMED = ("as5600", "bno055", "gpio_encoder", "mpu6050")


class Chassis(Base):
    """Weak motors and a lidar. Its track is given 15 % too small, so the wheels overstate turns."""

    gives, track, top_speed, regulated, may_run_away = (Scan,), 0.2, 0.8, False, True

    def __init__(self, body, clock):
        super().__init__("base", DeviceSettings(driver="chassis"))
        self.body, self.clock, self.plugged = body, clock, True

    def open(self):
        if not self.plugged:
            raise DeviceError("It is unplugged.")

    def close(self):
        self.drive(0, 0)

    def read(self):
        self.open()
        return [self.body.scan(self.clock())]

    def drive(self, left, right):
        self.body.command(Twist(0.8 * (left + right) / 2, 0.8 * (right - left) / 0.23))


class Threadless(Device):
    """Read by the control loop, and opened at its next tick after a failure."""

    def start(self):
        self.driver.pause = lambda _: None

    def take(self):
        if not self._on_loop:
            self.driver.close()
            try:
                self.driver.open()
            except Exception as error:  # noqa: BLE001
                self._fail(error)
                return []
            self.openings += 1
            self.is_open = self._on_loop = True
        return super().take()


@pytest.fixture
def build(monkeypatch, tmp_path):
    def start(config, ports, simulated, encoder, imu, left):
        devices, site.chips = wire_sensors(monkeypatch, tmp_path, simulated.body, encoder, imu)
        devices["left"] |= left
        config.devices.update(devices, base={})
        chassis, clock = (
            Chassis(simulated.body, ports.clock),
            SimpleNamespace(monotonic=ports.clock),
        )
        site.chassis = chassis
        for module in (*(f"drivers._{n}" for n in TIMED), "_runtime.device"):
            monkeypatch.setattr(f"waypost.{module}.time", clock)
        monkeypatch.setattr(rig, "time", clock)
        monkeypatch.setattr(rig, "Device", Threadless)
        monkeypatch.setattr(
            rig, "create_driver", lambda *given: create_driver(*given) if given[1] else chassis
        )
        return Daemon(config, ports, rig.Rig(config, tmp_path), SiteMap("room", site.world.grid))

    def build(encoder="as5600", imu="mpu6050", **left):
        node = site.add_robot("r", START, None, factory=lambda *a: start(*a, encoder, imu, left))
        site.run(2)
        return site, node

    with Site() as site:
        site.build(room())
        yield build


def heading_error(node):
    return abs(wrap(START.yaw + node.robot.track.latest.pose.yaw - node.body.pose.yaw))


def teleop(site, seconds, **twist):
    for _ in range(round(seconds / 0.1)):
        site.operator.send("r", "teleop", **twist)
        site.run(0.1)


@pytest.mark.parametrize(("encoder", "imu"), [("as5600", "bno055"), ("gpio_encoder", "mpu6050")])
def test_it_reaches_a_goal_with_the_gyros_heading(build, encoder, imu):
    site, node = build(encoder, imu)
    teleop(site, 7, w=1.0)
    assert site.play(site.command("r", "goto", x=3.6, y=0.7)).status == "done"
    assert math.dist(node.body.pose[:2], (3.6, 0.7)) < 0.15 and not node.body.collisions
    left, right = node.body.wheels
    assert abs((right - left) * (1 / 0.2 - 1 / 0.23)) > 0.5  # The error of the wheels alone.
    assert heading_error(node) < 0.2


@pytest.mark.parametrize("encoder", ["as5600", "gpio_encoder"])
def test_a_good_gyro_does_not_hide_a_reversed_encoder(build, encoder):
    site, node = build(encoder, reverse=True)
    teleop(site, 3, v=0.2)
    assert "The left wheel turns against the command" in node.robot.gate.latched
    assert node.body.wheel_speeds == (0, 0) and node.body.travelled < 0.3


def test_an_encoder_that_drops_off_the_bus_does_not_swing_the_heading(build):
    site, node = build()
    order = site.operator.send("r", "goto", x=3.6, y=2.6)
    assert site.run(20, lambda: node.body.travelled > 1)
    site.chips[1, 0x36].plugged = False
    site.run(0.6)
    assert node.body.wheel_speeds == (0, 0)
    site.run(2)
    site.chips[1, 0x36].plugged = True
    site.run(0.2)
    assert heading_error(node) < 0.15
    assert site.run(60, lambda: order.ended) and order.status == "done"


def test_a_goal_waits_for_a_base_that_is_away_while_its_encoders_are_not(build):
    site, node = build()
    order = site.operator.send("r", "goto", x=3.6, y=2.6)
    assert site.run(20, lambda: node.body.travelled > 1)
    site.chassis.plugged = False
    site.run(5)
    assert node.robot.gate.holding == "The base is not sending odometry."
    assert node.service.health()["base"].problem == "It is unplugged."
    site.chassis.plugged = True
    assert site.run(60, lambda: order.ended) and order.status == "done"


def test_encoders_that_do_not_count_have_the_motors_cut(build):
    site, node = build()
    left, right = site.chips[1, 0x36], site.chips[2, 0x36]
    left.body = right.body = SimpleNamespace(wheels=node.body.wheels)
    teleop(site, 4, v=0.2)
    assert node.body.wheel_speeds == (0, 0) and node.body.travelled < 0.4
    assert "wheel does not count" in node.service.health()["base"].problem
    left.body = right.body = node.body
    site.run(1)
    teleop(site, 1, w=1.0)
    assert node.body.twist.w > 0.5 and node.service.health()["base"].ok
