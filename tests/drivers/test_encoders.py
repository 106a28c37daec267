import gpiod
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.sensors import Workbench, wire_pins
from waypost._common.errors import WaypostError
from waypost.drivers import DeviceError, _as5600, _gpio_encoder
from waypost.sim._chips import As5600Chip

MAGNET = {"driver": "as5600", "wheel": "right", "wheel_diameter": 0.07, "reverse": True}
PINS = {"driver": "gpio_encoder", "wheel": "left", "wheel_diameter": 0.07, "pins": [17, 27]}
PINS["counts_per_turn"] = 1320


@pytest.fixture
def bench(monkeypatch, tmp_path):
    bench = Workbench(monkeypatch)
    bench.chip = bench.chips[1, 0x36] = As5600Chip(bench.body, 1, 0.07, mirrored=True)
    bench.requests = wire_pins(monkeypatch, tmp_path, bench.body)
    return bench


def test_as5600_vectors():
    assert (_as5600.decode(b"\x04\x00"), _as5600.decode(b"\x0f\xff")) == (1024, 4095)
    assert (_as5600.step(4090, 5), _as5600.step(5, 4090)) == (11, -11)
    assert _as5600.magnet(0x20) is None and "too far" in _as5600.magnet(0x30).problem
    with pytest.raises(DeviceError, match="no magnet"):
        _as5600.magnet(0x10)


@pytest.mark.parametrize(
    ("edges", "count", "faults"), [("ABab", 4, 0), ("BAba", -4, 0), ("AaAa", 0, 0), ("AA", 1, 1)]
)
def test_quadrature_vectors(edges, count, faults):
    decoder = _gpio_encoder.Quadrature(False, False)
    for edge in edges:
        decoder.edge("ab".index(edge.lower()), edge.isupper())
    assert (decoder.count, decoder.faults) == (count, faults)


@given(st.lists(st.tuples(st.integers(0, 1), st.booleans())))
def test_noise_never_parts_the_count_from_the_pins(edges):
    decoder = _gpio_encoder.Quadrature(False, False)
    for edge in [*edges, (0, False), (1, False)]:
        decoder.edge(*edge)
    assert decoder.count % 4 == 0


@pytest.mark.parametrize("table", [MAGNET, PINS])
def test_travel_is_followed_there_and_back(bench, table):
    driver, side = bench.open(**table), table["wheel"]
    for speed in (0.8, -0.5):
        last = bench.run(driver, 3, v=speed, w=0.3)[-1]
        assert getattr(last, side) == pytest.approx(bench.body.wheels[side == "right"], abs=5e-4)
    assert None in (last.left, last.right) and driver.warning is None


@pytest.mark.parametrize("table", [MAGNET, PINS])
def test_a_stall_at_speed_loses_no_distance_and_is_reported(bench, table):
    driver, side = bench.open(**table), table["wheel"]
    bench.run(driver, 1, v=0.8)
    bench.world.step(0.4)  # One and a half turns, or two queues of edges.
    last = bench.run(driver, 0.2, v=0.8)[-1]
    assert getattr(last, side) == pytest.approx(bench.body.wheels[0], abs=5e-4)
    assert driver.warning.ok
    bench.run(driver, 11)
    assert driver.warning is None


@pytest.mark.parametrize("table", [MAGNET, PINS])
def test_opening_again_does_not_take_the_travel_back_to_zero(bench, table):
    driver, side = bench.open(**table), table["wheel"]
    bench.run(driver, 1, v=0.5)
    before = getattr(bench.run(driver, 1)[-1], side)
    driver.close()
    driver.open()
    assert getattr(driver.read()[0], side) == pytest.approx(before, abs=5e-4)


def test_as5600_stands_still_writes_nothing_and_misses_its_magnet(bench):
    driver = bench.open(**MAGNET)
    assert len({sample.right for sample in bench.run(driver, 2)}) == 1
    bench.chip.status = 0x10
    with pytest.raises(DeviceError, match="no magnet"):
        bench.run(driver, 0.3)
    driver.close()
    assert bench.chip.writes == []


def test_as5600_on_a_motor_shaft_is_refused(bench):
    with pytest.raises(WaypostError, match="too fast"):
        bench.open(**MAGNET, gear_ratio=30)


def test_pins_are_released(bench):
    bench.open(**PINS).close()
    assert bench.requests[0].released


def test_gpio_troubles_are_named(bench, monkeypatch):
    with pytest.raises(DeviceError, match=r"Pins \[2, 3\] are in use"):
        bench.open(**PINS | {"pins": [2, 3]})
    with pytest.raises(DeviceError, match=r"Set `chip` to one of .*pinctrl-rp1"):
        bench.open(**PINS, chip="other")
    monkeypatch.delattr(gpiod, "request_lines")
    with pytest.raises(DeviceError, match="version 1"):
        bench.open(**PINS)
