"""Steering along the trail of the robot ahead, a set distance behind it."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...._common.geometry import STILL, Pose, Twist
from ..._navigation.local_planner import PathCursor
from ..._navigation.navigator import Navigator


class TrailParams(NamedTuple):
    """In metres. Chosen by judgement, and checked on the simulated hitchhiking scenarios."""

    aim: float = 0.26
    """How far ahead on the trail the robot steers for. A right angle is cut by a quarter of it."""
    crumb: float = 0.04
    """Between the trail's points."""
    loop: float = 0.15
    """A trail that comes back so near to itself is cut short there."""
    nearest: float = 0.85
    """The share of the spacing that is kept as the crow flies, which is less round a corner."""
    facing: float = 0.08
    """Within this (rad), the robot faces what it is to look at."""


_P = TrailParams()
_MOST_CRUMBS = 200
"""8 m, several times what a driver lets a passenger lag by."""


class TrailFollower:
    """Everything is in this robot's odometry frame."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._trail: list[Pose] = []
        self.lag = 0.0
        """Metres still to drive if the other stood still."""

    def begin(self, ahead: Pose, spacing: float) -> None:
        """Come up from straight behind."""
        self._trail = [ahead.advance(-share * spacing, 0.0) for share in np.linspace(0.7, 0, 8)]

    def extend(self, crumbs: Iterable[Pose]) -> None:
        trail = self._trail
        for crumb in crumbs:
            if trail and crumb.distance(trail[-1]) < _P.crumb:
                continue
            # If the other has backed up or come round, what lies between need not be driven.
            for index, earlier in enumerate(trail[:-6]):
                if crumb.distance(earlier) < _P.loop:
                    del trail[index:]
                    break
            while len(trail) > 1 and crumb.distance(trail[-2]) < trail[-1].distance(trail[-2]):
                trail.pop()
            trail.append(crumb)
        del trail[_MOST_CRUMBS:]

    def step(self, pose: Pose, ahead: Pose, spacing: float) -> Twist:
        trail = self._trail
        while trail and pose.distance(trail[0]) < _P.aim:
            del trail[0]
        way = [pose, *trail, ahead]
        self.lag = max(sum(a.distance(b) for a, b in pairwise(way)) - spacing, 0.0)
        left = min(self.lag, pose.distance(ahead) - _P.nearest * spacing)
        if left <= 0:
            self.lag = 0.0
            return STILL
        cursor, short = PathCursor(np.array((pose[:2], way[1][:2]))), pose.distance(way[1]) - left
        return self._navigator.steer(pose, cursor, short=short, dodge=False)

    def face(self, pose: Pose, target: Pose, offset: float = 0.0) -> Twist:
        local = pose.to(target)
        error = math.atan2(local.y, local.x) + offset
        return self._navigator.turn(error) if abs(error) > _P.facing else STILL
