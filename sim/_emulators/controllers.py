"""The RoboClaw and the Arduino sketch, each with two motors of the same make."""

import math
import struct

from .._body import Body
from .emulator import BaseEmulator

WHEEL_DIAMETER = 0.065
"""Metres, as on a common hobby chassis."""
COUNTS_PER_TURN = 1920
"""Encoder counts in a turn of the wheel, as from 64 a turn of the motor through a 30:1 gearbox."""
TOP_SPEED = 0.8
"""A wheel's speed (m/s) at full power."""

_COUNT = math.pi * WHEEL_DIAMETER / COUNTS_PER_TURN


class _ControllerEmulator(BaseEmulator):
    """Two motors with encoders, which stop after ``timeout`` seconds without a command."""

    volts = 12.4
    polarity = (1, 1)
    """-1 for an encoder that is wired backwards."""
    strength = (1.0, 1.0)
    """Each motor's speed for a given power, as a share of what it should be."""
    timeout = 0.0

    def __init__(self, body: Body) -> None:
        super().__init__(body)
        self._fed = self.now
        self._zero = body.wheels

    def counts(self) -> list[int]:
        wheels = zip(self.polarity, self.body.wheels, self._zero, strict=True)
        return [round(sign * (metres - zero) / _COUNT) for sign, metres, zero in wheels]

    def reset_counts(self) -> None:
        self._zero = self.body.wheels

    def set_power(self, left: float, right: float) -> None:
        self.set_speeds(left * TOP_SPEED * self.strength[0], right * TOP_SPEED * self.strength[1])

    def regulate(self, *rates: float) -> None:
        """A speed loop whose encoder is reversed runs up to full power, even to hold still."""
        speeds = []
        for rate, sign, rolling in zip(rates, self.polarity, self.body.wheel_speeds, strict=True):
            push = rate or rolling
            speed = math.copysign(TOP_SPEED, push) if sign < 0 and push else rate * _COUNT
            speeds.append(max(-TOP_SPEED, min(speed, TOP_SPEED)))
        self.set_speeds(*speeds)

    def speak(self) -> bytes:
        if self.times_out and self.timeout and self.now > self._fed + self.timeout:
            self.set_speeds(0, 0)
        return b""


def _crc16(data: bytes) -> bytes:
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc.to_bytes(2, "big")


class RoboClawEmulator(_ControllerEmulator):
    """A RoboClaw in packet serial mode."""

    baud = 38400
    address = 0x80
    status = 0
    qpps = round(TOP_SPEED / _COUNT)

    def hear(self, data: bytes) -> bytes:
        if self.now > self._fed + 0.01:
            self._inbox = b""
        self._fed = self.now  # Any byte at all keeps its timeout from running out.
        return super().hear(data)

    def obey(self) -> bytes | None:
        box = self._inbox
        if len(box) < 2:
            return None
        if box[0] == self.address and (data := self._read(box[1])):
            self.take(2)
            return data + _crc16(box[:2] + data)
        size = {14: 1, 20: 0, 34: 4, 37: 8}.get(box[1])
        if box[0] != self.address or size is None:
            self.take(1)
            return b""
        if (packet := self.take(size + 4)) is None:
            return None
        if packet[-2:] != _crc16(packet[:-2]):
            return b""
        self._write(packet[1], packet[2:-2])
        return b"\xff"

    def _read(self, command: int) -> bytes | None:
        match command:
            case 15:
                return bytes([round(self.timeout * 10)])
            case 24:
                return struct.pack(">H", round(self.volts * 10))
            case 55 | 56:
                return struct.pack(">4I", 65536, 32768, 16384, self.qpps)
            case 78:
                return struct.pack(">II", *(count % 2**32 for count in self.counts()))
            case 90:
                return struct.pack(">I", self.status)
        return None

    def _write(self, command: int, data: bytes) -> None:
        match command:
            case 14:
                self.timeout = data[0] / 10
            case 20:
                self.reset_counts()
            case 34:
                self.set_power(*(duty / 32767 for duty in struct.unpack(">hh", data)))
            case 37:
                self.regulate(*struct.unpack(">ii", data))


class ArduinoEmulator(_ControllerEmulator):
    """An Arduino that runs the ros_arduino_bridge sketch."""

    baud = 57600
    timeout = 2.0
    gains = b"20:12:0:50"

    def obey(self) -> bytes | None:
        if (line := self.take_line(b"\r")) is None:
            return None
        letter, *words = line.split(b" ")
        left, right, *_ = (
            int(w) if w.removeprefix(b"-").isdigit() else 0 for w in [*words, b"", b""]
        )
        match letter:
            case b"b":
                return b"57600\r\n"
            case b"e":
                return b"%d %d\r\n" % tuple(self.counts())
            case b"m" | b"o" if left == right == 0:
                self.set_power(0, 0)
            case b"m":
                self._fed = self.now
                # Its integer PID does not start a wheel for a target of 1 or 2.
                self.regulate(*(count / 0.033 * (abs(count) > 2) for count in (left, right)))
            case b"o":
                self._fed = self.now
                self.set_power(left / 255, right / 255)
            case b"u" if words:
                self.gains = words[0]
            case _:
                return b"Invalid Command\r\n"
        return b"OK\r\n"
