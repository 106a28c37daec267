import fcntl
import io
import json
import math
import os
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from support.emulated import bench_with, make_body, make_rig, table, write_config
from support.mosquitto import Client, Mosquitto
from support.process import write_toml
from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose, Twist
from waypost.cli import _doctor, _doctor_devices
from waypost.cli._doctor_devices import Probe, find_bauds
from waypost.cli._doctor_motion import check_motion
from waypost.daemon._config.config import Config
from waypost.drivers import BaseStatus, Frame, Health, Lens, Mount


class MiswiredRig:
    """A robot on virtual time, with the mistakes that people make in building one."""

    has_ranges = True
    base = SimpleNamespace(name="base", track=0.23)

    def __init__(self, signs=(1, 1), swapped=False, gyro=False, lidar=lambda angles: angles):
        self.body = make_body(start=Pose(1.2, 1.8, 0.3))
        self._signs, self._swapped, self._gyro, self._lidar = signs, swapped, gyro, lidar

    @property
    def wheels(self):
        left, right = self.body.wheels[:: -1 if self._swapped else 1]
        return left * self._signs[0], right * self._signs[1]

    def start(self, deliver):
        self._deliver = deliver

    def poll(self):
        odometry, scan = self.body.odometry(), self.body.scan()
        sign = -1 if self._swapped else 1
        pose = odometry.pose._replace(yaw=odometry.pose.yaw * (1 if self._gyro else sign))
        twist = Twist(odometry.twist.v, odometry.twist.w * sign)
        self._deliver(replace(odometry, pose=pose, twist=twist))
        self._deliver(BaseStatus(odometry.stamp, bumper=self.body.bumped))
        self._deliver(replace(scan, angles=self._lidar(scan.angles)))

    def drive(self, twist):
        self.body.command(Twist(twist.v, -twist.w if self._swapped else twist.w))

    def close(self):
        self.drive(Twist())


@pytest.fixture
def move(monkeypatch):
    def run(rig, ask=None):
        world = rig.body.world
        clock = SimpleNamespace(monotonic=lambda: world.time, sleep=world.step)
        monkeypatch.setattr(_doctor_devices, "time", clock)
        with Probe(Config(), rig) as probe:
            findings = list(check_motion(probe, ask))
        assert rig.body.travelled < 0.2 and not rig.body.collisions
        return " ".join(f"{one.status}: {one.text} {one.fix}" for one in findings)

    return run


def test_a_sound_robot_passes_the_motion_check(move):
    assert move(rig := MiswiredRig(gyro=True)).startswith("ok") and rig.body.travelled > 0.14


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ({"signs": (1, 0)}, "right wheel hardly turns"),
        ({"swapped": True}, "the robot turned to its right"),
        ({"swapped": True, "gyro": True}, "The gyro turned -"),
        ({"lidar": lambda angles: -angles}, "upside down"),
    ],
)
def test_mistakes_in_the_build_are_named(move, mistake, said):
    found = move(MiswiredRig(**mistake))
    assert found.startswith("failed") and said in found


def test_a_reversed_encoder_ends_the_move_at_once(move):
    assert "left wheel's encoder counts against" in move(rig := MiswiredRig(signs=(-1, 1)))
    assert rig.body.travelled < 0.03


def test_a_turned_lidar_is_given_its_yaw(move):
    found = move(MiswiredRig(lidar=lambda angles: angles - np.float32(math.pi / 2)))
    assert float(found.split("add about ")[1].split()[0]) == pytest.approx(math.pi / 2, abs=0.2)


def test_the_gate_keeps_the_check_from_hitting_things(move):
    rig = MiswiredRig()
    rig.body.pose = Pose(4.77, 3, 0)
    assert "held back" in move(rig)


def test_the_person_watching_has_the_last_word(move):
    assert "moved the wrong way" in move(MiswiredRig(), ask=lambda _: False)


