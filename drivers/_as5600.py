"""ams AS5600: a magnetic angle sensor on one wheel. Nothing is ever written to it."""

import math
import time
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from .._common.errors import WaypostError
from .._common.health import Health
from ._driver import DeviceError
from ._encoder import Diameter, HeldWarning, Speed, Wheel, travel
from ._i2c import Address, I2cDriver, I2cSettings
from ._samples import WheelTravel

COUNTS = 4096
"""Counts in one turn of the magnet: the angle has 12 bits."""

# Registers, and the magnet's bits in the status register, from the data sheet.
_STATUS, _RAW_ANGLE = 0x0B, 0x0C
_FOUND, _WEAK, _STRONG = 0x20, 0x10, 0x08

_INTERVAL, _STATUS_SECONDS = 0.02, 0.2
"""Seconds between reads of the angle, in which the magnet must make under half a turn, and between
reads of the status."""
_FLICKER = 2
"""Counts by which a standing wheel's angle may vary. It is the dead band of the output."""
_MAGNET_FIX = "Centre a diametrically magnetised magnet 0.5 to 3 mm above the chip."


class As5600Settings(I2cSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "as5600"``."""

    address: Address = 0x36
    wheel: Wheel
    wheel_diameter: Diameter
    gear_ratio: Annotated[float, Meta(ge=0.01, le=1000)] = 1.0
    """Turns of the magnet for one of the wheel."""
    reverse: bool = False
    top_speed: Speed = 1.0
    """The fastest that the wheel ever rolls (m/s)."""


def decode(data: bytes) -> int:
    return int.from_bytes(data, "big") & (COUNTS - 1)


def step(old: int, new: int, expected: int = 0) -> int:
    """The signed counts from one angle to another, with the whole turns nearest to ``expected``."""
    return (new - old - expected + COUNTS // 2) % COUNTS - COUNTS // 2 + expected


def magnet(status: int) -> Health | None:
    """A warning if the status shows the magnet badly placed. Raises if it shows none."""
    if not status & _FOUND:
        raise DeviceError("It finds no magnet.", _MAGNET_FIX)
    if status & (_WEAK | _STRONG):
        return Health(
            True, f"Its magnet is too {'far' if status & _WEAK else 'near'}.", _MAGNET_FIX
        )
    return None


class As5600(I2cDriver[As5600Settings]):
    """Polls the angle and unwraps it into the wheel's travel."""

    Settings = As5600Settings
    gives = (WheelTravel,)
    interval = _INTERVAL
    patience = 0.5

    def __init__(self, name: str, settings: As5600Settings) -> None:
        super().__init__(name, settings)
        turn = math.pi * settings.wheel_diameter / settings.gear_ratio
        self._per_count = turn / COUNTS * (-1 if settings.reverse else 1)
        self._safe_gap = turn / 2 / settings.top_speed
        if self._safe_gap < 1.5 * _INTERVAL:
            raise WaypostError(
                "At `top_speed` the magnet would turn too fast to be followed. "
                "Put it on the wheel's own shaft, or lower `top_speed`."
            )
        self._total = self._steady = 0
        self._late = HeldWarning(
            "It was read too late to be sure of whole turns.",
            "Lighten the load on the processor or on the I2C bus.",
        )

    def open(self) -> None:
        super().open()
        self._magnet = magnet(self.get(_STATUS)[0])
        self._angle = decode(self.get(_RAW_ANGLE, 2))
        self._stamp = self._checked = time.monotonic()
        self._rate = 0.0

    def read(self) -> Sequence[WheelTravel]:
        data, now = self.sample(_RAW_ANGLE, 2), time.monotonic()
        if data is None or data[0] > 0x0F:  # A bus that has lost the chip reads as ones.
            return ()
        if now >= self._checked + _STATUS_SECONDS and (status := self.sample(_STATUS, 1)):
            self._checked, self._magnet = now, magnet(status[0])
        gap, angle = now - self._stamp, decode(data)
        late = gap > self._safe_gap
        moved = step(self._angle, angle, round(self._rate * gap) if late else 0)
        self.warning = self._late.warning(now, late and abs(moved) > 2 * _FLICKER) or self._magnet
        self._angle, self._stamp, self._total = angle, now, self._total + moved
        if gap > _INTERVAL / 2:
            self._rate = moved / gap
        self._steady = min(max(self._steady, self._total - _FLICKER), self._total + _FLICKER)
        return (travel(now, self.settings.wheel, self._steady * self._per_count),)


DRIVER = As5600
