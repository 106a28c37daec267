"""Slamtec's RPLIDAR A1, A2, A3 and C1, in the standard scan mode."""

import math
import struct
import time
from collections import deque
from collections.abc import Callable
from functools import reduce
from operator import xor
from typing import Annotated

from msgspec import Meta

from ..ext._wire import RplidarTurns
from ._driver import DeviceError
from ._lidar import Lidar, SerialLidarSettings
from ._samples import Sweep

# Whole requests, and then the codes of commands that take a payload, from Slamtec's protocol.
STOP, RESET, SCAN, INFO, HEALTH = b"\xa5\x25", b"\xa5\x40", b"\xa5\x20", b"\xa5\x50", b"\xa5\x52"
SET_PWM, SET_RPM, HAS_PWM = 0xF0, 0xA8, 0xFF

_PROTECTION_STOP = 2
"""The health status of a lidar that has stopped on an error."""
_ENDLESS = 1 << 30
"""The flag in a reply's descriptor which says that replies will keep coming."""


class RplidarSettings(SerialLidarSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "rplidar"``."""

    max_range: Annotated[float, Meta(ge=0.5, le=16)] = 12.0
    pwm: Annotated[int, Meta(ge=1, le=1023)] = 660
    """The motor's power, on an A2 or A3."""


def request(command: int, payload: bytes) -> bytes:
    packet = bytes((0xA5, command, len(payload))) + payload
    return packet + bytes([reduce(xor, packet)])


def reply_to(kind: int, size: int, flags: int = 0) -> Callable[[bytes], bytes | None]:
    """A parser for one kind of reply. It skips the samples of a scan that was still running."""
    descriptor = struct.pack("<2sIB", b"\xa5\x5a", size | flags, kind)

    def parse(reply: bytes) -> bytes | None:
        data = reply.partition(descriptor)[2]
        return data[:size] if len(data) >= size else None

    return parse


class RplidarCodec:
    """Decodes samples into sweeps. They carry no times, so the host's clock times the spin."""

    def __init__(self, max_range: float = 12.0) -> None:
        self.turns, self._max_range = RplidarTurns(), max_range
        self._history: deque[tuple[float, float]] = deque(maxlen=20)

    def feed(self, data: bytes, now: float) -> list[Sweep]:
        turns = self.turns.feed(data)
        if self.turns.turned:
            self._history.append((now, self.turns.turned))
        if not turns or now <= self._history[0][0]:
            return []
        then, turned = self._history[0]
        spin = max((self.turns.turned - turned) / (now - then), math.tau)
        return [Sweep(now - since / spin, -spin, a, r, self._max_range) for a, r, since in turns]


class Rplidar(Lidar[RplidarSettings]):
    """Checks the lidar's health, starts its motor as its model needs, and reads the scan."""

    Settings = RplidarSettings
    kind = "an RPLIDAR"
    _motor_off = b""

    def new_codec(self) -> RplidarCodec:
        return RplidarCodec(self.settings.max_range)

    def begin(self) -> None:
        self.port.set_lines(dtr=False)  # This runs an A1's motor.
        self.port.write(STOP)
        self.pause(0.1)
        family = self.demand(INFO, reply_to(0x04, 20))[0] >> 4
        self._check_health()
        self._start_motor(family)
        # Samples begin once the motor is steady. A request would end the scan, so ask only once.
        self.port.discard()
        self.port.write(SCAN)
        first_sample, reply = reply_to(0x81, 5, _ENDLESS), b""
        deadline = time.monotonic() + 6
        while first_sample(reply := reply[-64:] + self.port.read()) is None:
            if time.monotonic() > deadline:
                raise DeviceError(
                    "It answers, but does not scan.",
                    "If it is not spinning, check its belt, and give it a stronger 5 V supply.",
                )
            self.pause(0.02)

    def end(self) -> None:
        self.port.write(STOP)
        time.sleep(0.02)
        self.port.write(self._motor_off)
        self.port.set_lines(dtr=True)

    def unanswered(self) -> DeviceError:
        health = super().unanswered().health
        rates = "An A1 or A2M8 runs at 115200, other A2s and the A3 at 256000, a C1 at 460800."
        return DeviceError(f"{health.problem}", f"{health.fix} {rates}")

    def _check_health(self) -> None:
        if self.demand(HEALTH, reply_to(0x06, 3))[0] == _PROTECTION_STOP:
            self.port.write(RESET)
            self.pause(1.0)
            status, code = struct.unpack("<BH", self.demand(HEALTH, reply_to(0x06, 3)))
            if status == _PROTECTION_STOP:
                raise DeviceError(
                    f"It has stopped to protect itself, with error {code:#06x}.",
                    "Check that it turns freely, and cycle its power.",
                )

    def _start_motor(self, family: int) -> None:
        if family >= 6:
            command, speed = SET_RPM, 600
        elif family >= 2 and self._has_pwm():
            command, speed = SET_PWM, self.settings.pwm
        else:
            return
        self._motor_off = request(command, bytes(2))
        self.port.write(request(command, speed.to_bytes(2, "little")))
        self.pause(0.02)

    def _has_pwm(self) -> bool:
        flags = self.ask(request(HAS_PWM, bytes(4)), reply_to(0xFF, 4), 0.4, tries=2)
        return bool(flags and flags[0] & 1)


DRIVER = Rplidar
