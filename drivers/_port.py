"""A serial port that never blocks unless asked to, and whose errors say what to do."""

import contextlib
import errno
import os
import select
import termios
import time
from pathlib import Path

import serial

from ._access import refusal
from ._driver import DeviceError

_STALE = 0.5
"""Seconds unread after which bytes are discarded: they cannot be dated, and may have gaps."""
_CHUNK = 4095
"""Bytes in one read: what Linux's terminal buffer holds."""
_MOST_CHUNKS = 16
"""Reads in one call, so that a device that floods the port cannot hold up the caller."""


class Port:
    """An open serial port. Every failure is a ``DeviceError``."""

    def __init__(self, path: Path, baud: int, exclusive: bool = True) -> None:
        self.path = path
        self.heard = -_STALE
        """When bytes last came."""
        self._last_read = time.monotonic()
        try:
            self._serial = serial.Serial(str(path), baud, timeout=0, exclusive=exclusive or None)
        except (OSError, ValueError, termios.error) as error:
            raise _explain(path, baud, error) from error
        self.fd = self._serial.fileno()
        self._readable = select.poll()
        self._readable.register(self.fd, select.POLLIN)
        with contextlib.suppress(ValueError):  # An FTDI adapter holds bytes for 16 ms otherwise.
            self._serial.set_low_latency_mode(True)
        with contextlib.suppress(termios.error):
            # With this minimum, an empty read is EAGAIN, and only a hang-up reads as no bytes.
            attributes = termios.tcgetattr(self.fd)
            attributes[6][termios.VMIN] = 1
            termios.tcsetattr(self.fd, termios.TCSANOW, attributes)

    def wait(self, timeout: float) -> bool:
        return bool(self._readable.poll(timeout * 1000))

    def read(self, timeout: float = 0.0) -> bytes:
        """What has arrived, after waiting up to ``timeout`` for the first byte."""
        if timeout > 0 and not self.wait(timeout):
            return b""
        data = b""
        for _ in range(_MOST_CHUNKS):
            try:
                chunk = os.read(self.fd, _CHUNK)
            except BlockingIOError:
                break
            except OSError as error:
                raise self._disconnected() from error
            if not chunk:
                raise self._disconnected()
            data += chunk
            self.heard = time.monotonic()
            if len(chunk) < _CHUNK:
                break
        return data

    def skip_backlog(self, now: float) -> bool:
        """Call before each read. Discards the input, and returns True, after a long pause."""
        away, self._last_read = now - self._last_read, now
        if away > _STALE:
            self.discard()
        return away > _STALE

    def discard(self) -> None:
        try:
            termios.tcflush(self.fd, termios.TCIFLUSH)
        except termios.error as error:
            raise self._disconnected() from error

    def write(self, data: bytes) -> None:
        try:
            written = os.write(self.fd, data)
        except BlockingIOError:
            written = 0
        except OSError as error:
            raise self._disconnected() from error
        if written < len(data):
            raise DeviceError(f"{self.path} takes no more bytes.", "Unplug it and plug it in.")

    def set_lines(self, **lines: bool) -> None:
        """Set ``dtr`` or ``rts``, if the port has them."""
        for line, asserted in lines.items():
            with contextlib.suppress(OSError):
                setattr(self._serial, line, asserted)

    def close(self) -> None:
        self._serial.close()

    def _disconnected(self) -> DeviceError:
        return DeviceError(f"{self.path} was disconnected.", "Check its cable and its power.")


def _explain(path: Path, baud: int, error: Exception) -> DeviceError:
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        present = sorted(map(str, Path("/dev/serial/by-id").glob("*")))
        choice = f" to one of {', '.join(present)}" if present else ""
        return DeviceError(f"There is no {path}.", f"Plug the device in, or set `port`{choice}.")
    if number in (errno.EACCES, errno.EPERM):
        return refusal(path, PermissionError(), "")
    if number in (errno.EAGAIN, errno.EBUSY):
        return DeviceError(
            f"{path} is in use.",
            "Stop what has it open, such as the daemon (`sudo systemctl stop waypost`), "
            "gpsd or ModemManager.",
        )
    if isinstance(error, ValueError):
        return DeviceError(f"{path} cannot run at {baud} baud.", "Check `baud`.")
    return DeviceError(f"{path} is not a working serial port.", "Check `port`.")
