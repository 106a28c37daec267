"""Noticing that a drive is getting nowhere, so that every drive ends."""

import math
from typing import NamedTuple

from ..._common.errors import Code, WaypostError
from ..._common.geometry import Pose
from .._config.navigation import NavigationSettings


class ProgressParams(NamedTuple):
    """Chosen by judgement, and checked by ``make bench-navigation``."""

    stride: float = 0.25
    """Metres nearer the goal that count as progress."""
    recovery_time: float = 5.0
    """Seconds of patience that a recovery uses up: about as long as it takes."""
    stall_time: float = 2.5
    stall_distance: float = 0.03
    stall_turn: float = 0.3
    """A robot that is told to move, and moves less (m and rad) in that time, is stuck."""


_P = ProgressParams()


class ProgressChecker:
    """Hold-ups use up the robot's patience. Only getting nearer the goal in a square metre where
    it has not been restores it, and a map has only so many of those."""

    def __init__(self, settings: NavigationSettings) -> None:
        self.settings = settings
        self._spent, self._recoveries = 0.0, 0
        self._visited: set[tuple[int, int]] = set()
        self._remaining = math.inf
        self._anchor: Pose | None = None
        self._moved_at = -math.inf

    def note(self, pose: Pose, remaining: float) -> bool:
        """Whether the robot has come a stride nearer the goal than it has been."""
        if remaining > self._remaining - _P.stride:
            return False
        self._remaining = remaining
        if (square := (math.floor(pose.x), math.floor(pose.y))) not in self._visited:
            self._visited.add(square)
            self._spent, self._recoveries = 0.0, 0
        return True

    def rebase(self) -> None:
        """The way has become longer, through no fault of the robot's."""
        self._remaining = math.inf

    def excuse(self) -> None:
        """The robot has not been trying to move, so the time to a stall begins again."""
        self._anchor = None

    def stalled(self, pose: Pose, now: float) -> bool:
        step = self._anchor.to(pose) if self._anchor else Pose(math.inf)
        if math.hypot(step.x, step.y) > _P.stall_distance or abs(step.yaw) > _P.stall_turn:
            self._anchor, self._moved_at = pose, now
        return now - self._moved_at > _P.stall_time

    def spend(self, seconds: float, why: str, code: Code = Code.BLOCKED) -> None:
        self._spent += seconds
        if self._spent > (patience := self.settings.patience):
            raise WaypostError(f"The robot was held up for {patience:g} s. {why}", code)

    def recover(self, why: str) -> int:
        """Count one more recovery in this place, and return its number."""
        if self._recoveries >= self.settings.recoveries:
            text = f"The robot is stuck, after {self._recoveries} recoveries. {why}"
            raise WaypostError(text, Code.STUCK)
        self._recoveries += 1
        self.spend(_P.recovery_time, f"It is stuck. {why}", Code.STUCK)
        return self._recoveries
