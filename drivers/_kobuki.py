"""The Kobuki, which is the TurtleBot 2's base."""

import math
import struct
from functools import reduce
from operator import xor
from typing import NamedTuple

from ..ext._wire import kobuki_frames
from ._counters import DeviceClock, WheelCounter
from ._readings import BaseStatus
from ._samples import Sample, WheelTravel
from ._serial import SerialBase, SerialSettings

TRACK = 0.230
"""Metres between the wheels, by the protocol's specification."""
METRES_PER_COUNT = 0.000085292090
"""Travel for each tick of an encoder, by the same."""

_EMPTY_VOLTS, _FULL_VOLTS = 13.2, 16.5
"""The battery's "dangerous" and "full" levels in the vendor's driver."""
_BASIC, _INERTIAL = 0x01, 0x04
"""The ids of the sub-payloads "basic sensor data" and "inertial sensor"."""
_BASIC_FIELDS = struct.Struct("<HBBBHH4xBx")


class Feedback(NamedTuple):
    """The fields that are used of one feedback frame, in the device's own units."""

    milliseconds: int
    bumper: int
    wheel_drop: int
    cliff: int
    left: int
    right: int
    decivolts: int
    centidegrees: int | None


def encode_speeds(left: float, right: float) -> bytes:
    """The base wants the outer wheel's speed, and the radius of the robot's path."""
    v, turn = 500 * (left + right), 500 * (right - left)
    if abs(turn) < 0.0115:
        speed, radius = v, 0.0
    else:
        radius = v / turn * 500 * TRACK
        speed, radius = (turn, 1.0) if abs(radius) < 1.5 else (v + math.copysign(turn, v), radius)
    fields = (max(-32767, min(round(value), 32767)) for value in (speed, radius))
    body = struct.pack("<BBBhh", 6, 1, 4, *fields)
    return b"\xaa\x55" + body + bytes([reduce(xor, body)])


class KobukiCodec:
    """Decodes the stream of feedback frames."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Feedback]:
        frames, self.pending = kobuki_frames(self.pending + data)
        return [found for payload, whole in frames if whole and (found := _decode(payload))]


def _decode(payload: bytes) -> Feedback | None:
    basic, heading, at = None, None, 0
    while at < len(payload) and (basic is None or heading is None):
        part, size = payload[at], payload[at + 1]
        if part == _BASIC and size == _BASIC_FIELDS.size:
            basic = _BASIC_FIELDS.unpack_from(payload, at + 2)
        elif part == _INERTIAL and size == 7:
            heading = int.from_bytes(payload[at + 2 : at + 4], "little", signed=True)
        at += 2 + size
    return Feedback._make((*basic, heading)) if basic else None


class Kobuki(SerialBase[SerialSettings]):
    """Drives the base, and reads its encoders, gyro, contacts and battery."""

    Settings = SerialSettings
    kind = "a Kobuki"
    gives = (WheelTravel, BaseStatus)
    track, top_speed = TRACK, 0.7
    stop = encode_speeds(0, 0)

    def __init__(self, name: str, settings: SerialSettings) -> None:
        super().__init__(name, settings)
        self._codec, self._clock = KobukiCodec(), DeviceClock(16)
        self._wheels = WheelCounter(16, METRES_PER_COUNT, self.top_speed)

    def begin(self) -> None:
        self.send_stop(self.port)
        # The port opens even with the base switched off: only a frame shows that it is there.
        self.demand(self.stop, lambda reply: KobukiCodec().feed(reply) or None)
        self._codec = KobukiCodec()

    def send_speeds(self, left: float, right: float) -> None:
        self.port.write(encode_speeds(left, right))

    def read(self) -> list[Sample]:
        frames = self._codec.feed(self.receive())
        if not frames:
            return []
        last = frames[-1]
        # A contact may have lasted for only one of the frames.
        bumper, cliff = any(f.bumper for f in frames), any(f.cliff for f in frames)
        dropped = any(f.wheel_drop for f in frames)
        stamp, volts = self._clock.stamp(last.milliseconds, self.port.heard), last.decivolts / 10
        charge = max(0.0, min((volts - _EMPTY_VOLTS) / (_FULL_VOLTS - _EMPTY_VOLTS), 1.0))
        status = BaseStatus(stamp, bumper, cliff, dropped, volts, charge)
        travel = self._wheels.add(stamp, last.left, last.right)
        if travel is None:
            return [status]
        heading = None if last.centidegrees is None else math.radians(last.centidegrees / 100)
        return [WheelTravel(stamp, travel.left, travel.right, heading), status]


DRIVER = Kobuki
