"""Noticing wheels that turn against their command."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._common.geometry import Twist

_TURNING = 0.02
"""Slower than this (m/s), a wheel's direction means nothing."""
_SLOWING = 0.04
_PROOF = 0.4
"""Seconds of contradiction that no lag explains."""


@dataclass
class _ReversalTimer:
    against: float = 0.0
    first_speed: float = 0.0

    def watch(self, wanted: float, measured: float, seconds: float) -> None:
        if min(abs(wanted), abs(measured)) < _TURNING:
            self.against = max(self.against - seconds / 4, 0.0)
        elif wanted * measured > 0:
            self.against = 0.0
        elif not self.against or abs(measured) < self.first_speed - _SLOWING:
            # A wheel that is still braking from the last command starts afresh.
            self.against, self.first_speed = seconds, abs(measured)
        else:
            self.against += seconds


class WheelDirectionCheck:
    def __init__(self, radius: float) -> None:
        # A guess will do: a reversed wheel contradicts its command whatever the true track is.
        self._half_track = 0.7 * radius
        self._left, self._right = _ReversalTimer(), _ReversalTimer()
        self._stamp = -math.inf

    def fault(self, command: Twist, measured: Twist, stamp: float) -> str | None:
        """Take one more odometry reading, and say what is wrong if that is now certain."""
        seconds, self._stamp = min(stamp - self._stamp, 0.1), stamp
        left, right = self._left, self._right
        for wheel, arm in ((left, -self._half_track), (right, self._half_track)):
            wheel.watch(command.v + arm * command.w, measured.v + arm * measured.w, seconds)
        if max(left.against, right.against) < _PROOF:
            return None
        if min(left.against, right.against) > _PROOF / 2:
            return (
                "Both wheels turn against the command: their encoders or motors are reversed, "
                "or left and right are swapped."
            )
        side = "left" if left.against > right.against else "right"
        return (
            f"The {side} wheel turns against the command: its encoder or motor is reversed, "
            "or its encoder is dead."
        )
