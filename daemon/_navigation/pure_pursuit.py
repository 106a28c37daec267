"""Driving along a given path, in whatever frame the path and the robot's pose share."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import STILL, Floats, Pose, Twist, wrap
from ..._common.tasks import Task
from ..._maps.planner import SPACING, distances_along, resample
from ...ext import _points
from .._config.config import Config
from .._safety.gate import Gate

ARRIVED = 0.03
_LOOK_AHEAD, _LOOK_AHEAD_TIME = 0.22, 0.5
_TURN_GAIN = 2.2
_GENTLY = 0.7
"""The share of the acceleration limits that the follower counts on."""
_SEARCH = 20
"""Points of the path, from the last nearest, among which the next nearest is sought."""
_COMFORT = 0.14
"""Room beside the robot (m) that is worth leaving the path for."""
_LEEWAY = 0.15
_STIFFNESS = 0.1
_SLOWEST, _SPEED_PER_GAP = 0.08, 1.2
_STALL = 10.0


class PurePursuit:
    """Pure pursuit, whose aim is nudged towards the room that the range sensors see.

    The nudge is what takes a robot through a door with less to spare than its pose's error.
    Without ``dodge`` it keeps to the path, as when it is meant to drive up to something.
    """

    def __init__(
        self, config: Config, gate: Gate, clock: Callable[[], float], dodge: bool = True
    ) -> None:
        self.config = config
        self.path: Floats = np.empty((0, 2))
        self.index = 0
        """Of the point of ``path`` that the robot has come to."""
        self.remaining = 0.0
        """Metres to the end, as of the last step."""
        self.astray = 0.0
        """Metres from the path, as of the last step."""
        self._gate, self._clock, self._dodge = gate, clock, dodge
        self._speeds: Floats | None = None
        self._spacing = SPACING

    @property
    def ahead(self) -> Floats:
        return self.path[self.index :]

    def set_path(self, path: Floats, limits: Callable[[Floats], Floats] | None = None) -> None:
        """Take N x 2 points that begin near the robot. This is cheap enough for every tick.

        ``limits`` gives the speed allowed at each of an array of points.
        """
        if not len(path):
            self.path, self.index, self.remaining = np.empty((0, 2)), 0, 0.0
            return
        self.path, self.index, self._speeds = resample(np.asarray(path, float)), 0, None
        along = distances_along(self.path)
        self.remaining, self._spacing = float(along[-1]), max(float(along[1]), 1e-6)
        if limits:
            # Each limit casts a braking curve back along the path, and holds a point either side.
            speeds = np.pad(limits(self.path), 2, "edge")
            speeds = np.minimum(np.minimum(speeds[:-4], speeds[4:]), speeds[2:-2])
            run_up = 2 * _GENTLY * self.config.robot.max_acceleration * along
            self._speeds = np.sqrt(np.minimum.accumulate((speeds**2 + run_up)[::-1])[::-1] - run_up)

    def step(self, pose: Pose, speed: float = math.inf, short: float = 0.0) -> Twist:
        """The velocity for this tick: at most ``speed``, and so as to stop ``short`` of the end."""
        if not len(self.path):
            return STILL
        robot, gate = self.config.robot, self._gate
        self._locate(pose)
        left = self.remaining - short
        if left < ARRIVED:
            return STILL
        reach = _LOOK_AHEAD + _LOOK_AHEAD_TIME * abs(gate.velocity.v)
        x, y = self.path[
            min(self.index + round(reach / self._spacing), len(self.path) - 1)
        ].tolist()
        reach = max(math.hypot(x - pose.x, y - pose.y), 1e-3)
        error, gap = wrap(math.atan2(y - pose.y, x - pose.x) - pose.yaw), math.inf
        if self._dodge:
            error, gap = self._look(error, reach)

        speed = min(
            speed,
            robot.max_speed,
            _SLOWEST + _SPEED_PER_GAP * max(gap, 0.0),
            self._approach(left, robot.max_acceleration),
            math.inf if self._speeds is None else float(self._speeds[self.index]),
        )
        # The less room there is, the better the robot must face its way before it moves.
        cone = min(0.35 + 3 * max(gap, 0.0), 0.9, 0.35 + 2 * self.remaining)
        v = speed * max(1 - (error / cone) ** 2, 0.0)
        pursuit = 2 * v * abs(math.sin(error)) / max(reach, _LOOK_AHEAD)
        if pursuit > robot.max_turn_rate:
            v *= robot.max_turn_rate / pursuit
        w = min(max(pursuit, abs(self.turn(error).w)), robot.max_turn_rate)
        return Twist(v, math.copysign(w, error))

    def turn(self, angle: float) -> Twist:
        """The velocity for this tick of a turn on the spot that has ``angle`` to go."""
        robot = self.config.robot
        rate = min(self._approach(abs(angle), robot.max_turn_acceleration), robot.max_turn_rate)
        return Twist(0.0, math.copysign(rate, angle))

    def follow(
        self, path: Floats, where: Callable[[], Pose | None], speed: float = math.inf
    ) -> Task[None]:
        """Drive to the end of a path, or fail after ten seconds without getting any further."""
        self.set_path(path)
        least, since = math.inf, self._clock()
        while self._clock() - since < _STALL:
            pose = where()
            twist = self.step(pose, speed) if pose else STILL
            if pose and self.remaining < ARRIVED:
                return
            if self.remaining < least - ARRIVED:
                least, since = self.remaining, self._clock()
            yield twist
        raise WaypostError(f"The robot cannot follow its path. {self._gate.holding or ''}".strip())

    def face(self, yaw: float, where: Callable[[], Pose | None]) -> Task[None]:
        """Turn on the spot to a heading."""
        deadline = self._clock() + _STALL + 2 * math.tau / self.config.robot.max_turn_rate
        while self._clock() < deadline:
            pose = where()
            if pose and abs(wrap(yaw - pose.yaw)) < self.config.navigation.yaw_tolerance / 2:
                return
            yield self.turn(wrap(yaw - pose.yaw)) if pose else STILL
        raise WaypostError(f"The robot cannot turn. {self._gate.holding or ''}".strip())

    def _approach(self, distance: float, acceleration: float) -> float:
        """The speed from which to close a distance or angle without overshooting it."""
        gain = min(_TURN_GAIN, 0.6 / (self._gate.period + self.config.safety.latency))
        return min(gain * distance, math.sqrt(2 * _GENTLY * acceleration * distance))

    def _locate(self, pose: Pose) -> None:
        while True:
            near = self.path[self.index : self.index + _SEARCH]
            apart = np.hypot(near[:, 0] - pose.x, near[:, 1] - pose.y)
            nearest = int(apart.argmin())
            self.index += nearest
            if nearest < _SEARCH - 1:
                break
        self.astray = float(apart[nearest])
        x, y = self.path[-1].tolist()
        self.remaining = max(
            (len(self.path) - 2 - self.index) * self._spacing, math.hypot(x - pose.x, y - pose.y)
        )

    def _look(self, error: float, reach: float) -> tuple[float, float]:
        """The heading error once the aim is nudged, and the gap to the nearest thing ahead."""
        sensors, safety, radius = self._gate.sensors, self.config.safety, self.config.robot.radius
        pose = sensors.track.at(self._clock())
        if pose is None or not len(sensors.rows):
            return error, math.inf
        gap = _points.nearest_ahead(sensors.rows, *pose) - radius
        if gap < reach + _COMFORT:
            leeway = min(_LEEWAY, 0.8 * radius, self.remaining / 2)
            error += _points.clearest_turn(
                sensors.rows,
                pose.x,
                pose.y,
                pose.yaw + error,
                reach,
                math.asin(min(leeway / reach, 0.8)),
                radius + safety.margin,
                _COMFORT,
                min(safety.stop_gap + 0.02, self.remaining),
                _STIFFNESS,
            )
        return wrap(error), gap
