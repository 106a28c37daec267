"""A landmark's pose as digits that fit a version 1 QR code.

Coarse, from McCann et al. (17 digits, error correction H): ``XXXX YYYY ZZZZ AAAAA``. A position is
digits / 10 - 500 m, and ``AAAAA`` is roll + 40 pitch + 1600 yaw in steps of 9 degrees.

Fine (34 digits, error correction M): a version digit, the fields of ``_FINE``, and four check
digits. The check may cover a map's name too, which ties the code to that map.
"""

import math
import re
import zlib
from dataclasses import dataclass
from typing import NamedTuple

from ..._common.errors import WaypostError
from ..._common.geometry import Mount, wrap

_VERSION = "1"
_DEGREE = math.radians(1)
"""In radians."""


class _DigitField(NamedTuple):
    """A number stored as ``digits`` decimal digits, which count steps up from ``least``."""

    name: str
    digits: int
    step: float
    least: float = 0.0
    turn: int = 0
    """For an angle, the steps in a whole turn."""

    def count(self, value: float) -> int:
        count = round((value - self.least) / self.step)
        if self.turn:
            return count % self.turn
        if not 0 <= count < 10**self.digits:
            most = self.value(10**self.digits - 1)
            raise WaypostError(
                f"A landmark's {self.name} must be from {self.least:g} to {most:g} m, "
                f"not {value:g}."
            )
        return count

    def value(self, count: int) -> float:
        value = self.least + count * self.step
        return wrap(value) if self.turn else round(value, 3)


_COARSE = tuple(_DigitField(name, 4, 0.1, -500) for name in "xyz")
"""The position in a coarse code (m), as McCann et al. fix it."""
_COARSE_ANGLE = _DigitField("angle", 2, 9 * _DEGREE, turn=40)
"""Each of its three angles (rad)."""
_FINE = (
    _DigitField("x", 6, 0.01, -5000),
    _DigitField("y", 6, 0.01, -5000),
    _DigitField("z", 4, 0.01, -10),
    _DigitField("roll", 3, _DEGREE, turn=360),
    _DigitField("pitch", 3, _DEGREE, turn=360),
    _DigitField("yaw", 4, _DEGREE / 10, turn=3600),
    _DigitField("size", 3, 0.001),
)
"""The fields of a fine code, in order (m and rad). Printed codes fix them."""


@dataclass(frozen=True, slots=True)
class Landmark:
    """What a code says. A coarse one does not give its ``size``."""

    text: str
    mount: Mount
    size: float | None = None

    @property
    def name(self) -> str:
        return f"the code for x {self.mount.x:.2f}, y {self.mount.y:.2f}, z {self.mount.z:.2f}"

    @property
    def rounding(self) -> tuple[float, float]:
        """The steps of position and of yaw."""
        if self.size is None:
            return _COARSE[0].step, _COARSE_ANGLE.step
        return _FINE[0].step, _FINE[5].step


def encode_coarse(mount: Mount) -> Landmark:
    roll, pitch, yaw = map(_COARSE_ANGLE.count, (mount.roll, mount.pitch, mount.yaw))
    position = _digits(_COARSE, (mount.x, mount.y, mount.z))
    return _coarse(f"{position}{roll + 40 * pitch + 1600 * yaw:05d}")


def encode_fine(mount: Mount, size: float, map_name: str = "") -> Landmark:
    if not 0.01 <= size <= 0.999:
        raise WaypostError(f"A landmark's size must be from 0.01 to 0.999 m, not {size:g}.")
    values = (mount.x, mount.y, mount.z, mount.roll, mount.pitch, mount.yaw, size)
    body = _VERSION + _digits(_FINE, values)
    return _fine(body + _check(body, map_name))


def decode(text: str, map_name: str = "") -> Landmark | None:
    """None for any other QR code, and for a landmark that is tied to another map."""
    if re.fullmatch("[0-9]{17}", text) and int(text[12:]) < 40**3:
        return _coarse(text)
    if re.fullmatch(f"{_VERSION}[0-9]{{33}}", text):
        body, check = text[:-4], text[-4:]
        if check in (_check(body, ""), _check(body, map_name)) and int(body[-3:]):
            return _fine(text)
    return None


def _coarse(text: str) -> Landmark:
    angles = (_COARSE_ANGLE.value(int(text[12:]) // 40**place % 40) for place in range(3))
    return Landmark(text, Mount(*_values(_COARSE, text), *angles))


def _fine(text: str) -> Landmark:
    *pose, size = _values(_FINE, text[1:])
    return Landmark(text, Mount(*pose), size)


def _digits(fields: tuple[_DigitField, ...], values: tuple[float, ...]) -> str:
    return "".join(
        f"{f.count(value):0{f.digits}d}" for f, value in zip(fields, values, strict=True)
    )


def _values(fields: tuple[_DigitField, ...], digits: str) -> list[float]:
    values = []
    for field in fields:
        values.append(field.value(int(digits[: field.digits])))
        digits = digits[field.digits :]
    return values


def _check(body: str, map_name: str) -> str:
    return f"{zlib.crc32((body + map_name).encode()) % 10_000:04d}"
