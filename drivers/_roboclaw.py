"""Basicmicro's RoboClaw, in packet serial mode."""

import math
import struct
import time
from binascii import crc_hqx
from collections.abc import Callable
from typing import Annotated, NamedTuple

from msgspec import Meta

from .._common.health import Health
from ._controller import Controller, ControllerSettings
from ._driver import DeviceError
from ._readings import BaseStatus
from ._samples import Sample
from ._serial import Baud

# Command numbers, from the user manual. The last two read each motor's velocity PID and QPPS.
SET_TIMEOUT, GET_TIMEOUT, BATTERY, DUTY, SPEED, ENCODERS, STATUS = 14, 15, 24, 34, 37, 78, 90
SPEED_LOOPS = (55, 56)

_TIMEOUT_TENTHS = 3
"""Tenths of a second without a byte after which the controller stops the motors by itself."""
_FAULTS = (
    (0x0001, "Its emergency stop input is active.", "Release S3; if it latches, cycle the power."),
    (0x0006, "It is too hot.", "Let it cool."),
    (0x0038, "Its supply voltage is out of range.", "Check the battery and its set limits."),
    (0x00C0, "A motor's output stage has a fault.", "Look for a short in the motor wires."),
    (0x0F00, "A motor cannot keep to its speed.", "Check the encoders, and tune its PID."),
    (0x3000, "A motor draws too much current.", "Look for a jammed wheel."),
    (0x80000, "The battery is low.", "Charge it."),
)
"""Bits of the 32-bit status, each with its problem and fix. The first that is set is reported."""


class RoboClawSettings(ControllerSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "roboclaw"``."""

    baud: Baud = 38400
    address: Annotated[int, Meta(ge=0x80, le=0x87)] = 0x80


class Exchange(NamedTuple):
    """A request, and its reply's parser, which gives None until that is whole and undamaged."""

    request: bytes
    parse: Callable[[bytes], tuple[int, ...] | None]


def write(address: int, command: int, layout: str, *values: int) -> Exchange:
    packet = struct.pack(f">BB{layout}", address, command, *values)
    request = packet + crc_hqx(packet, 0).to_bytes(2, "big")
    return Exchange(request, lambda reply: () if reply.endswith(b"\xff") else None)


def read(address: int, command: int, *layouts: str) -> Exchange:
    """A query. Replies have no header and a late one may come first, so the end is parsed."""
    request = bytes((address, command))

    def parse(reply: bytes) -> tuple[int, ...] | None:
        for layout in layouts:
            size = struct.calcsize(f">{layout}") + 2
            if len(reply) >= size and not crc_hqx(request + reply[-size:], 0):
                return struct.unpack(f">{layout}", reply[-size:-2])
        return None

    return Exchange(request, parse)


def diagnose(status: int) -> Health | None:
    return next((Health(False, *words) for bits, *words in _FAULTS if status & bits), None)


class RoboClaw(Controller[RoboClawSettings]):
    """Drives two motors, and polls their encoders, the battery and the controller's faults."""

    Settings = RoboClawSettings
    kind = "a RoboClaw in packet serial mode at this `address`"
    gives: tuple[type, ...] = (BaseStatus,)

    def __init__(self, name: str, settings: RoboClawSettings) -> None:
        super().__init__(name, settings)
        self._address = settings.address
        # Stop with zero duty, not zero speed: with a reversed encoder the speed loop runs away.
        self._no_power = write(self._address, DUTY, "hh", 0, 0)
        self.stop = self._no_power.request
        self._encoders = read(self._address, ENCODERS, "ii")
        self._status_read = -math.inf

    def begin(self) -> None:
        self.demand(*self._no_power)
        self.demand(*write(self._address, SET_TIMEOUT, "B", _TIMEOUT_TENTHS))
        if self.demand(*read(self._address, GET_TIMEOUT, "B")) != (_TIMEOUT_TENTHS,):
            raise DeviceError("It will not take a serial timeout.", "Update its firmware.")
        if self.regulated:
            rates = [self.demand(*read(self._address, loop, "12xI"))[0] for loop in SPEED_LOOPS]
            if not min(rates):
                raise DeviceError(
                    "Its speed control is not set up: QPPS is 0.",
                    "Tune the velocity PID of both motors in Motion Studio.",
                )
            self.top_speed = min(self.settings.top_speed, min(rates) * self.metres_per_count)

    def send_speeds(self, left: float, right: float) -> None:
        if self.regulated and (left or right):
            rates = (round(v / self.metres_per_count) for v in self.channels(left, right))
            self._exchange(write(self._address, SPEED, "ii", *rates))
        else:
            self._exchange(write(self._address, DUTY, "hh", *self.powers(left, right, 32767)))

    def read(self) -> list[Sample]:
        samples: list[Sample] = []
        now = time.monotonic()
        if self.regulated:
            if not (counts := self._exchange(self._encoders)):
                return []
            samples += self.travel(now, *counts)
        # Without encoders, these replies are its only sign of life.
        if now > self._status_read + (1.0 if self.regulated else 0.4):
            if battery := self._exchange(read(self._address, BATTERY, "H")):
                self._status_read = now
                samples.append(BaseStatus(now, volts=battery[0] / 10))
            # Old firmware sends two bytes, whose bits mean other things.
            if battery and (status := self._exchange(read(self._address, STATUS, "I", "2x"))):
                self.warning = diagnose(status[0])
        return samples

    def _exchange(self, exchange: Exchange) -> tuple[int, ...] | None:
        """A damaged reply is waited out, and that silence also resets the controller's parser."""
        return self.ask(*exchange, self.reply_within)


DRIVER = RoboClaw
