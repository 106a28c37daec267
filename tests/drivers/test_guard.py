"""The motor guard. An intermittent failure here is a robot that now and then runs away."""

import os
import select
import signal
from types import SimpleNamespace

import pytest

from support.emulated import bench_with, table
from support.waiting import PATIENCE
from waypost.drivers import DeviceError, _guard, _guard_process
from waypost.drivers._guard import Guard
from waypost.drivers._registry import create_driver


@pytest.fixture
def wire():
    """A port for the guard, and what reads the next byte that it has written there."""
    device, port = os.pipe()
    yield port, lambda: select.select([device], [], [], PATIENCE)[0] and os.read(device, 1)
    os.close(device)
    os.close(port)


@pytest.mark.parametrize(
    ("signs", "stops"),
    [
        ([(0, b"1"), (0.19, b"1"), (0.38, b"10"), (9, b"")], []),
        ([(0, b"1"), (0.21, b"0"), (9, b"")], [0.2]),
        ([(5, b"01"), (5.7, b"0"), (9, b"")], [5.2, 5.4, 5.6]),
        ([(0, b"1"), (0.1, b"")], [0.1]),
    ],
)
def test_it_stops_the_wheels_at_each_lapse_and_when_the_daemon_dies(monkeypatch, signs, stops):
    signs, now, stopped = list(signs), 0.0, []

    def wait(readers, _, __, timeout):
        nonlocal now
        heard = timeout is None or signs[0][0] <= now + timeout
        now = signs[0][0] if heard else now + timeout
        return readers * heard, [], []

    monkeypatch.setattr(_guard_process, "select", SimpleNamespace(select=wait))
    monkeypatch.setattr(_guard_process, "os", SimpleNamespace(read=lambda *_: signs.pop(0)[1]))
    monkeypatch.setattr(_guard_process, "stop_wheels", lambda *_: stopped.append(now))
    _guard_process.guard(3, b"!", _guard.LAPSE)
    assert stopped == pytest.approx(stops)


@pytest.mark.realtime
def test_it_insists_for_as_long_as_the_daemon_is_silent(wire):
    port, written = wire
    guard = Guard(port, b"!")
    assert float(guard._process.args[-1]) == _guard.LAPSE
    guard.watch(True)
    assert [written() for _ in range(4)] == [b"!"] * 4  # One more than a lapse brings.
    guard.close()


@pytest.mark.realtime
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGABRT])
def test_it_outlives_a_signal_to_the_whole_service_from_its_first_moment(wire, number):
    port, written = wire
    guard = Guard(port, b"!")
    guard._process.send_signal(number)
    guard.watch(True)
    assert written() == b"!"
    guard.close()


@pytest.mark.realtime
@pytest.mark.parametrize(("program", "seconds"), [("", PATIENCE), ("input()", 0.05)])
def test_one_that_ends_or_hangs_as_it_starts_is_named(
    wire, tmp_path, monkeypatch, program, seconds
):
    (tmp_path / "guard.py").write_text(program)
    monkeypatch.setattr(_guard, "_PROGRAM", tmp_path / "guard.py")
    monkeypatch.setattr(_guard, "_START_SECONDS", seconds)
    with pytest.raises(DeviceError, match="guard does not start"):
        Guard(wire[0], b"!")


@pytest.mark.realtime
def test_a_base_is_not_driven_without_its_guard(tmp_path):
    base = create_driver("base", table("kobuki", tmp_path))
    with bench_with(tmp_path, "kobuki") as bench:
        base.open()
        base._guard._process.kill()
        base._guard._process.wait()
        with pytest.raises(DeviceError, match="guard"):
            base.drive(0.1, 0.1)
        base.close()
        bench.exchange()
        assert not bench.lines["kobuki"].device.was_driven


def test_it_is_armed_before_a_speed_is_sent_and_until_the_stop_has_been(monkeypatch):
    """The daemon may be held up, or killed, between any two of these."""
    clock, done = SimpleNamespace(monotonic=lambda: now), []
    monkeypatch.setattr("waypost.drivers._serial.time", clock)
    base = create_driver("base", {"driver": "kobuki", "port": "unused"})
    base._guard = SimpleNamespace(watch=done.append)
    base.send_speeds = lambda *speeds: done.append(speeds)
    now = 0.0
    base.drive(0.1, 0.1)
    now = 5.0
    base.drive(0, 0)
    assert done == [True, (0.1, 0.1), (0, 0), False]
