"""What the drivers on serial ports share."""

import contextlib
import math
import time
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, ClassVar, TypeVar

from msgspec import Meta

from ._driver import Base, DeviceError, DeviceSettings, Driver
from ._guard import Guard
from ._port import Port

Baud = Annotated[int, Meta(ge=300, le=4_000_000)]

_STOP_REPEAT = 0.5
"""Seconds after the last motion during which a stop is sent at every tick, in case one is lost.
From then on it is the period at which stops are sent."""


class SerialSettings(DeviceSettings, frozen=True, kw_only=True):
    """The settings that every serial device has."""

    port: Path
    baud: Baud = 115200


S = TypeVar("S", bound=SerialSettings)
T = TypeVar("T")


class SerialDriver(Driver[S]):
    """The base of serial drivers: it owns the port, and makes requests that wait for replies."""

    kind: ClassVar[str]
    """The device as error messages name it, such as "a Kobuki"."""
    interval: float | None = None
    port: Port
    _is_open = False

    def open(self) -> None:
        self.warning = None
        self.port = Port(self.settings.port, self.settings.baud)
        self._is_open = True
        self.begin()

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            try:
                with contextlib.suppress(DeviceError):
                    self.end()
            finally:
                self.port.close()

    def begin(self) -> None:
        """Set the device going, on a port that has just been opened."""

    def end(self) -> None:
        """Leave the device at rest, before the port is closed."""

    def receive(self) -> bytes:
        """The new bytes of a stream. A stale backlog is dropped, so the codec may see gaps."""
        self.port.skip_backlog(time.monotonic())
        return self.port.read()

    def silence(self) -> DeviceError | None:
        return self.unanswered()

    def unanswered(self) -> DeviceError:
        """The error for a device that sends nothing, or nothing that can be decoded."""
        path, baud = self.settings.port, self.settings.baud
        if time.monotonic() - self.port.heard < self.patience:
            return DeviceError(
                f"What comes from {path} at {baud} baud is not from {self.kind}.",
                "Check `baud`, and that `port` is not another device's.",
            )
        return DeviceError(
            f"Nothing comes from {path}.",
            f"Check that it is switched on and wired, that `port` is right, and that it runs at "
            f"{baud} baud.",
        )

    def ask(
        self, request: bytes, parse: Callable[[bytes], T | None], timeout: float, tries: int = 1
    ) -> T | None:
        """Send a request, and wait until ``parse`` accepts the reply. None if it never does."""
        for attempt in range(tries):
            if attempt:
                self.pause(0.02)
            self.port.discard()
            self.port.write(request)
            reply, left, deadline = b"", timeout, time.monotonic() + timeout
            while left > 0:
                # Read once more after the deadline, in case this thread was the late one.
                left = deadline - time.monotonic()
                if more := self.port.read(left):
                    reply = (reply + more)[-8192:]
                    if (answer := parse(reply)) is not None:
                        return answer
        return None

    def demand(self, request: bytes, parse: Callable[[bytes], T | None], tries: int = 3) -> T:
        """Like ``ask``, but raises if there is no reply. It is for the steps of starting up."""
        answer = self.ask(request, parse, 0.4, tries)
        if answer is None:
            raise self.unanswered()
        return answer


class SerialBase(SerialDriver[S], Base[S]):
    """A base that is stopped when opened, when closed, and by a guard if ``drive`` lapses."""

    stop: bytes
    """What stops the wheels, whatever state the base is in."""
    _guard: Guard | None = None
    _moved = _sent = -math.inf

    @abstractmethod
    def send_speeds(self, left: float, right: float) -> None: ...

    def open(self) -> None:
        super().open()
        self._guard = Guard(self.port.fd, self.stop)

    def drive(self, left: float, right: float) -> None:
        now = time.monotonic()
        if left or right:
            self._moved = now
        active = now < self._moved + _STOP_REPEAT
        if self._guard and (active or now > self._sent + _STOP_REPEAT):
            # The daemon may die between any two lines, so disarm the guard only after the stop.
            if active:
                self._guard.watch(True)
            self.send_speeds(left, right)
            if not active:
                self._guard.watch(False)
            self._sent = now

    def end(self) -> None:
        self.send_stop(self.port)

    def close(self) -> None:
        try:
            super().close()
        finally:
            if self._guard:
                self._guard.close()
                self._guard = None

    def halt(self) -> None:
        port = Port(self.settings.port, self.settings.baud, exclusive=False)
        with contextlib.closing(port):
            self.send_stop(port)

    def send_stop(self, port: Port) -> None:
        """Send the stop three times, in case one is damaged or completes a command cut short."""
        for _ in range(3):
            port.write(self.stop)
            time.sleep(0.02)
