"""The Kobuki and the Create 2, neither of which stops when its host goes quiet."""

import math
import struct
from functools import reduce
from operator import xor

from ..._common.geometry import wrap
from .._body import Body
from .emulator import BaseEmulator


class KobukiEmulator(BaseEmulator):
    """A Kobuki: it takes base control commands, and streams feedback at 50 Hz."""

    def __init__(self, body: Body) -> None:
        super().__init__(body)
        self._due = self.now

    def obey(self) -> bytes | None:
        box = self._inbox
        if len(box) < 3:
            return None
        if box[:2] == b"\xaa\x55":
            if len(box) < box[2] + 4:
                return None
            if not reduce(xor, box[2 : box[2] + 4]):
                self.take(box[2] + 4)
                if box[2:5] == b"\x06\x01\x04":
                    self._base_control(*struct.unpack_from("<hh", box, 5))
                return b""
        self.take(1)
        return b""

    def speak(self) -> bytes:
        if self.now < self._due:
            return b""
        self._due = max(self._due + 0.02, self.now)
        body = self.body
        # The counters start anywhere: here, about to wrap.
        left, right = ((65000 + round(metres / 85.29209e-6)) % 65536 for metres in body.wheels)
        contacts = (2 * body.bumped, 3 * self.wheel_drop, 2 * self.cliff)
        milliseconds = (64000 + round(self.now * 1000)) % 65536
        heading, rate = (round(math.degrees(a) * 100) for a in (wrap(body.pose.yaw), body.twist.w))
        parts = {
            0x01: struct.pack(
                "<H3BHH4xBx", milliseconds, *contacts, left, right, round(self.volts * 10)
            ),
            0x03: bytes(3),
            0x04: struct.pack("<hh3x", heading, max(-32768, min(rate, 32767))),
            0x05: struct.pack("<3H", 1642, 1860, 1650),
            0x06: bytes(2),
            0x0D: bytes((0, 6)) + bytes(12),
            0x10: bytes(16),
        }
        payload = b"".join(bytes((name, len(data))) + data for name, data in parts.items())
        summed = bytes([len(payload)]) + payload
        return b"\xaa\x55" + summed + bytes([reduce(xor, summed)])

    def _base_control(self, speed: int, radius: int) -> None:
        outer = speed / 1000
        if radius == 0:
            self.set_speeds(outer, outer)
        elif radius == 1:
            self.set_speeds(-outer, outer)
        else:
            inner = outer * (abs(radius) - 115) / (abs(radius) + 115)
            self.set_speeds(*((inner, outer) if radius > 0 else (outer, inner)))


class Create2Emulator(BaseEmulator):
    """A Create 2: its modes, its direct drive command and its sensor stream."""

    OFF, PASSIVE, SAFE, FULL = range(4)

    docked = False
    mode_error = 0
    """1 for one of the robots that report their mode one too high."""

    def __init__(self, body: Body) -> None:
        super().__init__(body)
        self.mode = self.OFF
        self.stream = b""
        self._due = self.now
        self._wheels, self._counts = body.wheels, [32000.0, -50.0]

    def obey(self) -> bytes | None:
        box = self._inbox
        arguments = {137: 4, 145: 4, 150: 1, 148: 1 + sum(box[1:2])}.get(box[0], 0)
        if (command := self.take(1 + arguments)) is None:
            return None
        opcode = command[0]
        if opcode == 128:
            self._enter(self.PASSIVE)
        elif self.mode == self.OFF:
            pass
        elif opcode in (131, 132, 173):
            self._enter({131: self.SAFE, 132: self.FULL, 173: self.OFF}[opcode])
        elif opcode == 148:
            self.stream = command[2:]
        elif command == b"\x96\x00":
            self.stream = b""
        elif opcode == 145 and self.mode >= self.SAFE:
            right, left = (round(v / 28.5) * 0.0285 for v in struct.unpack(">hh", command[1:]))
            self.set_speeds(max(-0.5, min(left, 0.5)), max(-0.5, min(right, 0.5)))
        return b""

    def speak(self) -> bytes:
        over_the_edge = self.cliff and sum(self.speeds) > 0
        if self.mode == self.SAFE and (over_the_edge or self.wheel_drop or self.docked):
            self._enter(self.PASSIVE)
        # An encoder has one channel, and takes its sign from the command.
        for side, (before, after) in enumerate(zip(self._wheels, self.body.wheels, strict=True)):
            sign = -1 if self.speeds[side] < 0 else 1
            self._counts[side] += sign * abs(after - before) / 444.565e-6
        self._wheels = self.body.wheels
        if self.mode == self.OFF or not self.stream or self.now < self._due:
            return b""
        self._due = max(self._due + 0.015, self.now)
        sensors = self._sensors()
        data = b"".join(bytes([name]) + sensors.get(name, b"\0") for name in self.stream)
        frame = bytes((19, len(data))) + data
        return frame + bytes([-sum(frame) % 256])

    def _enter(self, mode: int) -> None:
        self.mode = mode
        if mode < self.SAFE:
            self.set_speeds(0, 0)

    def _sensors(self) -> dict[int, bytes]:
        words = {
            22: self.volts * 1000,
            25: 2000,
            26: 2500,
            43: self._counts[0],
            44: self._counts[1],
        }
        flags = {
            7: 3 * self.body.bumped + 12 * self.wheel_drop,
            10: self.cliff,
            34: 2 * self.docked,
            35: self.mode + self.mode_error,
        }
        return {name: struct.pack(">H", round(value) % 65536) for name, value in words.items()} | {
            name: bytes([value]) for name, value in flags.items()
        }
