"""Cuts the power when a driven wheel does not count.

A speed loop cannot tell a dead encoder from a jammed wheel, and answers both with full power.
"""

from ...drivers import Health
from .odometer import Wheel

_MAX_UNCOUNTED = 0.15
"""Metres that a wheel may be asked to roll without a count: enough to start from rest."""


class StallDetector:
    """Compares how far one wheel is asked to roll with whether its encoder counts."""

    def __init__(self, side: str, wheel: Wheel) -> None:
        self.holding = False
        """Whether the motors must stay off. They may try again after a stop or a reconnection."""
        self._wheel, self._moved, self._asked = wheel, wheel.moved, 0.0
        self.warning: Health | None = None
        """Set by a stall, until the wheel counts again."""
        self._health = Health(
            False,
            f"The {side} wheel does not count when it is driven, so the motors were stopped.",
            "Check its encoder's wires and its motor's power, and that it is not jammed.",
        )

    def update(self, wanted: float, seconds: float) -> None:
        if self._wheel.moved != self._moved and not self.holding:
            self._moved, self._asked, self.warning = self._wheel.moved, 0.0, None
        self._asked += wanted * seconds
        if abs(self._asked) > _MAX_UNCOUNTED:
            self.holding, self.warning = True, self._health

    def release(self) -> None:
        self.holding, self._asked = False, 0.0
