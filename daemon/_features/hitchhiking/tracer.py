"""Steering along the trail of the robot ahead, a set distance behind it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ...._common.geometry import STILL, Pose, Twist
from ..._navigation.pure_pursuit import PurePursuit

_AIM = 0.26
"""How far ahead (m) on the trail the robot steers for. A right angle is cut by a quarter of it."""
_CRUMB = 0.04
_LOOP = 0.15
_MOST_CRUMBS = 200


class TrailFollower:
    def __init__(self, follower: PurePursuit) -> None:
        self._follower = follower
        self._trail: list[Pose] = []
        self.lag = 0.0
        """Metres still to drive if the other stood still."""

    def begin(self, ahead: Pose, spacing: float) -> None:
        """Come up from straight behind."""
        self._trail = [ahead.advance(-share * spacing, 0.0) for share in np.linspace(0.7, 0, 8)]

    def extend(self, crumbs: Iterable[Pose]) -> None:
        trail = self._trail
        for crumb in crumbs:
            if trail and crumb.distance(trail[-1]) < _CRUMB:
                continue
            # If the other has backed up or come round, what lies between need not be driven.
            for index, earlier in enumerate(trail[:-6]):
                if crumb.distance(earlier) < _LOOP:
                    del trail[index:]
                    break
            while len(trail) > 1 and crumb.distance(trail[-2]) < trail[-1].distance(trail[-2]):
                trail.pop()
            trail.append(crumb)
        del trail[_MOST_CRUMBS:]

    def step(self, pose: Pose, ahead: Pose, spacing: float) -> Twist:
        trail = self._trail
        while trail and pose.distance(trail[0]) < _AIM:
            del trail[0]
        way = [pose, *trail, ahead]
        self.lag = max(sum(a.distance(b) for a, b in pairwise(way)) - spacing, 0.0)
        # Round a corner the other is nearer than the trail is long.
        left = min(self.lag, pose.distance(ahead) - 0.85 * spacing)
        if left <= 0:
            self.lag = 0.0
            return STILL
        self._follower.set_path(np.array((pose[:2], way[1][:2])))
        return self._follower.step(pose, short=pose.distance(way[1]) - left)

    def face(self, pose: Pose, target: Pose, offset: float = 0.0) -> Twist:
        local = pose.to(target)
        error = math.atan2(local.y, local.x) + offset
        return self._follower.turn(error) if abs(error) > 0.08 else STILL