def test_a_depth_camera_is_told_its_mounting():
    lens, rows = Lens(640, 480, 525, 525, 319.5, 239.5), np.arange(480)[:, None] - 239.5
    depth = np.broadcast_to(np.where(rows > 30, 0.35 * 525 / rows, 0), (480, 640))
    frame = Frame(0, np.zeros((480, 640), np.uint8), lens, Mount(z=0.2), depth)
    black, floor = _doctor_devices._picture_warnings(frame)
    assert "black" in black[0] and "z = 0.350" in floor[1]


def findings(outcome):
    found = json.loads(outcome.out)["findings"]
    return {one["subject"]: f"{one['status']}: {one['text']} {one['fix']}" for one in found}


def test_a_wrong_configuration_is_the_only_finding(waypost, tmp_path):
    config = write_toml(tmp_path / "robot.toml", {"devices": {"imu": {"driver": "mpu6060"}}})
    outcome = waypost("doctor", "--config", config)
    assert outcome.code == 1 and outcome.out.count("\n") == 1 and "mpu6050" in outcome.out


def test_nothing_moves_without_consent(waypost, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    assert "needs consent" in waypost("doctor", "--config", tmp_path / "none", "--move").err


@pytest.mark.realtime
def test_every_trouble_is_reported_in_one_run(waypost, tmp_path, monkeypatch):
    def no_broker(settings):
        raise WaypostError("Cannot reach the broker.")

    monkeypatch.setattr(_doctor, "connect_to", no_broker)
    (tmp_path / "file").touch()
    tables = {
        "robot": {"state_dir": "file/state"},
        "map": {"file": "absent.yaml"},
        "devices": {"base": table("kobuki", tmp_path), "eye": {"driver": "v4l2", "device": "no"}},
    }
    config = write_toml(tmp_path / "robot.toml", tables)
    outcome = waypost("doctor", "--config", config, "--json", "--move", "--yes", "--seconds", 90)
    found = findings(outcome)
    assert outcome.code == 1 and "Plug the device in" in found["base"]
    for subject in ("map", "state", "broker", "base", "eye", "motion"):
        assert found[subject].startswith("failed"), found


@pytest.mark.realtime
def test_a_working_robot_is_passed_and_not_moved(waypost, tmp_path):
    with bench_with(tmp_path, "kobuki", "ld19") as bench, Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, bench, broker)
        outcome = waypost("doctor", "--config", config, "--json", "--seconds", 90)
        bench.exchange()
    found = findings(outcome)
    assert outcome.code == 0, found
    assert "scans a second" in found["ld19"] and "battery at" in found["kobuki"]
    assert not bench.lines["kobuki"].device.was_driven and not (tmp_path / "state").exists()


@pytest.mark.realtime
def test_a_wrong_baud_rate_is_found_but_not_while_the_base_is_missing(tmp_path):
    with bench_with(tmp_path, "rplidar"):
        devices = {"lidar": table("rplidar", tmp_path, baud=460800)}
        rig = make_rig(devices, tmp_path)
        (finding,) = find_bauds(rig, {"lidar": Health(False)})
        assert finding.fix == "Set `baud = 115200`."
        rig = make_rig(devices | {"base": table("kobuki", tmp_path)}, tmp_path)
        assert not list(find_bauds(rig, {}))


@pytest.mark.realtime
def test_a_running_daemon_is_asked_and_its_devices_left_alone(waypost, tmp_path):
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        state = {"devices": {"base": {"ok": False, "problem": "It is on fire.", "fix": None}}}
        state["problems"] = {"deaf": "It hears no command."}
        client.publish("robots/robot/online", "true", retain=True)
        client.publish("robots/robot/state", json.dumps(state), retain=True)
        client.until(lambda: client.latest("state"))
        tables = {"robot": {"state_dir": "."}, "mqtt": {"broker": broker.url}}
        tables["devices"] = {"base": table("kobuki", tmp_path)}
        config = write_toml(tmp_path / "robot.toml", tables)
        fcntl.flock(lock := os.open(tmp_path, os.O_RDONLY), fcntl.LOCK_EX)
        found = findings(waypost("doctor", "--config", config, "--json", "--move", "--yes"))
        os.close(lock)
    assert "hears no command" in found["daemon"]
    assert "on fire" in found["base"] and "systemctl stop" in found["motion"]
