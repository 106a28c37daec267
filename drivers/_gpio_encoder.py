"""A quadrature encoder on two GPIO pins. The kernel queues the edges, and we count in batches."""

import errno
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from ._access import refusal, require
from ._driver import DeviceError, DeviceSettings, Driver
from ._encoder import Counts, Diameter, HeldWarning, Wheel, travel
from ._samples import WheelTravel

Pin = Annotated[int, Meta(ge=0, le=1023)]

DEVICES = Path("/dev")
_HEADERS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
_QUEUE = 1024
"""Edges that the kernel queues between reads: the most that it allows."""
_CYCLE = ((False, False), (True, False), (True, True), (False, True))
_INSTALL = "Run `pip install 'gpiod>=2.1'` in Waypost's environment."


class GpioEncoderSettings(DeviceSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "gpio_encoder"``."""

    wheel: Wheel
    pins: tuple[Pin, Pin]
    """A and B, by their BCM numbers."""
    wheel_diameter: Diameter
    counts_per_turn: Counts
    """Of the wheel: 4 x pulses per channel x gear ratio."""
    reverse: bool = False
    pull_up: bool = True
    chip: str | None = None
    """The GPIO chip's label; that of a Raspberry Pi's header if not given."""

    def __post_init__(self) -> None:
        if self.pins[0] == self.pins[1]:
            raise ValueError("`pins` must be two different pins")


class Quadrature:
    """Decodes a quadrature signal edge by edge. It counts up when A leads B."""

    def __init__(self, a: bool, b: bool, count: int = 0) -> None:
        self.count, self.faults = count, 0
        self._levels = [a, b]
        self._direction = 0

    def edge(self, line: int, level: bool) -> None:
        """``line`` is 0 for A and 1 for B."""
        levels = self._levels
        if levels[line] == level:
            self.faults += 1
            return
        levels[line] = level
        self._direction = 1 if (levels[0] != levels[1]) == (line == 0) else -1
        self.count += self._direction

    def lost(self, edges: int) -> None:
        """Count edges that the queue dropped as going the same way as the last. It overflows only
        at speed, when the wheel cannot have reversed."""
        moved = edges * self._direction
        self.count += moved
        self._levels = list(_CYCLE[(_CYCLE.index((self._levels[0], self._levels[1])) + moved) % 4])
        self.faults += edges


class GpioEncoder(Driver[GpioEncoderSettings]):
    """Counts the edges on two pins through libgpiod, and gives one wheel's travel."""

    Settings = GpioEncoderSettings
    gives = (WheelTravel,)
    interval = 0.02

    _request: Any = None
    _decoder = Quadrature(False, False)

    def open(self) -> None:
        gpiod, settings = require("gpiod", _INSTALL), self.settings
        if not hasattr(gpiod, "request_lines"):
            raise DeviceError("The gpiod library is version 1, from apt.", _INSTALL)
        path, line = self._find_chip(gpiod), gpiod.line
        wanted = gpiod.LineSettings(
            direction=line.Direction.INPUT,
            edge_detection=line.Edge.BOTH,
            bias=line.Bias.PULL_UP if settings.pull_up else line.Bias.DISABLED,
        )
        try:
            self._request = gpiod.request_lines(
                str(path), {settings.pins: wanted}, consumer="waypost", event_buffer_size=_QUEUE
            )
        except (OSError, ValueError) as error:
            busy = isinstance(error, OSError) and error.errno == errno.EBUSY
            raise DeviceError(
                f"Pins {list(settings.pins)} {'are in use' if busy else 'cannot be had'}.",
                "`gpioinfo` lists the pins and who holds them; `pins` takes BCM numbers.",
            ) from error
        a, b = (value == line.Value.ACTIVE for value in self._request.get_values(settings.pins))
        self._decoder, self._sequence = Quadrature(a, b, self._decoder.count), 0
        self._rising = gpiod.EdgeEvent.Type.RISING_EDGE
        self._missed = HeldWarning(
            "It is missing edges.",
            "Check both signal wires, or use an encoder with fewer pulses per turn.",
        )

    def read(self) -> Sequence[WheelTravel]:
        decoder, settings = self._decoder, self.settings
        faults, pin_b, rising = decoder.faults, settings.pins[1], self._rising
        now = time.monotonic()
        for event in self._waiting():
            if skipped := (event.global_seqno - self._sequence - 1) & 0xFFFFFFFF:
                decoder.lost(skipped)
            self._sequence = event.global_seqno
            decoder.edge(event.line_offset == pin_b, event.event_type == rising)
        self.warning = self._missed.warning(now, decoder.faults > faults + 2)
        metres = decoder.count / settings.counts_per_turn * math.pi * settings.wheel_diameter
        return (travel(now, settings.wheel, -metres if settings.reverse else metres),)

    def close(self) -> None:
        request, self._request = self._request, None
        if request:
            request.release()

    def _waiting(self) -> Sequence[Any]:
        request = self._request
        return request.read_edge_events(_QUEUE) if request.wait_edge_events(0) else ()

    def _find_chip(self, gpiod: Any) -> Path:
        """By label: the header's number differs between boards, and between kernels."""
        wanted = (self.settings.chip,) if self.settings.chip else _HEADERS
        labels, refused = [], None
        for path in sorted(DEVICES.glob("gpiochip*")):
            try:
                with gpiod.Chip(str(path)) as chip:
                    labels.append(chip.get_info().label)
            except OSError as error:
                refused = refusal(path, error, "Check `chip`.")
                continue
            if labels[-1] in wanted:
                return path
        raise refused or DeviceError(
            f"There is no GPIO chip labelled {' or '.join(wanted)}.",
            f"Set `chip` to one of {', '.join(labels)}." if labels else "This machine has none.",
        )


DRIVER = GpioEncoder
