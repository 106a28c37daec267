"""The drivers against their emulators, on pseudo-terminals."""

import itertools
import os
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from support.emulated import BASES, Loop, bench_with, table
from support.waiting import wait_for
from waypost._common.geometry import Twist
from waypost.drivers import BaseStatus, DeviceError, GpsFix, Scan
from waypost.drivers._create2 import _Encoder
from waypost.drivers._port import Port
from waypost.drivers._readings import Odometry
from waypost.drivers._registry import create_driver

pytestmark = pytest.mark.realtime

SPIN = Twist(0.0, 1.5)


def is_spinning(device, sign=1):
    return device.speeds == pytest.approx((-0.17 * sign, 0.17 * sign), abs=0.02)


@pytest.mark.parametrize("base", BASES)
def test_a_base_is_stopped_when_opened_and_when_closed(base, tmp_path):
    driver = create_driver(base, table(base, tmp_path))
    with bench_with(tmp_path, base) as bench:
        motors = bench.lines[base].device
        for act in (driver.open, driver.close):
            with bench.lock:
                bench.exchange()  # Or a stop that is still on its way could pass for the next.
                motors.times_out, motors.mode = False, 2
                motors.set_speeds(0.05, -0.05)
            act()
            bench.exchange()
            assert motors.speeds == (0, 0)


@pytest.mark.parametrize("base", BASES)
def test_a_base_comes_back_when_plugged_in(base, tmp_path):
    with bench_with(tmp_path, base) as bench:
        line, motors = bench.lines[base], bench.lines[base].device
        motors.times_out = False
        with Loop(tmp_path, base) as loop:
            loop.twist = SPIN
            loop.until(lambda: is_spinning(motors) and loop.last(Odometry).twist.w > 1)
            line.unplug()
            loop.until_trouble(base, "There is no")
            line.plug()
            loop.twist = Twist(0, -SPIN.w)
            loop.until(lambda: is_spinning(motors, -1))
        wait_for(lambda: motors.speeds == (0, 0))


@pytest.mark.parametrize("base", BASES)
def test_wheels_stop_when_the_control_loop_does(base, tmp_path):
    with bench_with(tmp_path, base) as bench, Loop(tmp_path, base) as loop:
        motors, loop.twist = bench.lines[base].device, SPIN
        motors.times_out = False
        loop.until(lambda: is_spinning(motors))
        wait_for(lambda: motors.speeds == (0, 0))
        loop.until(lambda: is_spinning(motors))


@pytest.mark.parametrize("base", ["kobuki", "create2"])
def test_a_bases_own_senses(base, tmp_path):
    with bench_with(tmp_path, base) as bench, Loop(tmp_path, base) as loop:
        device = bench.lines[base].device
        status = loop.until(lambda: loop.last(BaseStatus))
        assert (status.bumper, status.cliff, status.wheel_drop) == (False, False, False)
        assert (status.volts, status.charge) == pytest.approx((15.6, 0.76), abs=0.05)
        bench.body.bumped = True
        loop.until(lambda: loop.last(BaseStatus).bumper)
        device.cliff = True
        assert not loop.until(lambda: (s := loop.last(BaseStatus)).cliff and s).wheel_drop
        device.wheel_drop = True
        loop.until(lambda: loop.last(BaseStatus).wheel_drop)


@pytest.mark.parametrize("mode_error", [0, 1])
def test_a_create2_is_left_to_charge_and_drives_again_when_taken_off(tmp_path, mode_error):
    with bench_with(tmp_path, "create2") as bench:
        robot = bench.lines["create2"].device
        robot.mode_error = mode_error
        with Loop(tmp_path, "create2") as loop:
            loop.twist = SPIN
            loop.until(lambda: is_spinning(robot))
            robot.docked = True
            loop.until_trouble("create2", "charger")
            bench.exchange()
            robot._enter = Mock(wraps=robot._enter)
            loop.tick(10)  # Longer than the driver leaves between two tries to rouse it.
            assert robot.mode == robot.PASSIVE
            assert (robot.SAFE,) not in [call.args for call in robot._enter.mock_calls]
            robot.docked = False
            loop.until(lambda: is_spinning(robot))
        wait_for(lambda: robot.mode == robot.OFF)


def test_a_create2_wheel_that_coasts_backwards_is_not_counted_forwards():
    encoder = _Encoder()
    encoder.count(100, 0.0)
    encoder.command(-0.2, 0.0)
    assert encoder.count(80, 0.05) == -20
    encoder.command(0.0, 0.05)
    assert encoder.count(90, 0.1) == -30


def test_a_roboclaw_is_given_a_timeout_and_tells_of_its_faults(tmp_path):
    with bench_with(tmp_path, "roboclaw") as bench:
        claw = bench.lines["roboclaw"].device
        claw.qpps = 0
        with Loop(tmp_path, "roboclaw") as loop:
            loop.until_trouble("roboclaw", "QPPS")
            claw.qpps, claw.status = 5000, 1
            loop.until_trouble("roboclaw", "emergency stop")
            assert (claw.timeout, loop.until(lambda: loop.last(BaseStatus)).volts) == (0.3, 12.4)


