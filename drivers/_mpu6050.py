"""InvenSense MPU-6050: gyro and accelerometer."""

import contextlib
import math
import struct
import time
from collections.abc import Sequence

from .._common.health import Health
from ._driver import DeviceError
from ._i2c import Address, I2cDriver, I2cSettings
from ._samples import Inertial

# Registers, and then values of the power register, from the register map.
_WHO_AM_I, _POWER, _SIGNAL_PATH, _DATA = 0x75, 0x6B, 0x68, 0x3B
_RESET, _ASLEEP, _AWAKE = 0x80, 0x40, 0x01
_SETUP = {0x19: 4, 0x1A: 4, 0x1B: 0x08, 0x1C: 0x00}
"""Registers and their values: 200 samples a second through a 20 Hz filter, which suits polling at
50 Hz, with ranges of ±500 °/s and ±2 g."""
_DELAY = 0.0083 + 0.0025
"""Seconds by which a reading lags: that filter's delay, and a sample's mean age."""
_PER_COUNT_RATE, _PER_COUNT_ACCELERATION = math.radians(1 / 65.5), 9.80665 / 16384
"""The rad/s and the m/s² of one count, at those ranges."""


class Mpu6050Settings(I2cSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "mpu6050"``."""

    address: Address = 0x68


def decode(stamp: float, data: bytes) -> Inertial:
    """The 14 bytes from register 0x3B."""
    counts = struct.unpack(">3h2x3h", data)
    ax, ay, az = (count * _PER_COUNT_ACCELERATION for count in counts[:3])
    x, y, z = (count * _PER_COUNT_RATE for count in counts[3:])
    return Inertial(stamp, (x, y, z), (ax, ay, az))


class Mpu6050(I2cDriver[Mpu6050Settings]):
    """Polls the raw turn rates and accelerations, and notices if the chip has reset."""

    Settings = Mpu6050Settings
    gives = (Inertial,)
    interval = 0.02

    _last = b""
    _started = False

    def open(self) -> None:
        super().open()
        identity = self.get(_WHO_AM_I)[0]
        # Clock chips share the address, and must not be written to.
        if identity in (0x00, 0xFF):
            raise DeviceError(
                f"The chip at address {self.settings.address:#04x} is not an MPU-6050.",
                "If a real-time clock has that address, tie AD0 high and set `address = 0x69`.",
            )
        self.warning = None
        if identity != 0x68:
            text = f"The chip's id is {identity:#04x}, not an MPU-6050's; it is read as one."
            self.warning = Health(True, text)
        self._started = True
        for register, value in ((_POWER, _RESET), (_SIGNAL_PATH, 0x07), (_POWER, _AWAKE)):
            self.put(register, value)
            self.pause(0.1)
        for register, value in _SETUP.items():
            self.put(register, value)
        self.pause(0.05)
        self._check_setup("It does not keep its settings.")

    def read(self) -> Sequence[Inertial]:
        stamp = time.monotonic() - _DELAY
        if (data := self.sample(_DATA, 14)) is None:
            return ()
        # Real samples always differ by noise. After a brown-out the chip sleeps, and repeats one.
        stale, self._last = data == self._last or len(set(data)) == 1, data
        if stale:
            self._check_setup("It has reset itself.")
            return ()
        return (decode(stamp, data),)

    def close(self) -> None:
        if self._started:
            self._started = False
            with contextlib.suppress(DeviceError):
                self.put(_POWER, _ASLEEP)
        super().close()

    def _check_setup(self, problem: str) -> None:
        kept = self.get(min(_SETUP), len(_SETUP)) == bytes(_SETUP.values())
        if not kept or self.get(_POWER)[0] != _AWAKE:
            raise DeviceError(problem, "Check that its supply does not dip when the motors start.")


DRIVER = Mpu6050
