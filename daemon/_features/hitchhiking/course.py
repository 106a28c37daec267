"""The way that a driver is going, as far as its passengers are concerned."""

import math

import numpy as np

from ...._common.geometry import Floats, Pose
from ...._common.path import nearest
from ...._protocol.rides import Stage
from ..._navigation.goal import Route
from ..._navigation.lanes import LANES
from ..._navigation.motion import Motion
from ..._navigation.navigator import Navigator
from ..._navigation.trail import Trail

_OFF_COURSE = 2.0
"""Metres. A path that passes further from a point is no swerve, but another way."""


class Course:
    """It has a ``route`` while the robot drives to its goal by itself, and so could take others."""

    def __init__(self, motion: Motion, navigator: Navigator, trail: Trail) -> None:
        self.motion, self._navigator, self.trail = motion, navigator, trail
        self.route: Route | None = None
        self.path: Floats | None = None
        """What is left of the path. Unlike the navigator's, it outlasts a stop at a portal."""

    def tick(self) -> bool:
        """Whether a trip has ended."""
        before, self.route, path = self.route, self.motion.route, self._navigator.path
        if self.route is not before or self._navigator.giving_way:
            self.path = None
        if self.route and not self._navigator.giving_way and path is not None and len(path) > 1:
            self.path = path
        return before is not None and self.route is not before

    def onward(self, stages: list[Stage]) -> float:
        """The least that another's trip shares with this one after the sub-map in use, in metres.
        It is 0 only if they do not leave that sub-map for the same one."""
        legs, metres = self.route.legs if self.route else (), 0.0
        ours, theirs = [leg.map for leg in legs], [stage.map for stage in stages]
        for number, stage in enumerate(stages[1:], 1):
            if theirs[: number + 1] != ours[: number + 1]:
                break
            metres += LANES.step
            if theirs == ours and stage is stages[-1]:
                metres += max(stage.metres - math.dist(stage.end, legs[-1].end[:2]), 0.0)
            elif theirs[number + 1 : number + 2] == ours[number + 1 : number + 2]:
                metres += stage.metres
        return metres


class Milestone:
    """A place on the way, which the robot will pass however often it plans again."""

    def __init__(self, course: Course, place: Pose) -> None:
        self._course, self._place = course, place
        self._due = math.inf
        self._passed = False
        self.missed = False
        """The way no longer leads past it."""
        self.update()

    @property
    def ahead(self) -> float:
        """Metres to go, negative once it is passed."""
        return self._due - self._course.trail.odometer

    def update(self) -> None:
        if self._passed or (path := self._course.path) is None:
            return
        index, apart = nearest(path, self._place)
        # In a swerve just short of it, the path's first point is the nearest. It is not passed yet.
        short = -self._place.to(Pose(*path[0].tolist())).x if apart < _OFF_COURSE else 0.0
        metres = max(index * float(np.hypot(*(path[1] - path[0]))), short)
        self.missed, self._passed = apart > _OFF_COURSE, metres <= 0
        self._due = self._course.trail.odometer + (short if self._passed else metres)