def test_a_controllers_wiring_is_described_by_its_settings(tmp_path):
    wiring = {"swap": True, "reverse_left": True, "gains": [30, 20, 0, 100]}
    with bench_with(tmp_path, "arduino") as bench, Loop(tmp_path, "arduino", **wiring) as loop:
        sketch, loop.twist = bench.lines["arduino"].device, Twist(0.15, 0.4)
        loop.until(lambda: sketch.speeds == pytest.approx((0.196, -0.104), abs=0.005))
        loop.until(lambda: 0 < 1.5 * loop.rig.wheels[0] < loop.rig.wheels[1])
        assert sketch.gains == b"30:20:0:100"


def test_an_a2_is_reset_out_of_its_protection_stop_and_has_its_motor_run(tmp_path):
    with bench_with(tmp_path, "rplidar") as bench:
        lidar = bench.lines["rplidar"].device
        lidar.model, lidar.status = 0x28, 2
        with Loop(tmp_path, "rplidar") as loop:
            loop.until(lambda: loop.last(Scan))
        wait_for(lambda: not lidar.scanning and not lidar.pwm)


def test_a_hokuyos_fault_is_reported(tmp_path):
    with bench_with(tmp_path, "hokuyo") as bench, Loop(tmp_path, "hokuyo") as loop:
        loop.until_working()
        bench.lines["hokuyo"].device.status = b"53"
        loop.until_trouble("hokuyo", "fault 53")


def test_a_receiver_without_a_fix_is_waited_for(tmp_path):
    with bench_with(tmp_path, "nmea") as bench:
        receiver = bench.lines["nmea"].device
        receiver.has_fix, receiver.rate = False, 10
        with Loop(tmp_path, "nmea") as loop:
            loop.rig.drivers["nmea"].patience = 0.5
            loop.until_trouble("nmea", "no fix")
            receiver.has_fix = True
            fix = loop.until(lambda: loop.last(GpsFix))
            assert fix.latitude == pytest.approx(48.000009, abs=1e-6)
            loop.until_working()


def test_the_wrong_rate_the_wrong_device_and_silence_are_told_apart(tmp_path):
    devices = {
        "slow": table("kobuki", tmp_path, baud=57600),
        "mistaken": table("ld19", tmp_path, driver="rplidar", baud=230400),
        "off": table("hokuyo", tmp_path),
    }
    with bench_with(tmp_path, "kobuki", "ld19", "hokuyo") as bench:
        bench.lines["hokuyo"].quiet = True
        with Loop(tmp_path, devices=devices) as loop:
            loop.until_trouble("slow", "at 57600 baud is not from a Kobuki")
            loop.until_trouble("mistaken", "is not from an RPLIDAR")
            loop.until_trouble("off", "Nothing comes")


def test_ports_that_cannot_be_used(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(DeviceError, match="not a working serial port"):
        Port(tmp_path / "file", 9600)
    with bench_with(tmp_path, "nmea"):
        first = Port(tmp_path / "nmea", 9600)
        with pytest.raises(DeviceError, match="in use"):
            Port(tmp_path / "nmea", 9600)
        first.close()


def test_old_bytes_are_not_passed_off_as_new(tmp_path):
    device, host = os.openpty()
    port = Port(os.ttyname(host), 9600)
    os.write(device, b"old")
    assert port._readable.poll(60_000)
    assert port.skip_backlog(float("inf"))
    assert port.read() == b""
    for fd in (device, host):
        os.close(fd)
    with pytest.raises(DeviceError, match="disconnected"):
        port.read()
    port.close()


def test_a_reply_counts_even_if_the_thread_was_held_up_past_its_deadline(monkeypatch):
    clock = SimpleNamespace(monotonic=itertools.count().__next__)
    monkeypatch.setattr("waypost.drivers._serial.time", clock)
    driver = create_driver("gps", {"driver": "nmea", "port": "unused"})
    driver.port = SimpleNamespace(discard=list, write=len, read=lambda _: b"OK")
    assert driver.ask(b"?", bytes, 0.04) == b"OK"


def test_a_lidar_frozen_while_it_waits_drops_what_came_meanwhile(tmp_path, monkeypatch):
    lidar = create_driver("lidar", table("hokuyo", tmp_path))
    with bench_with(tmp_path, "hokuyo") as bench:
        lidar.open()
        dropped = []

        def freeze(_):
            lidar.port._last_read -= 2

        monkeypatch.setattr(lidar.port, "wait", freeze)
        monkeypatch.setattr(lidar.port, "discard", lambda: dropped.append(bench.world.time))
        lidar.read()
        lidar.close()
    assert dropped


def test_a_bench_that_was_held_up_does_not_let_the_robot_run_on(tmp_path):
    with bench_with(tmp_path, "kobuki") as bench:
        steps = []
        bench.on_step = lambda: steps.append(bench.body.travelled)
        wait_for(lambda: steps)
        with bench.lock:
            bench.lines["kobuki"].device.set_speeds(0.2, 0.2)
            bench.world.time -= 5
            first, then = len(steps), bench.world.time
        wait_for(lambda: len(steps) > first)
        assert steps[first] < 0.05 and bench.world.time > then + 5
