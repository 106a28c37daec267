"""Noticing wheels that turn against their command."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..._common.footprint import Footprint
from ..._common.geometry import Twist


class WheelCheckParams(NamedTuple):
    """Chosen by judgement, and checked by the gate's tests with reversed and lagging wheels."""

    turning: float = 0.02
    """Slower than this (m/s), a wheel's direction means nothing."""
    slowing: float = 0.04
    """A wheel that has lost this much speed (m/s) is still braking from the last command."""
    proof: float = 0.4
    """Seconds of contradiction that no lag explains."""
    half_track: float = 0.7
    """As a share of the robot's half width. A guess will do: a reversed wheel contradicts its
    command whatever the true track is."""


_P = WheelCheckParams()


@dataclass
class _ReversalTimer:
    """For how long (s) one wheel has turned against its command."""

    against: float = 0.0
    first_speed: float = 0.0

    def watch(self, wanted: float, measured: float, seconds: float) -> None:
        if min(abs(wanted), abs(measured)) < _P.turning:
            self.against = max(self.against - seconds / 4, 0.0)
        elif wanted * measured > 0:
            self.against = 0.0
        elif not self.against or abs(measured) < self.first_speed - _P.slowing:
            self.against, self.first_speed = seconds, abs(measured)
        else:
            self.against += seconds


class WheelDirectionCheck:
    """Finds a motor or encoder that is wired backwards."""

    def __init__(self, footprint: Footprint) -> None:
        self._half_track = _P.half_track * footprint.inscribed
        self._left, self._right = _ReversalTimer(), _ReversalTimer()
        self._stamp = -math.inf

    def fault(self, command: Twist, measured: Twist, stamp: float) -> str | None:
        """Take one more odometry reading, and say what is wrong if that is now certain."""
        seconds, self._stamp = min(stamp - self._stamp, 0.1), stamp
        left, right = self._left, self._right
        for wheel, arm in ((left, -self._half_track), (right, self._half_track)):
            wheel.watch(command.v + arm * command.w, measured.v + arm * measured.w, seconds)
        if max(left.against, right.against) < _P.proof:
            return None
        if min(left.against, right.against) > _P.proof / 2:
            return (
                "Both wheels turn against the command: their encoders or motors are reversed, "
                "or left and right are swapped."
            )
        side = "left" if left.against > right.against else "right"
        return (
            f"The {side} wheel turns against the command: its encoder or motor is reversed, "
            "or its encoder is dead."
        )
