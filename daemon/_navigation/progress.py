"""What makes every trip end."""

import math

from ..._common.errors import WaypostError
from ..._common.geometry import Pose
from .._config.navigation import NavigationSettings

_RECOVERY_TIME = 5.0
_STRIDE = 0.25


class ProgressChecker:
    """Hold-ups use it up. Only getting nearer the goal over new ground restores it, and a map has
    only so much of that."""

    def __init__(self, settings: NavigationSettings) -> None:
        self.settings = settings
        self._spent, self._recoveries = 0.0, 0
        self._visited: set[tuple[int, int]] = set()
        self._remaining = math.inf

    def note(self, pose: Pose, remaining: float) -> bool:
        """Whether the robot has come a stride nearer the goal than it has been."""
        if remaining > self._remaining - _STRIDE:
            return False
        self._remaining = remaining
        if (square := (math.floor(pose.x), math.floor(pose.y))) not in self._visited:
            self._visited.add(square)
            self._spent, self._recoveries = 0.0, 0
        return True

    def rebase(self) -> None:
        """The way has become longer, through no fault of the robot's."""
        self._remaining = math.inf

    def spend(self, seconds: float, why: str) -> None:
        self._spent += seconds
        if self._spent > self.settings.patience:
            raise WaypostError(f"The robot was held up for {self.settings.patience:g} s. {why}")

    def recover(self, why: str) -> int:
        """Count one more recovery in this place, and return its number."""
        if self._recoveries >= self.settings.recoveries:
            raise WaypostError(f"The robot is stuck, after {self._recoveries} recoveries. {why}")
        self._recoveries += 1
        self.spend(_RECOVERY_TIME, f"It is stuck. {why}")
        return self._recoveries
