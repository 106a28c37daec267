import re
import sys
from pathlib import Path

import pytest

from support import plugin
from support.data import ROOT
from support.emulated import Loop, bench_with, make_rig, table
from support.sensors import wire_sensors
from waypost._common.errors import WaypostError
from waypost._common.geometry import Twist
from waypost.daemon._config.config import read_config
from waypost.daemon._hardware.rig import Rig
from waypost.drivers import Driver, GpsFix
from waypost.drivers._readings import Attitude, Odometry

HERE = Path()
KOBUKI, CLAW = table("kobuki", HERE), table("roboclaw", HERE)
MAGNET = {"driver": "as5600", "wheel": "left", "wheel_diameter": 0.07}


@pytest.mark.parametrize(
    ("devices", "reason"),
    [
        ({"a": {}}, r"\[devices.a\] needs a `driver`"),
        ({"a": {"driver": "kobuky"}}, "no driver 'kobuky'.*kobuki"),
        ({"a": {"driver": "kobuki"}}, r"\[devices.a\]: `port` is missing"),
        ({"a": KOBUKI | {"boud": 1}}, "`boud` is not a known key"),
        ({"a": KOBUKI | {"baud": 0}}, "`baud`"),
        ({"a": KOBUKI, "b": CLAW}, "one motor base"),
        ({"a": KOBUKI, "b": KOBUKI | {"driver": "ld19"}}, "both use kobuki"),
        ({"a": {"driver": "roboclaw", "port": "p", "track": 0.2}}, r"a\]: Set `wheel_diameter`"),
        ({"a": CLAW | {"encoders": False}}, "has no encoders"),
        ({"a": table("ld19", HERE, hidden=[[170, 190]])}, "hidden"),
        ({"a": table("ld19", HERE, mount={"x": 50})}, r"a\]: `mount` is in metres"),
        ({"a": table("ld19", HERE, mount={"yaw": 180})}, "in radians"),
        ({"a": MAGNET | {"wheel_diameter": 65}}, "wheel_diameter"),
        ({"a": MAGNET, "b": MAGNET | {"wheel": "right"}}, "both use address 0x36 of bus 1"),
        ({"a": MAGNET, "b": MAGNET | {"bus": 2}}, "both count the left wheel"),
    ],
)
def test_mistakes_in_the_configuration_are_named(devices, reason):
    with pytest.raises(WaypostError, match=reason):
        make_rig(devices, HERE)


@pytest.mark.parametrize("name", ["turtlebot2", "create2", "home-built"])
def test_the_examples_are_valid_with_and_without_their_options(name, tmp_path):
    example = ROOT / "config" / f"{name}.toml"
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^#(?=\S)", "", example.read_text()))
    for path in (example, tmp_path / "all.toml"):
        rig = Rig(read_config(path), tmp_path)
        assert rig.base
        assert rig.has_ranges


class Fitful(Driver):
    gives, interval, calls = (GpsFix,), 0.01, 0

    def open(self):
        self.calls += 1

    def read(self):
        return [GpsFix(1 / (self.calls - 1), 1.0, 2.0, None, 3.0)]

    def close(self):
        raise RuntimeError("nor can it close")


@pytest.fixture
def others(tmp_path, monkeypatch):
    plugin.install(
        tmp_path,
        fitful="others:Fitful",
        absent="no_such_module:Driver",
        wrong="os:path",
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "others", sys.modules[__name__])


@pytest.mark.parametrize(
    ("name", "reason"), [("absent", "cannot be loaded"), ("wrong", "subclass")]
)
def test_a_broken_package_is_named(others, name, reason):
    with pytest.raises(WaypostError, match=reason):
        make_rig({"a": {"driver": name}}, HERE)


@pytest.mark.realtime
def test_a_driver_that_crashes_is_opened_again(others, tmp_path, caplog):
    with Loop(tmp_path, devices={"gps": {"driver": "fitful"}}) as loop:
        assert loop.until(lambda: loop.last(GpsFix)).longitude == 2.0
        loop.until_working()
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("base", "encoder", "imu"),
    [("roboclaw", "as5600", "bno055"), ("arduino", "gpio_encoder", "mpu6050")],
)
def test_encoders_of_their_own_close_the_speed_loop(tmp_path, base, encoder, imu, monkeypatch):
    with bench_with(tmp_path, base) as bench:
        devices, _ = wire_sensors(monkeypatch, tmp_path, bench.body, encoder, imu)
        devices["base"] = table(base, tmp_path, encoders=False)
        motors = bench.lines[base].device
        motors.strength = (0.6, 0.7)
        with Loop(tmp_path, devices=devices) as loop:
            loop.twist = Twist(0, 2.0)
            loop.until(lambda: motors.speeds == pytest.approx((-0.23, 0.23), abs=0.03))
            loop.until(lambda: loop.last(Odometry).twist.w > 1.5 and loop.last(Attitude))


@pytest.mark.realtime
def test_a_wheel_without_an_encoder_is_named_and_nothing_moves(tmp_path, monkeypatch):
    with bench_with(tmp_path, "kobuki") as bench:
        sensors, _ = wire_sensors(monkeypatch, tmp_path, bench.body, "as5600", "mpu6050")
        devices = {"left": sensors["left"], "base": table("kobuki", tmp_path)}
        with Loop(tmp_path, devices=devices) as loop:
            loop.twist = Twist(0.2, 0)
            loop.until_trouble("base", "right wheel")
            loop.tick(5)
        bench.exchange()
        assert not bench.lines["kobuki"].device.was_driven


@pytest.mark.realtime
@pytest.mark.parametrize("base", ["kobuki", "roboclaw"])
def test_a_base_that_has_gone_quiet_is_stopped_while_it_is_still_open(base, tmp_path):
    with bench_with(tmp_path, base) as bench, Loop(tmp_path, base) as loop:
        line, loop.twist = bench.lines[base], Twist(0, 1.0)
        loop.rig.base.patience, line.device.times_out = 1000, False
        loop.until(lambda: any(line.device.speeds))
        line.quiet = True
        loop.until(lambda: not any(line.device.speeds))
        line.quiet = False
        loop.until(lambda: any(line.device.speeds))
        assert loop.rig._devices[base].openings == 1


@pytest.mark.realtime
def test_the_manuals_driver_works(tmp_path, monkeypatch):
    manual = (ROOT / "docs" / "writing-a-driver.md").read_text()
    (tmp_path / "acme_gyro.py").write_text(manual.split("```python")[1].split("```")[0])
    plugin.install(tmp_path, acme="acme_gyro:AcmeGyro")
    monkeypatch.syspath_prepend(tmp_path)
    with Loop(tmp_path, devices={"imu": {"driver": "acme", "file": "rate"}}) as loop:
        loop.until_trouble("imu", "modprobe")
        (tmp_path / "rate").write_text("1500")
        loop.until_working()
