"""Pure pursuit, whose aim is nudged towards the room that the range sensors see.

The nudge is what takes a robot through a door with less to spare than its pose's error.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._common.geometry import STILL, Pose, Twist, wrap
from ...ext import _points
from .._config.config import Config
from .._safety.gate import Surroundings
from .local_planner import ARRIVED, PathCursor


class PursuitParams(NamedTuple):
    """Chosen by judgement, and checked on the simulated courses of ``make bench-navigation``."""

    look_ahead: float = 0.22
    look_ahead_time: float = 0.5
    """The aim lies so many metres along the path, plus so many seconds at the present speed."""
    gain: float = 2.2
    """Speed for each metre or radian still to go (1/s)."""
    gain_by_delay: float = 0.6
    """The most that the gain times the loop's delay may be, or the robot would overshoot."""
    gentleness: float = 0.7
    """The share of the acceleration limits that is counted on."""
    slowest: float = 0.08
    speed_per_gap: float = 1.2
    """Beside an obstacle the speed is ``slowest`` (m/s), plus this for each metre of gap."""
    cone: tuple[float, float] = (0.35, 0.9)
    """The heading error (rad) at which the robot only turns: with no room, and with plenty."""
    cone_per_gap: float = 3.0
    cone_per_metre: float = 2.0
    """How fast (rad/m) the cone opens with the gap, and with the distance to go."""
    comfort: float = 0.14
    """Room beside the robot (m) that is worth leaving the path for."""
    leeway: float = 0.15
    """The most (m) that the aim is moved sideways."""
    stiffness: float = 0.1
    """What moving the aim aside costs, against coming as much too near to a point."""


_P = PursuitParams()


class PurePursuit:
    """The ``LocalPlanner`` for a disc."""

    def __init__(self, config: Config) -> None:
        self._robot, self._safety = config.robot, config.safety
        self._radius = config.footprint.circumscribed
        self._cursor: PathCursor | None = None
        self._speeds: list[float] = []

    def follow(
        self, pose: Pose, cursor: PathCursor, around: Surroundings, speed: float, short: float
    ) -> Twist:
        robot, left = self._robot, cursor.remaining - short
        if left < ARRIVED:
            return STILL
        reach = _P.look_ahead + _P.look_ahead_time * abs(around.velocity.v)
        x, y = cursor.ahead[min(cursor.path.index(reach), len(cursor.ahead) - 1)].tolist()
        reach = max(math.hypot(x - pose.x, y - pose.y), 1e-3)
        error = wrap(math.atan2(y - pose.y, x - pose.x) - pose.yaw)
        error, gap = self._nudge(error, reach, cursor.remaining, around)
        speed = min(
            speed,
            robot.max_speed,
            _P.slowest + _P.speed_per_gap * gap,
            self._approach(left, robot.max_acceleration, around),
            self._braking_for_limits(cursor),
        )
        # The less room there is, the better the robot must face its way before it moves.
        opening = min(_P.cone_per_gap * gap, _P.cone_per_metre * cursor.remaining)
        cone = min(_P.cone[0] + opening, _P.cone[1])
        v = speed * max(1 - (error / cone) ** 2, 0.0)
        pursuit = 2 * v * abs(math.sin(error)) / max(reach, _P.look_ahead)
        if pursuit > robot.max_turn_rate:
            v *= robot.max_turn_rate / pursuit
        w = min(max(pursuit, abs(self.turn(error, around).w)), robot.max_turn_rate)
        return Twist(v, math.copysign(w, error))

    def turn(self, angle: float, around: Surroundings) -> Twist:
        rate = self._approach(abs(angle), self._robot.max_turn_acceleration, around)
        return Twist(0.0, math.copysign(min(rate, self._robot.max_turn_rate), angle))

    def _approach(self, distance: float, acceleration: float, around: Surroundings) -> float:
        """The speed from which to close a distance or angle without overshooting it."""
        gain = min(_P.gain, _P.gain_by_delay / (around.period + self._safety.latency))
        return min(gain * distance, math.sqrt(2 * _P.gentleness * acceleration * distance))

    def _braking_for_limits(self, cursor: PathCursor) -> float:
        """The speed from which every limit ahead can be met."""
        if cursor is not self._cursor:
            per_point = 2 * _P.gentleness * self._robot.max_acceleration * cursor.path.step
            run_up = per_point * np.arange(len(cursor.limits))
            least = np.minimum.accumulate((cursor.limits**2 + run_up)[::-1])[::-1]
            self._cursor, self._speeds = cursor, np.sqrt(least - run_up).tolist()
        return self._speeds[cursor.index]

    def _nudge(
        self, error: float, reach: float, remaining: float, around: Surroundings
    ) -> tuple[float, float]:
        """The heading error once the aim is nudged, and the gap to the nearest thing ahead."""
        pose, rows, safety = around.odometry, around.obstacles, self._safety
        if pose is None or not len(rows):
            return error, math.inf
        gap = _points.nearest_ahead(rows, *pose) - self._radius
        if gap < reach + _P.comfort:
            leeway = min(_P.leeway, 0.8 * self._radius, remaining / 2)
            error += _points.clearest_turn(
                rows,
                pose.x,
                pose.y,
                pose.yaw + error,
                reach,
                math.asin(min(leeway / reach, 0.8)),
                self._radius + safety.margin,
                _P.comfort,
                min(safety.stop_gap + 0.02, remaining),
                _P.stiffness,
            )
        return wrap(error), max(gap, 0.0)
