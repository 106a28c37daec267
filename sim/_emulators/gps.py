"""A satellite receiver, for which the world's x is east and its y north."""

import math
from functools import reduce
from operator import xor

from .emulator import Emulator

_METRES_PER_DEGREE = 111_320.0
"""Metres in a degree on a sphere of the Earth's equatorial radius."""


class NmeaEmulator(Emulator):
    """Sends an RMC and a GGA sentence with the body's position, ``rate`` times a second."""

    baud = 9600
    origin = (48.0, 11.0)
    """The latitude and longitude of the world's origin."""
    rate = 1.0
    has_fix = True
    _epoch = -1

    def speak(self) -> bytes:
        if self._epoch == (epoch := int(self.now * self.rate)):
            return b""
        self._epoch = epoch
        minutes, seconds = divmod(epoch / self.rate % 86400, 60)
        clock = f"{minutes // 60:02.0f}{minutes % 60:02.0f}{seconds:05.2f}"
        if not self.has_fix:
            rmc = sentence(f"GPRMC,{clock},V,,,,,,,,,,N")
            return rmc + sentence(f"GPGGA,{clock},,,,,0,,,,M,,M,,")
        x, y, _ = self.body.pose
        latitude = self.origin[0] + y / _METRES_PER_DEGREE
        longitude = self.origin[1] + x / _METRES_PER_DEGREE / math.cos(math.radians(latitude))
        place = f"{_angle(latitude, 2, 'NS')},{_angle(longitude, 3, 'EW')}"
        rmc = sentence(f"GPRMC,{clock},A,{place},0.0,,010126,,,A")
        return rmc + sentence(f"GPGGA,{clock},{place},1,09,0.9,520.0,M,47.0,M,,")


def sentence(text: str) -> bytes:
    return f"${text}*{reduce(xor, text.encode()):02X}\r\n".encode()


def _angle(degrees: float, digits: int, sides: str) -> str:
    whole, rest = divmod(round(abs(degrees) * 6_000_000), 6_000_000)
    return f"{whole:0{digits}}{rest / 100_000:08.5f},{sides[degrees < 0]}"
