import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.sensors import Workbench
from waypost._common.geometry import wrap
from waypost.drivers import DeviceError, _bno055, _mpu6050
from waypost.sim._chips import Bno055Chip, Chip, Mpu6050Chip


@pytest.fixture
def bench(monkeypatch):
    bench = Workbench(monkeypatch)
    bench.mpu = bench.chips[1, 0x68] = Mpu6050Chip(bench.body)
    bench.bno = bench.chips[1, 0x28] = Bno055Chip(bench.body)
    return bench


def yaw_of(sample):
    return 2 * math.atan2(sample.orientation[3], sample.orientation[0])


def test_mpu6050_vector():
    sample = _mpu6050.decode(0, bytes.fromhex("00 00 E0 00 40 00 F0 B0 00 83 FE FA 17 07"))
    assert np.divide(sample.acceleration, 9.80665) == pytest.approx((0, -0.5, 1))
    assert np.degrees(sample.rate) == pytest.approx((2, -4, 90))


def test_bno055_vector():
    data = bytes.fromhex("00 00 F0 FF A0 05  E0 10 00 00 00 00  41 2D 00 00 00 00 41 2D")
    sample = _bno055.decode(0, data)
    assert np.degrees(sample.rate) == pytest.approx((0, -1, 90))
    assert yaw_of(sample) == pytest.approx(math.pi / 2)
    for high_byte in (1, 3, 5, 13, 15, 17, 19):
        flipped = bytearray(data)
        flipped[high_byte] ^= 0x80
        assert _bno055.decode(0, flipped) is None


@given(st.binary(min_size=20, max_size=20))
def test_any_bytes_decode_to_something_finite_or_to_nothing(data):
    assert np.isfinite(_mpu6050.decode(0, data[:14]).rate).all()
    sample = _bno055.decode(0, data)
    assert sample is None or math.hypot(*sample.orientation) == pytest.approx(1)


def test_mpu6050_measures_a_turn_and_sleeps_afterwards(bench):
    driver = bench.open(driver="mpu6050")
    last = bench.run(driver, 1, w=1.0)[-1]
    assert last.rate[2] == pytest.approx(1 + math.radians(bench.mpu.bias[2]), abs=0.01)
    assert last.acceleration[2] == pytest.approx(9.81, abs=0.2)
    assert 0.005 < bench.world.time - last.stamp < 0.02
    driver.close()
    assert bench.mpu.registers[0x6B] == 0x40


@pytest.mark.parametrize("name", ["mpu6050", "bno055"])
def test_a_brown_out_is_noticed_and_opening_again_mends_it(bench, name):
    driver = bench.open(driver=name)
    bench.run(driver, 0.2)
    getattr(bench, name[:3]).power_up()
    with pytest.raises(DeviceError, match="reset itself"):
        bench.run(driver, 0.2)
    driver.close()
    driver.open()
    assert len(bench.run(driver, 0.2)) >= 8


def test_a_failed_transfer_costs_only_its_sample(bench):
    driver = bench.open(driver="mpu6050")
    bench.mpu.plugged = False
    assert bench.run(driver, 0.1) == []
    bench.mpu.plugged = True
    assert len(bench.run(driver, 0.1)) == 5


def test_a_clone_is_used_with_a_warning(bench):
    bench.mpu.identity = 0x70
    driver = bench.open(driver="mpu6050")
    assert driver.warning.ok and "0x70" in driver.warning.problem and bench.run(driver, 0.1)


@pytest.mark.parametrize("name", ["mpu6050", "bno055"])
def test_another_chip_at_the_address_is_not_written_to(bench, name):
    other = bench.chips[1, 0x50] = Chip(bench.body)
    with pytest.raises(DeviceError, match="0x50 is not a"):
        bench.open(driver=name, address=0x50)
    assert other.writes == []


def test_a_wrong_bus_or_address_says_what_to_do(bench):
    with pytest.raises(DeviceError, match=r"/dev/i2c-7 does not exist.*raspi-config"):
        bench.open(driver="mpu6050", bus=7)
    with pytest.raises(DeviceError, match=r"address 0x29 of I2C bus 1.*i2cdetect -y 1"):
        bench.open(driver="bno055", address=0x29)


def test_bno055_follows_a_turn(bench):
    driver = bench.open(driver="bno055")
    assert bench.run(driver, 1, w=-1.0)[-1].rate[2] == pytest.approx(-1, abs=0.01)
    last = bench.run(driver, 0.5)[-1]
    assert yaw_of(last) == pytest.approx(bench.body.pose.yaw - 0.5, abs=0.002)
    assert not last.absolute and driver.warning is None


def test_bno055_claims_north_only_once_calibrated(bench):
    bench.bno.calibration = 0x34
    driver = bench.open(driver="bno055", compass=True, heading_offset=0.25)
    assert not bench.run(driver, 1.5)[-1].absolute and "compass" in driver.warning.problem
    bench.bno.calibration = 0xFF
    last = bench.run(driver, 1.5)[-1]
    assert last.absolute and wrap(yaw_of(last)) == pytest.approx(0.75, abs=0.002)


def test_bno055_sees_through_clock_stretching(bench):
    driver = bench.open(driver="bno055")
    bench.bno.flips = 0.01
    rates = np.array([sample.rate for sample in bench.run(driver, 20)])
    assert len(rates) > 850 and np.abs(rates).max() < 0.2
    assert (np.abs(rates) > 0.01).mean() < 0.002  # Unfiltered, 0.01 would be.
    bench.bno.flips = 0.08
    bench.run(driver, 2)
    assert "i2c-gpio" in driver.warning.fix
