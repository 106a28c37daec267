"""Bosch BNO055: an IMU that works out its own orientation."""

import contextlib
import math
import struct
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from .._common.health import Health
from ._driver import DeviceError
from ._i2c import Address, I2cDriver, I2cSettings
from ._samples import Inertial

# Registers of page 0, and then operating modes, from the data sheet.
_ID, _PAGE, _DATA, _CALIBRATION = 0x00, 0x07, 0x14, 0x35
_UNITS, _MODE, _POWER, _TRIGGER = 0x3B, 0x3D, 0x3E, 0x3F
_CONFIG, _IMU, _NDOF = 0x00, 0x08, 0x0C

_RATE_LIMIT = math.radians(1500)
"""The most rad/s in a valid sample. No robot turns so fast, and a flipped top bit adds 2048 °/s."""
_CHECK_EVERY = 50
"""Reads (a second's worth) between checks of the calibration and of the share of bad samples."""

_CORRUPT = Health(
    True,
    "Many of its readings are corrupt, as when a Pi mishandles I2C clock stretching.",
    "Use a software bus (`dtoverlay=i2c-gpio`) and set `bus` to its number.",
)
_UNCALIBRATED = Health(
    True, "Its compass is not calibrated.", "Turn the robot about, away from iron and magnets."
)


class Bno055Settings(I2cSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "bno055"``."""

    address: Address = 0x28
    compass: bool = False
    """Whether to use the magnetometer. Motors and steel floors mislead it."""
    heading_offset: float = 0.0
    """Radians added to the compass's yaw to make it anticlockwise from true east."""
    crystal: bool = False
    """Whether the board has an external one."""


def decode(stamp: float, data: bytes) -> Inertial | None:
    """The 20 bytes from register 0x14, or None if they cannot be right."""
    counts = struct.unpack("<3h6x4h", data)
    x, y, z = (math.radians(count / 16) for count in counts[:3])
    norm = math.hypot(*counts[3:])
    if abs(norm / 16384 - 1) > 0.02 or max(abs(x), abs(y), abs(z)) > _RATE_LIMIT:
        return None
    qw, qx, qy, qz = (count / norm for count in counts[3:])
    return Inertial(stamp, (x, y, z), orientation=(qw, qx, qy, qz))


class Bno055(I2cDriver[Bno055Settings]):
    """Polls the chip's turn rates and fused orientation, and filters out corrupt reads."""

    Settings = Bno055Settings
    gives = (Inertial,)
    interval = 0.02
    patience = 2.0

    _mode = _CONFIG

    def open(self) -> None:
        super().open()
        self._await_id()
        self.put(_PAGE, 0)
        self.put(_MODE, _CONFIG)
        self.pause(0.025)
        with contextlib.suppress(DeviceError):  # It may reset before it acknowledges.
            self.put(_TRIGGER, 0x20)
        self.pause(0.7)
        self._await_id()
        self.put(_POWER, 0)
        self.put(_UNITS, 0)
        self.put(_TRIGGER, 0x80 if self.settings.crystal else 0)
        self.pause(0.65 if self.settings.crystal else 0.01)
        self._mode = _NDOF if self.settings.compass else _IMU
        self.put(_MODE, self._mode)
        self.pause(0.1)
        self._check_mode("It does not start measuring.")
        self._recent: deque[Inertial] = deque(maxlen=3)
        self._reads = self._bad = 0
        self._compass_calibrated, self.warning = False, None

    def read(self) -> Sequence[Inertial]:
        stamp, data = time.monotonic(), self.sample(_DATA, 20)
        if data and not any(data[12:]):
            self._check_mode("It has reset itself.")
            return ()
        sample = decode(stamp, data) if data else None
        self._reads, self._bad = self._reads + 1, self._bad + (sample is None)
        if self._reads == _CHECK_EVERY:
            self._update_health()
        if sample is None:
            return ()
        self._recent.append(sample)
        if len(self._recent) < 3:
            return ()
        # A median of three: a bit flipped in a low byte adds 8 °/s, which no range check finds.
        x, y, z = (sorted(one.rate[axis] for one in self._recent)[1] for axis in range(3))
        return (self._oriented(replace(self._recent[1], rate=(x, y, z))),)

    def close(self) -> None:
        if self._mode != _CONFIG:
            self._mode = _CONFIG
            with contextlib.suppress(DeviceError):
                self.put(_MODE, _CONFIG)
        super().close()

    def _oriented(self, sample: Inertial) -> Inertial:
        if not self._compass_calibrated or sample.orientation is None:
            return sample
        half, (w, x, y, z) = self.settings.heading_offset / 2, sample.orientation
        c, s = math.cos(half), math.sin(half)
        turned = (c * w - s * z, c * x - s * y, c * y + s * x, c * z + s * w)
        return replace(sample, orientation=turned, absolute=True)

    def _update_health(self) -> None:
        if self.settings.compass and (levels := self.sample(_CALIBRATION, 1)):
            self._compass_calibrated = levels[0] >> 6 > 0 and levels[0] & 3 >= 2
        self.warning = (
            _UNCALIBRATED if self.settings.compass and not self._compass_calibrated else None
        )
        if self._bad > _CHECK_EVERY // 10:
            self.warning = _CORRUPT
        self._reads = self._bad = 0

    def _await_id(self) -> None:
        for _ in range(20):
            if self.sample(_ID, 1) == b"\xa0":
                return
            self.pause(0.05)
        if self.get(_ID) != b"\xa0":
            problem = f"The chip at address {self.settings.address:#04x} is not a BNO055."
            raise DeviceError(problem, "Check `address` and `driver`.")

    def _check_mode(self, problem: str) -> None:
        if self.get(_MODE)[0] & 0x0F != self._mode:
            raise DeviceError(problem, "Check that its supply holds steady under load.")


DRIVER = Bno055
