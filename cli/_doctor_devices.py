"""Opens the devices as the daemon would, and judges what they give."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from .._common.geometry import STILL, Twist, wrap
from .._common.ports import TICK
from .._runtime.device import Device
from ..daemon._config.config import Config
from ..daemon._hardware.rig import Rig
from ..daemon._safety.gate import Gate
from ..drivers import BaseStatus, Driver, Frame, Health, Scan
from ..drivers._depth_scan import find_floor
from ..drivers._readings import Odometry, Reading
from ._doctor_finding import Finding, from_health

_LISTEN = 2.0
"""Seconds over which rates are measured: ten turns or more of a lidar."""
_BAUDS = {"rplidar": (115200, 256000, 460800), "nmea": (9600, 38400, 115200, 4800)}
"""The baud rates that each kind of sensor is sold with."""


class Probe:
    """A small control loop, with the daemon's own gate in front of the motors."""

    def __init__(self, config: Config, rig: Rig) -> None:
        self.rig, self.gate = rig, Gate(config, lambda *_: None)
        self.gate.expect_ranges(rig.has_ranges)
        self.scans: dict[str, Scan] = {}
        self.odometry: Odometry | None = None
        self._frames: dict[str, Frame] = {}
        self._status: BaseStatus | None = None
        self._counts: Counter[tuple[type, str]] = Counter()

    def __enter__(self) -> Probe:
        self.rig.start(self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        self.rig.close()

    def run(
        self, seconds: float, twist: Twist = STILL, until: Callable[[], object] = lambda: False
    ) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.rig.poll()
            if until():
                break
            now = time.monotonic()
            self.gate.request(twist, now)
            self.rig.drive(self.gate.output(now))
            time.sleep(TICK)
        self.rig.drive(STILL)

    def survey(self, seconds: float) -> Iterator[Finding]:
        rig = self.rig
        self.run(seconds, until=lambda: len(rig.health()) == len(rig.drivers))
        self._counts.clear()
        self.run(_LISTEN if any(health.ok for health in rig.health().values()) else 0)
        found = rig.health()
        for name, driver in rig.drivers.items():
            health = found.get(name, Health(False, f"It gave nothing in {seconds:g} s."))
            yield from_health(name, health, self._summary(name))
            if health.ok:
                for problem, fix in self._warnings(driver):
                    yield Finding(name, "warning", problem, fix)

    def _hear(self, reading: Reading) -> None:
        self.gate.on_reading(reading)
        match reading:
            case Odometry():
                self.odometry = reading
            case BaseStatus():
                self._status = reading
            case Scan():
                self.scans[reading.source] = reading
                self._counts[Scan, reading.source] += 1
            case Frame():
                self._frames[reading.source] = reading
                self._counts[Frame, reading.source] += 1

    def _summary(self, name: str) -> str:
        parts = []
        if frame := self._frames.get(name):
            rate, lens = self._counts[Frame, name] / _LISTEN, frame.lens
            parts.append(f"{rate:.0f} pictures a second of {lens.width} x {lens.height}")
        if scan := self.scans.get(name):
            rate = self._counts[Scan, name] / _LISTEN
            parts.append(f"{rate:.0f} scans a second with {len(scan.points)} returns")
        if self.rig.base and name == self.rig.base.name and self._status and self._status.volts:
            parts.append(f"battery at {self._status.volts:.1f} V")
        return f"It works: {', '.join(parts)}." if parts else "It works."

    def _warnings(self, driver: Driver[Any]) -> Iterator[tuple[str, str]]:
        if (scan := self.scans.get(driver.name)) and len(scan.points) < len(scan.ranges) / 10:
            yield "It sees almost nothing.", "Uncover it, and try within reach of a wall."
        if frame := self._frames.get(driver.name):
            yield from _picture_warnings(frame)
        if driver is self.rig.base and (status := self._status):
            if status.bumper or status.cliff or status.wheel_drop:
                yield "A bumper, cliff or wheel-drop sensor is set off.", "Stand it on open floor."
            if status.charge is not None and status.charge < 0.2:
                yield "Its battery is low.", "Charge it."


def _picture_warnings(frame: Frame) -> Iterator[tuple[str, str]]:
    if np.percentile(frame.image[::4, ::4], 99) < 20:
        yield "Its picture is black.", "Uncover the lens, add light, or lengthen `exposure`."
    if frame.depth is not None and (seen := find_floor(frame.depth, frame.lens)):
        given = frame.mount
        tilt = math.hypot(wrap(seen.roll - given.roll), seen.pitch - given.pitch)
        if tilt > 0.02 or abs(seen.z - given.z) > 0.03:
            yield (
                "The floor is not where `mount` puts it, and may be taken for an obstacle.",
                f"If it is facing bare floor, set z = {seen.z:.3f}, roll = {seen.roll:.3f} and "
                f"pitch = {seen.pitch:.3f}.",
            )


def find_bauds(rig: Rig, health: dict[str, Health]) -> Iterator[Finding]:
    """Try other rates on silent sensors, once the rig is closed.

    Never on a base, nor while a base is missing and might be on that port: to a motor controller,
    bytes at a wrong rate can be any command.
    """
    working = {name for name, state in health.items() if state.ok}
    if rig.base and rig.base.name not in working:
        return
    for name, driver in rig.drivers.items():
        settings = driver.settings
        if name in working or driver.warning or settings.driver not in _BAUDS:
            continue
        for baud in _BAUDS[settings.driver]:
            if baud != settings.baud and _answers(type(driver)(name, replace(settings, baud=baud))):
                yield Finding(
                    name, "failed", f"It answers at {baud} baud.", f"Set `baud = {baud}`."
                )
                break


def _answers(driver: Driver[Any]) -> bool:
    device, deadline = Device(driver), time.monotonic() + 10
    device.start()
    try:
        while device.health is None and time.monotonic() < deadline:
            device.take()
            time.sleep(TICK)
        return bool(device.health and (device.health.ok or driver.warning))
    finally:
        device.stop()
        device.join(time.monotonic() + 3)
