"""Speed limits and holds that features put on the robot. The lowest wins."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ..._common.geometry import Twist

CRAWL = 0.06
"""A lower limit (m/s) is a hold: a robot that crept so slowly would be taken for stuck."""


class Limit(NamedTuple):
    """A top speed (m/s), which is 0 to hold the robot, and a sentence that says why."""

    speed: float
    reason: str
    turn: float = 0.0
    """The rate (rad/s) at which to turn on the spot while it is held."""


Constraint: TypeAlias = Callable[[], Limit | None]
"""It is asked at every tick."""


class Constraints:
    """A hold is no stall: drives keep their paths, and their deadlines do not run."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._all: list[Constraint] = []
        self._lowest: Limit | None = None
        self._held_since, self._held_for = math.inf, 0.0

    def add(self, constraint: Constraint) -> None:
        self._all.append(constraint)

    @property
    def hold(self) -> str | None:
        """Why the robot is held, if it is."""
        return self._lowest.reason if self._lowest and not self._lowest.speed else None

    def clock(self) -> float:
        """Seconds that pass only while the robot is not held."""
        return min(self._clock(), self._held_since) - self._held_for

    def tick(self) -> None:
        if not self._all:
            return
        limits = (
            limit if limit.speed >= CRAWL else limit._replace(speed=0.0)
            for constraint in self._all
            if (limit := constraint())
        )
        self._lowest = min(limits, key=lambda each: (each.speed, abs(each.turn)), default=None)
        now = self._clock()
        if self.hold is None:
            self._held_for += max(now - self._held_since, 0.0)
        self._held_since = math.inf if self.hold is None else min(now, self._held_since)

    def apply(self, twist: Twist) -> Twist:
        """The same arc, no faster than is allowed."""
        if (limit := self._lowest) is None:
            return twist
        if not limit.speed:
            return Twist(0.0, limit.turn)
        share = limit.speed / max(abs(twist.v), limit.speed)
        return Twist(twist.v * share, twist.w * share) if share < 1 else twist
