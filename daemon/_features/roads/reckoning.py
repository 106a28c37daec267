"""Dead reckoning from speed, yaw and pitch, with no correction."""

import math
from collections import deque
from typing import NamedTuple

from ...._common.geometry import wrap

_MARKS_KEPT = 256
"""About 13 s of odometry at 20 Hz: enough to look up when a picture was taken."""


class Mark(NamedTuple):
    """A point of the reckoned path. Only the differences between marks mean anything."""

    stamp: float
    x: float
    y: float
    z: float
    yaw: float
    travelled: float

    def distance(self, other: "Mark") -> float:
        return math.hypot(other.x - self.x, other.y - self.y)


class Reckoner:
    """Integrates the path in three dimensions, and remembers its last few seconds."""

    def __init__(self) -> None:
        self.latest: Mark | None = None
        self._recent: deque[Mark] = deque(maxlen=_MARKS_KEPT)

    def advance(self, stamp: float, distance: float, yaw: float, pitch: float) -> Mark:
        """``distance`` is along the ground since the last call; ``pitch`` is positive nose up."""
        if (last := self.latest) is None:
            mark = Mark(stamp, 0.0, 0.0, 0.0, yaw, 0.0)
        else:
            heading, level = last.yaw + wrap(yaw - last.yaw) / 2, distance * math.cos(pitch)
            x, y = last.x + level * math.cos(heading), last.y + level * math.sin(heading)
            z = last.z + distance * math.sin(pitch)
            mark = Mark(stamp, x, y, z, yaw, last.travelled + abs(distance))
        self.latest = mark
        self._recent.append(mark)
        return mark

    def at(self, stamp: float) -> Mark | None:
        """The mark of a moment just past, such as when a picture was taken."""
        after = None
        for mark in reversed(self._recent):
            if mark.stamp <= stamp:
                if after is None:
                    return mark
                share = (stamp - mark.stamp) / (after.stamp - mark.stamp)
                between = Mark(*(a + share * (b - a) for a, b in zip(mark, after, strict=True)))
                return between._replace(yaw=mark.yaw + share * wrap(after.yaw - mark.yaw))
            after = mark
        return None
