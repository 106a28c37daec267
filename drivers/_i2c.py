"""A chip on an I2C bus."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TypeVar

import smbus2
from msgspec import Meta

from .._common.files import cause
from ._access import refusal
from ._driver import DeviceError, DeviceSettings, Driver

Address = Annotated[int, Meta(ge=0x08, le=0x77)]


class I2cSettings(DeviceSettings, frozen=True, kw_only=True):
    """The settings that every I2C chip has. ``bus`` is the N of /dev/i2c-N."""

    bus: Annotated[int, Meta(ge=0, le=1023)] = 1
    address: Address


S = TypeVar("S", bound=I2cSettings)


class I2cDriver(Driver[S]):
    """The base of I2C drivers: access to registers, with errors that say what to check."""

    _bus: smbus2.SMBus | None = None

    def open(self) -> None:
        self._bus = smbus2.SMBus()
        try:
            self._bus.open(self.settings.bus)
        except OSError as error:
            fix = "Switch I2C on with `sudo raspi-config nonint do_i2c 0`, or correct `bus`."
            raise refusal(Path(f"/dev/i2c-{self.settings.bus}"), error, fix) from error

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus:
            bus.close()

    def get(self, register: int, count: int = 1) -> bytes:
        """Read registers in one transfer, so that the bytes belong to one sample."""
        with self._transfer() as bus:
            return bytes(bus.read_i2c_block_data(self.settings.address, register, count))

    def put(self, register: int, value: int) -> None:
        with self._transfer() as bus:
            bus.write_byte_data(self.settings.address, register, value)

    def sample(self, register: int, count: int) -> bytes | None:
        """Like ``get``, but None on failure, so that a motor's noise costs only one sample."""
        try:
            return self.get(register, count)
        except DeviceError:
            return None

    def silence(self) -> DeviceError | None:
        return DeviceError(
            "It has stopped giving readings.",
            "Check its power, and keep the I2C wires short and away from the motors'.",
        )

    @contextmanager
    def _transfer(self) -> Iterator[smbus2.SMBus]:
        if self._bus is None:
            raise DeviceError("The I2C bus is not open.")
        try:
            yield self._bus
        except OSError as error:
            bus = self.settings.bus
            place = f"address {self.settings.address:#04x} of I2C bus {bus}"
            if error.errno == errno.EBUSY:
                fix = "Remove its `dtoverlay` from config.txt, or move the chip to another address."
                raise DeviceError(f"A kernel driver has claimed {place}.", fix) from error
            raise DeviceError(
                f"Nothing answers at {place}: {cause(error)}.",
                f"Check the wiring, and compare `address` with `i2cdetect -y {bus}`.",
            ) from error
