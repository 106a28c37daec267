"""What wheel encoders have in common."""

from typing import Annotated, Literal

from msgspec import Meta

from .._common.health import Health
from ._samples import WheelTravel

Wheel = Literal["left", "right"]
Diameter = Annotated[float, Meta(ge=0.01, le=2)]
Counts = Annotated[float, Meta(ge=1, le=1e7)]
Speed = Annotated[float, Meta(ge=0.01, le=10)]

_WARN_FOR = 10.0
"""Seconds for which a warning outlasts its fault: long enough for an operator to see it."""


def travel(stamp: float, wheel: Wheel, metres: float) -> WheelTravel:
    return WheelTravel(stamp, left=metres) if wheel == "left" else WheelTravel(stamp, right=metres)


class HeldWarning:
    """A warning that stays up for a while after each occurrence of a brief fault."""

    def __init__(self, problem: str, fix: str) -> None:
        self._health = Health(True, problem, fix)
        self._until = float("-inf")

    def warning(self, now: float, happened: bool) -> Health | None:
        if happened:
            self._until = now + _WARN_FOR
        return self._health if now < self._until else None
