"""Motor controllers for home-built robots, whose wheel geometry comes from the settings."""

import math
from typing import Annotated, TypeVar

from msgspec import Meta

from .._common.errors import WaypostError
from ._counters import WheelCounter
from ._encoder import Counts, Diameter, Speed
from ._samples import Sample, WheelTravel
from ._serial import SerialBase, SerialSettings


class ControllerSettings(SerialSettings, frozen=True, kw_only=True):
    """The settings that every motor controller has: the wheels, and how they are wired."""

    track: Annotated[float, Meta(ge=0.03, le=3)]
    encoders: bool = True
    """False if none are wired to the controller, which is then given power rather than speeds."""
    wheel_diameter: Diameter | None = None
    counts_per_turn: Counts | None = None
    top_speed: Speed = 1.0
    swap: bool = False
    """The first channel is the right wheel."""
    reverse_left: bool = False
    reverse_right: bool = False


S = TypeVar("S", bound=ControllerSettings)


class Controller(SerialBase[S]):
    """The base of motor controllers' drivers. It waits for each reply, so it has a thread."""

    interval = 0.05
    may_run_away = True

    def __init__(self, name: str, settings: S) -> None:
        super().__init__(name, settings)
        self.track, self.top_speed = settings.track, settings.top_speed
        self.regulated = settings.encoders
        self.reply_within = 0.04 + 32 * 10 / settings.baud
        """Time for USB, the firmware, and the longest request and reply on the wire."""
        if not settings.encoders:
            self.metres_per_count = 1.0
        elif settings.wheel_diameter and settings.counts_per_turn:
            self.metres_per_count = math.pi * settings.wheel_diameter / settings.counts_per_turn
            self.gives = (*self.gives, WheelTravel)
        else:
            raise WaypostError("Set `wheel_diameter` and `counts_per_turn`, or `encoders = false`.")
        self._signs = (-1 if settings.reverse_left else 1, -1 if settings.reverse_right else 1)
        self._wheels = WheelCounter(32, self.metres_per_count, self.top_speed, from_zero=True)

    def channels(self, left: float, right: float) -> tuple[float, float]:
        """The wheels' speeds as those of the first and second channel."""
        left, right = left * self._signs[0], right * self._signs[1]
        return (right, left) if self.settings.swap else (left, right)

    def powers(self, left: float, right: float, full: int) -> list[int]:
        """Each channel's open-loop power, from ``-full`` to ``full``."""
        shares = (speed / self.top_speed for speed in self.channels(left, right))
        return [round(full * max(-1.0, min(share, 1.0))) for share in shares]

    def travel(self, stamp: float, first: int, second: int) -> list[Sample]:
        left, right = (second, first) if self.settings.swap else (first, second)
        travel = self._wheels.add(stamp, left * self._signs[0], right * self._signs[1])
        return [travel] if travel else []
