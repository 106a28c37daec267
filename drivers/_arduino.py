"""An Arduino that runs the ros_arduino_bridge sketch."""

import re
import time
from typing import Annotated

from msgspec import Meta

from .._common.errors import WaypostError
from ._controller import Controller, ControllerSettings
from ._counters import at_least
from ._readings import BaseStatus
from ._samples import Sample
from ._serial import Baud

_Gain = Annotated[int, Meta(ge=0, le=32767)]

_COUNTS = re.compile(rb"(?:^|\n)(-?\d{1,10}) (-?\d{1,10})\r\n\Z")
_NUMBER = re.compile(rb"(?:^|\n)(\d{3,7})\r\n\Z")


class ArduinoSettings(ControllerSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "arduino"``."""

    baud: Baud = 57600
    frame: Annotated[float, Meta(ge=0.001, le=1)] = 0.033
    """The period of the sketch's PID loop (s)."""
    gains: tuple[_Gain, _Gain, _Gain, Annotated[int, Meta(ge=1, le=32767)]] | None = None
    """P, D, I and their divisor."""
    least_counts: Annotated[int, Meta(ge=1, le=100)] = 3
    """The smallest speed, in counts a frame, that the sketch's integer PID will start on."""


def encode_speeds(first: int, second: int, letter: bytes = b"m") -> bytes:
    first, second = (max(-32767, min(count, 32767)) for count in (first, second))
    return b"%b %d %d\r" % (letter, first, second)


def encode_gains(gains: tuple[int, ...]) -> bytes:
    text = ":".join(map(str, gains))
    if len(text) > 15:
        raise WaypostError(f"`gains` as {text} would overrun the sketch's 15 characters.")
    return f"u {text}\r".encode()


def parse_ok(reply: bytes) -> bool | None:
    return reply.endswith(b"OK\r\n") or None


def parse_counts(reply: bytes) -> tuple[int, int] | None:
    found = _COUNTS.search(reply)
    return (int(found[1]), int(found[2])) if found else None


class Arduino(Controller[ArduinoSettings]):
    """Drives two motors, and reads their encoders, by the sketch's text commands."""

    Settings = ArduinoSettings
    kind = "the ros_arduino_bridge sketch"
    # The first CR ends whatever came before.
    stop = b"\r" + encode_speeds(0, 0)

    def __init__(self, name: str, settings: ArduinoSettings) -> None:
        super().__init__(name, settings)
        self._gains = encode_gains(settings.gains) if settings.gains else None

    def begin(self) -> None:
        # Opening the port resets most boards, and the bootloader takes up to two seconds.
        self.demand(self.stop, parse_ok, tries=8)
        self.demand(b"b\r", _NUMBER.search)
        if self._gains:
            self.demand(self._gains, parse_ok)

    def send_speeds(self, left: float, right: float) -> None:
        if not (left or right):
            request = encode_speeds(0, 0)
        elif self.regulated:
            scale, least = self.settings.frame / self.metres_per_count, self.settings.least_counts
            first, second = (at_least(v * scale, least) for v in self.channels(left, right))
            request = encode_speeds(first, second)
        else:
            first, second = self.powers(left, right, 255)
            request = encode_speeds(first, second, b"o")
        self.ask(request, parse_ok, self.reply_within)

    def read(self) -> list[Sample]:
        now = time.monotonic()
        counts = self.ask(b"e\r", parse_counts, self.reply_within)
        if counts is None:
            return []
        return self.travel(now, *counts) if self.regulated else [BaseStatus(now)]


DRIVER = Arduino
