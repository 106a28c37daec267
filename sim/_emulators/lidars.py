"""Lidars that measure each ray from where the robot is at that moment, so that scans are skewed."""

import math
import struct
from functools import reduce
from operator import xor

import numpy as np

from ..._common.geometry import Pose
from .._body import Body
from .emulator import Emulator


class _LidarEmulator(Emulator):
    """A spinning lidar that fires rays at a steady rate, with noise and dropouts."""

    rays_per_second: float
    turns_per_second = 10.0
    max_range = 12.0
    mount = Pose()
    upside_down = False

    def __init__(self, body: Body) -> None:
        super().__init__(body)
        self._random = np.random.default_rng(body.world.seed)
        self._next_ray = math.ceil(self.now * self.rays_per_second)

    def due_rays(self, batch: int = 1) -> range:
        """The numbers of the rays fired since the last call, in whole batches."""
        fired = int(self.now * self.rays_per_second) + 1
        first = max(self._next_ray, (fired - int(self.rays_per_second)) // batch * batch)
        self._next_ray = first + max(fired - first, 0) // batch * batch
        return range(first, self._next_ray)

    def degrees(self, rays: range) -> list[float]:
        return [ray * 360 * self.turns_per_second / self.rays_per_second % 360 for ray in rays]

    def measure(self, anticlockwise_degrees: list[float]) -> list[float]:
        """Millimetres, or 0 for no return."""
        angles = np.radians(anticlockwise_degrees) * (-1 if self.upside_down else 1)
        eye = self.body.pose.compose(self.mount)
        ranges = self.body.world.cast(eye, angles, self.max_range, self.body)
        ranges += self._random.normal(0, 0.008, len(ranges))
        ranges[np.isinf(ranges) | (self._random.random(len(ranges)) < 0.01)] = 0
        millimetres: list[float] = (ranges.clip(0) * 1000).tolist()
        return millimetres


def _crc8_of(byte: int) -> int:
    for _ in range(8):
        byte = (byte << 1 ^ (0x4D if byte & 0x80 else 0)) & 0xFF
    return byte


class Ld19Emulator(_LidarEmulator):
    """An LD19, which streams packets of twelve rays."""

    baud = 230400
    rays_per_second = 4500
    _CRC = tuple(map(_crc8_of, range(256)))

    def speak(self) -> bytes:
        degrees, sent = self.degrees(self.due_rays(12)), b""
        ranges = self.measure([-angle for angle in degrees])
        for at in range(0, len(degrees), 12):
            first, last = (round(degrees[i] * 100) % 36000 for i in (at, at + 11))
            packet = struct.pack("<BBHH", 0x54, 0x2C, round(360 * self.turns_per_second), first)
            packet += b"".join(struct.pack("<HB", round(mm), 200) for mm in ranges[at : at + 12])
            packet += struct.pack("<HH", last, round(self.now * 1000) % 30000)
            sent += packet + bytes([reduce(lambda crc, byte: self._CRC[crc ^ byte], packet, 0)])
        return sent


class RplidarEmulator(_LidarEmulator):
    """An RPLIDAR A1. With ``model = 0x28`` it is an A2, whose motor needs a command."""

    rays_per_second = 2000
    turns_per_second = 7.0
    model = 0x18
    status = 0
    """2 is a protection stop, which a reset clears."""
    scanning = False
    pwm = 0

    def obey(self) -> bytes | None:
        box = self._inbox
        if box[0] != 0xA5:
            self.take(1)
            return b""
        size = 2 if len(box) < 2 or box[1] < 0x80 else 4 + sum(box[2:3])
        if (request := self.take(size)) is None:
            return None
        if size > 2 and reduce(xor, request):
            return b""
        self.scanning = request[1] == 0x20 and self.status != 2
        match request[1]:
            case 0x20 if self.scanning:
                return bytes.fromhex("A5 5A 05 00 00 40 81")
            case 0x40:
                self.status = 0
                return b"RP LIDAR System.\r\n"
            case 0x50:
                return self._reply(0x04, bytes((self.model, 29, 1, 7)) + bytes(16))
            case 0x52:
                return self._reply(0x06, bytes((self.status, 0, 0)))
            case 0xF0:
                self.pwm = int.from_bytes(request[3:5], "little")
            case 0xFF:
                return self._reply(0xFF, struct.pack("<I", self.model >= 0x20))
        return b""

    def speak(self) -> bytes:
        degrees = self.degrees(self.due_rays())
        if not self.scanning or (self.model >= 0x20 and not self.pwm):
            return b""
        step, sent = 360 * self.turns_per_second / self.rays_per_second, b""
        for angle, mm in zip(degrees, self.measure([-angle for angle in degrees]), strict=True):
            flags = (47 << 2 if mm else 0) | (1 if angle < step else 2)
            # A sample without a return runs some degrees ahead.
            sixty_fourths = int((angle + (0 if mm else 6)) * 64)
            sent += struct.pack("<BHH", flags, sixty_fourths << 1 | 1, round(mm * 4))
        return sent

    @staticmethod
    def _reply(kind: int, data: bytes) -> bytes:
        return b"\xa5\x5a" + struct.pack("<IB", len(data), kind) + data


def _line(text: bytes, separator: bytes = b"") -> bytes:
    return text + separator + bytes([(sum(text) & 0x3F) + 0x30]) + b"\n"


def _encode(number: int, digits: int) -> bytes:
    return bytes((number >> 6 * place & 0x3F) + 0x30 for place in reversed(range(digits)))


class HokuyoEmulator(_LidarEmulator):
    """A URG-04LX, which starts in SCIP 1.1."""

    baud = None
    rays_per_second = 10240
    max_range = 5.6
    status = b"99"
    """From 50 to 97 is a hardware fault."""
    stream = b""
    """The request being served."""

    _PARAMETERS = b"MODL:URG-04LX DMIN:20 DMAX:5600 ARES:1024 AMIN:44 AMAX:725 AFRT:384 SCAN:600"
    _scip2 = False
    _data = b""

    def obey(self) -> bytes | None:
        if (request := self.take_line(b"\n")) is None:
            return None
        if not self._scip2:
            self._scip2 = request == b"SCIP2.0"
            return request + b"\n0\n\n" if self._scip2 else b""
        status, lines = b"00", b""
        if request == b"PP":
            lines = b"".join(_line(text, b";") for text in self._PARAMETERS.split())
        elif request == b"QT":
            self.stream = b""
        elif request.startswith(b"MD") and len(request) == 15 and request[2:].isdigit():
            self.stream = request
        elif request != b"BM":
            status = b"0E"
        return request + b"\n" + _line(status) + lines + b"\n"

    def speak(self) -> bytes:
        rays, sent = self.due_rays(), b""
        if not self.stream:
            return b""
        first, last = int(self.stream[2:6]), int(self.stream[6:10])
        wanted = [ray for ray in rays if first <= ray % 1024 <= last]
        ranges = self.measure([(ray % 1024 - 384) * 360 / 1024 for ray in wanted])
        for ray, mm in zip(wanted, ranges, strict=True):
            self._data = (b"" if ray % 1024 == first else self._data) + _encode(round(mm), 3)
            if ray % 1024 == last and len(self._data) == 3 * (last - first + 1):
                sent += self._scan(ray // 1024 * 100)
        return sent

    def _scan(self, milliseconds: int) -> bytes:
        lines = [_encode(milliseconds + 2**24 - 1000, 4)]
        lines += [self._data[at : at + 64] for at in range(0, len(self._data), 64)]
        data = b"".join(map(_line, lines)) if self.status == b"99" else b""
        return self.stream + b"\n" + _line(self.status) + data + b"\n"
