"""The iRobot Create 2 and Roomba 600, through the Open Interface."""

import math
import struct
import time
from collections.abc import Mapping

from .._common.health import Health
from ._counters import WheelCounter, at_least, signed
from ._readings import BaseStatus
from ._samples import Sample, WheelTravel
from ._serial import SerialBase, SerialSettings

METRES_PER_COUNT = 0.000444565
"""A wheel of 72 mm has 508.8 counts a turn, by the Open Interface specification."""

# The Open Interface's commands, and the ids and types of its sensor packets.
START, SAFE, PAUSE_STREAM, END = b"\x80", b"\x83", b"\x96\x00", b"\xad"
CONTACTS, CLIFFS, MILLIVOLTS, CHARGE, CAPACITY = 7, (9, 10, 11, 12), 22, 25, 26
CHARGER, MODE, LEFT, RIGHT = 34, 35, 43, 44
PACKETS = {
    **dict.fromkeys((CONTACTS, *CLIFFS, CHARGER, MODE), "B"),
    **dict.fromkeys((MILLIVOLTS, CHARGE, CAPACITY), "H"),
    **dict.fromkeys((LEFT, RIGHT), "h"),
}

_BUMPERS, _WHEEL_DROPS = 0x03, 0x0C
"""Their bits in the packet ``CONTACTS``."""
_SPEED_STEP = 29
"""The least mm/s that turns a wheel: the robot rounds speeds to steps of 28.5."""
_PERIOD = 0.015
"""Seconds between the frames of the stream, by the specification."""
_COASTING = 0.5
"""Seconds for which a wheel may roll on backwards after its last command to reverse."""
_DOCKED = Health(False, "It will not drive while it is on its charger.", "Take it off.")


def encode_speeds(left: float, right: float) -> bytes:
    speeds = (max(-500, min(at_least(1000 * v, _SPEED_STEP), 500)) for v in (right, left))
    return struct.pack(">Bhh", 145, *speeds)


class StreamCodec:
    """Decodes the sensor stream. ``packets`` maps each packet's id to its ``struct`` type."""

    def __init__(self, packets: Mapping[int, str] = PACKETS) -> None:
        self._ids = tuple(packets)
        self._body = struct.Struct(">" + "".join(f"B{kind}" for kind in packets.values()))
        self._header = bytes((19, self._body.size))
        self.request = bytes((148, len(packets), *packets))
        self.pending = b""

    def feed(self, data: bytes) -> list[dict[int, int]]:
        data, size = self.pending + data, self._body.size + 3
        frames, at = [], 0
        while 0 <= (at := data.find(self._header, at)) <= len(data) - size:
            fields = self._body.unpack_from(data, at + 2)
            if sum(data[at : at + size]) % 256 == 0 and fields[::2] == self._ids:
                frames.append(dict(zip(self._ids, fields[1::2], strict=True)))
                data, at = data[at + size :], 0
            else:
                at += 1
        self.pending = data[1 - size :]
        return frames


class _Encoder:
    """Corrects one wheel's count. The encoder has one channel and takes its sign from the command,
    so a wheel that coasts backwards seems to go forwards."""

    def __init__(self) -> None:
        self.reversed_at = -math.inf
        self._raw: int | None = None
        self._count = 0

    def command(self, speed: float, now: float) -> None:
        if abs(speed) > 0.0005:
            self.reversed_at = now if speed < 0 else -math.inf

    def count(self, raw: int, now: float) -> int:
        step, self._raw = signed(raw - (raw if self._raw is None else self._raw), 16), raw
        coasting = now < self.reversed_at + _COASTING and step < 100
        self._count += -abs(step) if coasting else step
        return self._count


class Create2(SerialBase[SerialSettings]):
    """Drives the robot in Safe mode, and reads its stream of encoders, contacts and battery."""

    Settings = SerialSettings
    kind = "a Create 2"
    gives = (WheelTravel, BaseStatus)
    track, top_speed = 0.235, 0.5
    stop = encode_speeds(0, 0)

    def __init__(self, name: str, settings: SerialSettings) -> None:
        super().__init__(name, settings)
        self._codec = StreamCodec()
        self._left, self._right = _Encoder(), _Encoder()
        self._wheels = WheelCounter(32, METRES_PER_COUNT, self.top_speed)
        self._passive_mode = 1
        self._passive = self._docked = self._in_danger = False
        self._safe_requested = -math.inf

    def begin(self) -> None:
        self.send_stop(self.port)
        # Where RTS is wired to the BRC pin, this wakes a robot that has gone to sleep.
        self.port.set_lines(rts=True)
        self.pause(0.1)
        self.port.set_lines(rts=False)
        self.port.write(START)
        self.pause(0.05)
        self._codec = StreamCodec()
        frames = self.demand(self._codec.request, _settled_stream)
        # Some robots report every mode one too high. This one is known to be Passive.
        self._passive_mode, self._passive = min(frames[-1][MODE], 2), True

    def end(self) -> None:
        super().end()
        # Left in Safe mode it would neither sleep nor charge.
        self.port.write(PAUSE_STREAM + START + END)

    def send_speeds(self, left: float, right: float) -> None:
        now, wanted = time.monotonic(), bool(left or right)
        self.warning = _DOCKED if self._docked and wanted else None
        # A cliff, a wheel drop or the charger makes it Passive, in which it ignores speeds.
        may_leave = not self._docked and (wanted or not self._in_danger)
        if self._passive and may_leave and now > self._safe_requested + 0.3:
            self._safe_requested = now
            self.port.write(SAFE)
            return
        self._left.command(left, now)
        self._right.command(right, now)
        self.port.write(encode_speeds(left, right))

    def read(self) -> list[Sample]:
        frames = self._codec.feed(self.receive())
        if not frames:
            return []
        last, stamp, contacts, cliff = frames[-1], self.port.heard - _PERIOD / 2, 0, False
        for frame in frames:
            contacts |= frame[CONTACTS]
            cliff |= any(map(frame.get, CLIFFS))
        dropped = bool(contacts & _WHEEL_DROPS)
        self._passive = last[MODE] <= self._passive_mode
        self._docked, self._in_danger = bool(last[CHARGER]), cliff or dropped
        charge = min(last[CHARGE] / last[CAPACITY], 1.0) if last[CAPACITY] else None
        volts = last[MILLIVOLTS] / 1000
        status = BaseStatus(stamp, bool(contacts & _BUMPERS), cliff, dropped, volts, charge)
        counts = self._left.count(last[LEFT], stamp), self._right.count(last[RIGHT], stamp)
        travel = self._wheels.add(stamp, *counts)
        return [travel, status] if travel else [status]


def _settled_stream(reply: bytes) -> list[dict[int, int]] | None:
    """The first frames may have been under way before the mode changed."""
    return StreamCodec().feed(reply)[3:] or None


DRIVER = Create2
