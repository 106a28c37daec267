"""I2C chips on a simulated body, register by register, behind a stand-in for ``smbus2.SMBus``."""

import errno
import math
import os
import struct

import numpy as np

from ._body import Body


class Chip:
    """An I2C chip's registers, with a record of what was written to them."""

    def __init__(self, body: Body, seed: int = 0) -> None:
        self.body = body
        self.plugged = True
        self.writes: list[tuple[int, int]] = []
        self.registers = bytearray(256)
        self._random = np.random.default_rng(seed)
        self.power_up()

    def power_up(self) -> None:
        """Also what a brown-out does."""
        self.registers[:] = bytes(256)

    def read(self, register: int, count: int) -> bytes:
        return bytes(self.registers[register : register + count])

    def write(self, register: int, value: int) -> None:
        self.registers[register] = value

    def _store(self, register: int, form: str, *values: float) -> None:
        counts = (min(max(round(value), -32768), 32767) for value in values)
        struct.pack_into(form, self.registers, register, *counts)


class Mpu6050Chip(Chip):
    """An MPU-6050 that is mounted level, with its x axis forward."""

    identity = 0x68
    bias = (1.5, -2.0, 3.0)
    """Degrees a second."""

    def power_up(self) -> None:
        super().power_up()
        self.registers[0x6B] = 0x40

    def read(self, register: int, count: int) -> bytes:
        registers, twist = self.registers, self.body.twist
        registers[0x75] = self.identity
        if not registers[0x6B] & 0x40:
            per_g = 16384 >> (registers[0x1C] >> 3 & 3)
            per_degree = (131, 65.5, 32.8, 16.4)[registers[0x1B] >> 3 & 3]
            force = self._random.normal((0, twist.v * twist.w / 9.81, 1), 0.003) * per_g
            rate = self._random.normal((0, 0, math.degrees(twist.w)), 0.04) + self.bias
            self._store(0x3B, ">7h", *force, (25 - 36.53) * 340, *(rate * per_degree))
        return super().read(register, count)

    def write(self, register: int, value: int) -> None:
        if register == 0x6B and value & 0x80:
            self.power_up()
        else:
            super().write(register, value)


class Bno055Chip(Chip):
    """A BNO055 that is mounted level. East is along the world's x axis."""

    calibration = 0xFF
    flips = 0.0
    """The chance that a byte read has its top bit flipped, as a Pi's controller does."""

    def power_up(self) -> None:
        super().power_up()
        self.registers[0x00], self.registers[0x3B] = 0xA0, 0x80
        self._zero, self._booting = 0.0, 3

    def read(self, register: int, count: int) -> bytes:
        if self._booting:
            self._booting -= 1
            raise _failure(errno.EREMOTEIO)
        self.registers[0x35] = self.calibration
        if self.registers[0x3D] in (0x08, 0x0C):
            rate = self._random.normal((0, 0, self.body.twist.w), 0.001)
            rate = rate * 900 if self.registers[0x3B] & 2 else np.degrees(rate) * 16
            yaw = self.body.pose.yaw - self._zero
            self._store(0x14, "<4h", *rate, math.degrees(-yaw) % 360 * 16)
            self._store(0x20, "<4h", 16384 * math.cos(yaw / 2), 0, 0, 16384 * math.sin(yaw / 2))
        flipped = self._random.random(count) < self.flips
        data = np.frombuffer(super().read(register, count), np.uint8)
        return bytes(data ^ (flipped * 0x80).astype(np.uint8))

    def write(self, register: int, value: int) -> None:
        if register == 0x3F and value & 0x20:
            self.power_up()
            raise _failure(errno.EREMOTEIO)
        if register == 0x3D:
            self._zero = self.body.pose.yaw if value == 0x08 else 0.0
        if register in (0x07, 0x3D) or not self.registers[0x3D]:
            super().write(register, value)


class As5600Chip(Chip):
    """An AS5600 on the shaft of one wheel."""

    def __init__(self, body: Body, wheel: int, diameter: float, mirrored: bool = False) -> None:
        """``wheel`` is 0 for the left and 1 for the right."""
        super().__init__(body, wheel)
        self.status = 0x20
        self._wheel, self._turn = wheel, math.pi * diameter * (-1 if mirrored else 1)

    def read(self, register: int, count: int) -> bytes:
        angle = self.body.wheels[self._wheel] / self._turn * 4096 + self._random.uniform(-1, 1)
        self.registers[0x0B] = self.status | 0x43  # The spare bits are not zero.
        self._store(0x0C, ">h", round(angle) % 4096)
        if register == 0x0C:  # The pointer stays on this pair.
            return (super().read(register, 2) * count)[:count]
        return super().read(register, count)


class I2cBusEmulator:
    """Stands in for ``smbus2.SMBus``. The keys of ``chips`` are (bus, address)."""

    def __init__(self, chips: dict[tuple[int, int], Chip]) -> None:
        self._chips = chips
        self._number: int | None = None

    def open(self, number: int) -> None:
        if all(bus != number for bus, _ in self._chips):
            raise _failure(errno.ENOENT)
        self._number = number

    def close(self) -> None:
        self._number = None

    def read_i2c_block_data(self, address: int, register: int, count: int) -> list[int]:
        if count > 32:
            raise ValueError("an SMBus block has at most 32 bytes")
        return list(self._chip(address).read(register, count))

    def write_byte_data(self, address: int, register: int, value: int) -> None:
        chip = self._chip(address)
        chip.writes.append((register, value))
        chip.write(register, value)

    def _chip(self, address: int) -> Chip:
        chip = None if self._number is None else self._chips.get((self._number, address))
        if chip is None or not chip.plugged:
            raise _failure(errno.EREMOTEIO)
        return chip


def _failure(code: int) -> OSError:
    return OSError(code, os.strerror(code))
