"""What a local planner is given, and what it must do with it."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._common.geometry import Floats, Pose, Twist
from ..._common.path import Path, nearest
from .._safety.gate import Surroundings

ARRIVED = 0.03
"""Metres from a path's end that count as there: less than a cell, and than the pose's error."""
_SEARCH = 20
"""Points of the path, from the last nearest, among which the next nearest is sought. Any further,
and the robot would skip ahead where a path crosses itself."""


class PathCursor:
    """A path that begins near the robot, and how far along it the robot has come."""

    def __init__(self, points: Floats, limits: Callable[[Floats], Floats] | None = None) -> None:
        """``limits`` gives the speed allowed at each of an array of points."""
        self.path = Path(points)
        self.limits = limits(self.path.points) if limits else np.full(len(self.path.points), np.inf)
        self.index = 0
        self.remaining = self.path.length
        """Metres to the end."""
        self.off_path = 0.0
        """Metres from the robot to the path."""

    @property
    def ahead(self) -> Floats:
        return self.path.points[self.index :]

    def advance(self, pose: Pose) -> None:
        steps = _SEARCH
        while steps >= _SEARCH - 1:
            steps, self.off_path = nearest(self.ahead[:_SEARCH], pose)
            self.index += steps
        along = (len(self.ahead) - 2) * self.path.step
        self.remaining = max(along, math.dist(self.ahead[-1].tolist(), pose[:2]))


class LocalPlanner(Protocol):
    """Chooses the velocity for one tick. The pose and the path share a frame."""

    def follow(
        self, pose: Pose, cursor: PathCursor, around: Surroundings, speed: float, short: float
    ) -> Twist:
        """At most at ``speed``, and so as to stop ``short`` metres before the path's end."""

    def turn(self, angle: float, around: Surroundings) -> Twist:
        """On the spot, with ``angle`` to go."""
