"""All of a robot's devices, as the control loop sees them."""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..._common.errors import WaypostError
from ..._common.geometry import STILL, Twist
from ..._common.timing import Periodic
from ..._runtime.device import Device
from ...drivers import Base, Driver, Health, Inertial, Scan, Sweep, WheelTravel
from ...drivers._readings import Reading
from ...drivers._registry import create_driver
from .._config.config import Config
from .._core.track import OdometryTrack
from .deskew import ScanDeskewer
from .gyro import Gyro
from .odometer import Odometer
from .speed_control import WheelSpeedController
from .stall import StallDetector

_MAX_DEVICES = 16
"""More than any small robot has. It bounds the work of a tick."""
_ODOMETRY_TIMEOUT = 0.25
"""Seconds without odometry after which the motors are stopped: five ticks."""
_CLOSE_TIMEOUT = 3.0
"""Seconds to wait for all devices to close, so that a hung one cannot block the exit."""
_REST_AFTER, _RESTING_POLL = 2.0, 0.1
"""Seconds. A robot that has stood so long reads its devices at every other tick, to save CPU."""


class Rig:
    """Polls the devices for readings, and drives the base.

    Making one checks the devices' settings. Nothing is opened before ``start``.
    """

    def __init__(self, config: Config, folder: Path) -> None:
        if len(config.devices) > _MAX_DEVICES:
            raise WaypostError(f"A robot can have {_MAX_DEVICES} devices at most.")
        self.drivers = {
            name: create_driver(name, table, folder) for name, table in config.devices.items()
        }
        _check_sharing(self.drivers)
        self._devices = {name: Device(driver) for name, driver in self.drivers.items()}
        bases = [driver for driver in self.drivers.values() if isinstance(driver, Base)]
        self.base: Base[Any] | None = _only(bases, "motor base")
        self._imu: Driver[Any] | None = _only(self._sources_of(Inertial), "IMU")
        if self.base and not self._sources_of(WheelTravel):
            raise WaypostError(
                f"[devices.{self.base.name}] has no encoders: add a device for each wheel's."
            )
        self.has_ranges = bool(self._sources_of(Sweep) or self._sources_of(Scan))
        self._gyro = Gyro(self._imu.settings.mount) if self._imu else None
        self._odometer = Odometer(self.base.track if self.base else math.inf, self._gyro)
        self._deskewers = {
            lidar.name: ScanDeskewer(
                lidar.name,
                lidar.settings.mount,
                getattr(lidar.settings, "hidden", ()),
                config.footprint,
            )
            for lidar in self._sources_of(Sweep)
        }
        # Separate encoders take the place of the base's.
        self._encoders = [d for d in self._sources_of(WheelTravel) if d is not self.base] or bases
        self._track = OdometryTrack(2.0)
        self._loops = (WheelSpeedController(), WheelSpeedController())
        left, right = self._odometer.left, self._odometer.right
        self._stalls = (StallDetector("left", left), StallDetector("right", right))
        self._polling = Periodic()
        self._driven = self._commanded = -math.inf
        self._deliver: Callable[[Reading], None] = lambda _: None

    @property
    def wheels(self) -> tuple[float, float]:
        """Metres that the left and right wheels have rolled."""
        return self._odometer.left.travel, self._odometer.right.travel

    def start(self, deliver: Callable[[Reading], None]) -> None:
        self._deliver, self._commanded = deliver, time.monotonic() - _ODOMETRY_TIMEOUT
        for device in self._devices.values():
            device.start()

    def poll(self) -> None:
        """Deliver what is new. Odometry goes first, so that the rest can be placed along it."""
        now, odometer, gyro, has_inertial = time.monotonic(), self._odometer, self._gyro, False
        resting = now > self._commanded + _REST_AFTER and odometer.is_still(now)
        if not self._polling.due(now, _RESTING_POLL if resting else 0.0):
            return
        others: list[tuple[str, Reading | Sweep]] = []
        for name, device in self._devices.items():
            for sample in device.take():
                if isinstance(sample, WheelTravel):
                    self._add_travel(device, sample)
                elif not isinstance(sample, Inertial):
                    others.append((name, sample))
                elif gyro:
                    idle = sample.stamp > self._commanded + _ODOMETRY_TIMEOUT
                    gyro.add(sample, idle and odometer.is_still(sample.stamp))
                    has_inertial = True
        # Separate encoders still count while the base is disconnected. Odometry is withheld then,
        # so that a goal waits for the base.
        if self.base and self._devices[self.base.name].is_open and (odometry := odometer.update()):
            self._track.add(odometry)
            self._deliver(odometry)
        if gyro and has_inertial:
            yaw = odometer.latest.pose.yaw if odometer.latest else None
            if attitude := gyro.attitude(yaw):
                self._deliver(attitude)
        for name, other in others:
            if isinstance(other, Sweep):
                other = self._deskewers[name].scan(other, self._track)
            self._deliver(other)

    def drive(self, twist: Twist) -> None:
        if not (base := self.base):
            return
        now, odometer = time.monotonic(), self._odometer
        if twist != STILL:
            self._commanded = now
        stale = not odometer.latest or now > odometer.latest.stamp + _ODOMETRY_TIMEOUT
        if stale or not math.isfinite(twist.v + twist.w):
            twist = STILL
        if twist == STILL:
            for stall in self._stalls:
                stall.release()
        turn = twist.w * base.track / 2
        # Both wheels are slowed alike, so that the path keeps its shape.
        excess = max((abs(twist.v) + abs(turn)) / base.top_speed, 1.0)
        left, right = (twist.v - turn) / excess, (twist.v + turn) / excess
        # After a late tick, the controllers integrate for two ticks at most.
        seconds = min(now - self._driven, 0.1)
        if base.may_run_away and (left or right):
            self._stalls[0].update(left, seconds)
            self._stalls[1].update(right, seconds)
            if any(stall.holding for stall in self._stalls):
                left = right = 0.0
        if not base.regulated:
            left = self._loops[0].correct(left, odometer.left.speed, seconds, base.top_speed)
            right = self._loops[1].correct(right, odometer.right.speed, seconds, base.top_speed)
        self._driven = now
        self._devices[base.name].drive(left, right)

    def health(self) -> dict[str, Health]:
        """A device is left out until the first attempt to use it has ended."""
        found = {name: health for name, d in self._devices.items() if (health := d.health)}
        if self._imu and self._gyro and self._gyro.warning and found[self._imu.name].ok:
            found[self._imu.name] = self._gyro.warning
        working = {name for name, health in found.items() if health.ok}
        if self.base and working >= {self.base.name, *(d.name for d in self._encoders)}:
            left, right = self._odometer.left, self._odometer.right
            if math.isinf(left.stamp) != math.isinf(right.stamp):
                side = "left" if math.isinf(left.stamp) else "right"
                problem = f"No encoder counts the {side} wheel."
                found[self.base.name] = Health(False, problem, "Add a device for it.")
            elif stalled := self._stalls[0].warning or self._stalls[1].warning:
                found[self.base.name] = stalled
        return found

    def close(self) -> None:
        self.drive(STILL)
        for device in self._devices.values():
            device.stop()
        deadline = time.monotonic() + _CLOSE_TIMEOUT
        for device in self._devices.values():
            device.join(deadline)

    def _sources_of(self, kind: type) -> list[Driver[Any]]:
        return [driver for driver in self.drivers.values() if kind in driver.gives]

    def _add_travel(self, device: Device, sample: WheelTravel) -> None:
        odometer = self._odometer
        if device.driver is self.base:
            odometer.base_heading = sample.heading
        if device.driver in self._encoders:
            if sample.left is not None:
                odometer.left.add(sample.stamp, sample.left, device.openings)
            if sample.right is not None:
                odometer.right.add(sample.stamp, sample.right, device.openings)


def _only(drivers: list[Any], what: str) -> Any:
    if len(drivers) > 1:
        names = " and ".join(f"[devices.{driver.name}]" for driver in drivers)
        raise WaypostError(f"A robot can have one {what}, but there are {names}.")
    return drivers[0] if drivers else None


def _check_sharing(drivers: dict[str, Driver[Any]]) -> None:
    users: dict[str, str] = {}
    for name, driver in drivers.items():
        for claim in _claims(driver.settings):
            if users.setdefault(claim, name) != name:
                raise WaypostError(f"[devices.{users[claim]}] and [devices.{name}] both {claim}.")


def _claims(settings: Any) -> Iterator[str]:
    """What a device needs for itself, as the end of a sentence.

    Nothing else would notice two AS5600s at one address: the robot would seem never to turn.
    """
    if isinstance(port := getattr(settings, "port", None), Path):
        yield f"use {port}"
    if all(isinstance(getattr(settings, key, None), int) for key in ("bus", "address")):
        yield f"use address {settings.address:#04x} of bus {settings.bus}"
    if wheel := getattr(settings, "wheel", None):
        yield f"count the {wheel} wheel"
