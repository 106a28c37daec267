"""The robot's own way, ahead and behind, as the parts of this package need it."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from ...._common.geometry import Floats, Pose
from ...._protocol.commands import Goto
from ...._protocol.rides import Point, Stage
from ..._navigation.lanes import STEP, nearest

if TYPE_CHECKING:
    from ...._maps.building import Building
    from ..._app.robot import Robot

_TRAIL = 80
_OFF_COURSE = 2.0


class Course:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self.goal: Goto | None = None
        """Set while the robot drives to its goal by itself, and so could take others along."""
        self.path: Floats | None = None
        """What is left of the path. Unlike the navigator's, it outlasts a pause."""
        self.maps: list[str] = []
        """The sub-maps still to be crossed, beginning with the one in use."""
        self.building: Building | None = None
        self.trail: deque[Point] = deque(maxlen=_TRAIL)
        """Where on the map the robot has been, every ``STEP``."""
        self.odometer = self._crumb = 0.0
        self._last: Pose | None = None

    @property
    def priority(self) -> int:
        command = self._robot.commands.current
        return command.priority if isinstance(command, Goto) else 10

    def tick(self) -> None:
        if odometry := self._robot.track.latest:
            self.odometer += odometry.pose.distance(self._last or odometry.pose)
            self._last = odometry.pose
        if self.odometer > self._crumb + STEP:
            self._crumb = self.odometer
            if pose := self._robot.navigator.pose():
                self.trail.append((pose.x, pose.y))
            else:
                self.trail.clear()

    def note_progress(self) -> None:
        if (path := self._robot.navigator.path) is not None and len(path) > 1:
            self.path = path
            if self._robot.config.portals is not None:
                from ..portals.submaps import SubmapManager

                submaps = self._robot.shared(SubmapManager)
                self.maps, self.building = submaps.route, submaps.building

    def onward(self, stages: list[Stage]) -> float:
        """The least that another's trip shares with this one after the sub-map in use, in metres.
        It is 0 only if they do not leave that sub-map for the same one."""
        theirs, metres = [stage.map for stage in stages], 0.0
        for number, stage in enumerate(stages[1:], 1):
            if theirs[: number + 1] != self.maps[: number + 1]:
                break
            metres += STEP
            if theirs == self.maps and stage is stages[-1]:
                metres += max(stage.metres - math.dist(stage.end, self._end(stage.map)), 0.0)
            elif theirs[number + 1 : number + 2] == self.maps[number + 1 : number + 2]:
                metres += stage.metres
        return metres

    def _end(self, code: str) -> Point:
        if (goal := self.goal) and goal.x is not None and goal.y is not None:
            return goal.x, goal.y
        places = self.building.maps[code].goals() if self.building else {}
        place = places.get(goal.place or "") if goal else None
        return (place.x, place.y) if place else (math.inf, math.inf)

    def forget(self) -> None:
        self.path = None
        self.trail.clear()


class Milestone:
    """A place on the way, which the robot will pass however often it plans again."""

    def __init__(self, course: Course, place: Pose) -> None:
        self._course, self._place = course, place
        self._due: float | None = None
        self._passed = False
        self.missed = False
        """The way no longer leads past it."""
        self.update()

    @property
    def ahead(self) -> float:
        """Metres to go, negative once it is passed."""
        return np.inf if self._due is None else self._due - self._course.odometer

    def update(self) -> None:
        if self._passed or (path := self._course.path) is None:
            return
        index, apart = nearest(path, self._place)
        # A swerve just short of it also leads away from it.
        short = -self._place.to(Pose(*path[0].tolist())).x if apart < _OFF_COURSE else 0.0
        metres = max(index * float(np.hypot(*(path[1] - path[0]))), short)
        self.missed, self._passed = apart > _OFF_COURSE, metres <= 0
        self._due = self._course.odometer + (short if self._passed else metres)
