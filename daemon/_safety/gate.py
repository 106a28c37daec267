"""Every velocity, whoever asks for it, passes through here on its way to the motors."""

import math
from typing import NamedTuple

from ..._common.geometry import STILL, Floats, Pose, Twist
from ..._common.ports import TICK
from ..._common.timing import TokenBucket
from ...drivers._readings import BaseStatus, Odometry, Reading, Scan
from ...ext import _points
from .._config.config import Config
from .._core.events import Report
from .sensors import SensorMonitor
from .wheels import WheelDirectionCheck

REQUEST_LIFE = 0.3
"""Seconds for which a request holds, as long as the manual allows a teleop command."""


class GateParams(NamedTuple):
    """Chosen by judgement, and checked by the gate's tests on simulated bodies."""

    on_time: float = 0.1
    """Ticks further apart than this (s) lower the speed limits in proportion."""
    late_tick_memory: float = 2.0
    """The time constant (s) with which a late tick is forgotten."""
    overdue: float = 0.7
    """The share of its timeout after which a device's silence halves the speed."""
    cautious_speed: float = 0.1
    """In m/s, when backing away from a cliff or with a blind sensor."""
    creep: float = 0.01
    """A lower speed (m/s) is not worth asking of motors: the robot stands."""


_P = GateParams()


class Surroundings(NamedTuple):
    """What the gate knows that a local planner needs. None of it depends on a map."""

    velocity: Twist
    period: float
    """Seconds between ticks, going by the worst of late."""
    odometry: Pose | None
    obstacles: Floats
    """In the frame of ``odometry``, as the rows that ``ext._points`` takes."""


class Gate:
    """Limits, ramps and refuses velocities, and holds the latched stop."""

    def __init__(self, config: Config, report: Report) -> None:
        self.latched: str | None = None
        self.stops = 0
        """How many times it was told to latch, even when it was latched already."""
        self.holding: str | None = None
        """Why the last request was refused, if it was."""
        self.velocity = STILL
        """The last output."""
        self.period = TICK
        """The time between ticks, going by the worst of late."""
        self.contact = 0
        """1 or -1 while a bumper or cliff sensor forbids going forward or backward."""
        self.sensors = SensorMonitor(config)
        self._config, self._report = config, report
        self._wheels = WheelDirectionCheck(config.footprint)
        self._wanted, self._asked_at = STILL, -math.inf
        self._alarm: BaseStatus | None = None
        self._cliff_side = 1
        self._reported: str | None = None
        self._reports = TokenBucket(0.2, 3)

    def configure(self, config: Config) -> None:
        self._config = self.sensors.config = config

    def expect_ranges(self, expected: bool) -> None:
        """Whether the robot must stand until its first scan."""
        self.sensors.expects_ranges = expected

    def on_reading(self, reading: Reading) -> None:
        if isinstance(reading, Odometry):
            if self.sensors.on_odometry(reading) and not self.latched:
                self._check_wheels(reading)
        elif isinstance(reading, Scan):
            self.sensors.on_scan(reading)
        elif isinstance(reading, BaseStatus):
            self._on_status(reading)

    def latch(self, reason: str) -> None:
        """Stop until ``release``. The first reason stands."""
        self.stops += 1
        if self.latched is None:
            self.latched = reason
            self._report("stop", reason, "alarm")

    def release(self) -> None:
        if self.latched is not None:
            self.latched, self._wanted = None, STILL
            self._wheels = WheelDirectionCheck(self._config.footprint)
            self._report("release", "The stop was released.", "info")

    def request(self, twist: Twist, now: float) -> None:
        self._wanted, self._asked_at = twist, now

    def output(self, now: float) -> Twist:
        """What the motors may do until the next tick. A stop is never ramped."""
        seconds = self._time_tick(now)
        status, self._alarm = self._alarm or self.sensors.status, None
        self.contact = self._cliff_side if status.cliff else int(status.bumper)
        wanted = self._wanted if now - self._asked_at <= REQUEST_LIFE else STILL
        if self.latched or wanted == STILL:
            self.velocity, self.holding = STILL, self.latched
            return STILL
        silence, complaint = self.sensors.silence(now)
        if fault := _fault(wanted, status) or (complaint if silence > 1 else None):
            self.velocity, self.holding = STILL, fault
            self._warn(fault, now)
            return STILL
        # Slowing when a reading is overdue leaves less to shed if the device has indeed gone.
        pace = min(_P.on_time / self.period, 0.5 if silence > _P.overdue else 1.0)
        ramped = self._ramp(self._limit(wanted, pace), seconds)
        self.velocity, self.holding = self._protect(ramped, status, now)
        if not self.holding:
            self._reported = None
        return self.velocity

    def surroundings(self, now: float) -> Surroundings:
        sensors = self.sensors
        return Surroundings(self.velocity, self.period, sensors.track.at(now), sensors.rows)

    def free_distance(self, twist: Twist, now: float) -> float:
        """How far the robot may go along this velocity's arc before it has to be at rest."""
        pose, rows = self.sensors.track.at(now), self.sensors.rows
        if pose is None or not twist.v or not len(rows):
            return math.inf
        safety = self._config.safety
        yaw = pose.yaw if twist.v > 0 else pose.yaw + math.pi
        radius = self._config.footprint.circumscribed + safety.margin
        curvature = twist.w / max(abs(twist.v), 1e-6)
        return _points.free_distance(rows, pose.x, pose.y, yaw, curvature, radius) - safety.stop_gap

    def _time_tick(self, now: float) -> float:
        seconds = self.sensors.tick(now)
        seconds = min(max(seconds, 0.0), 1.0) if math.isfinite(seconds) else TICK
        self.period = max(seconds, TICK, self.period * math.exp(-seconds / _P.late_tick_memory))
        return seconds

    def _limit(self, twist: Twist, pace: float) -> Twist:
        """The same arc, within the speed limits."""
        robot = self._config.robot
        excess = max(abs(twist.v) / robot.max_speed, abs(twist.w) / robot.max_turn_rate) / pace
        return Twist(twist.v / excess, twist.w / excess) if excess > 1 else twist

    def _ramp(self, twist: Twist, seconds: float) -> Twist:
        robot, (v, w) = self._config.robot, self.velocity
        seconds = min(seconds, _P.on_time)
        gain = robot.max_acceleration * seconds
        loss = max(gain, self._config.safety.braking * seconds)
        lowest = max(v - loss, min(v, 0.0) - gain)
        highest = min(v + loss, max(v, 0.0) + gain)
        swing = robot.max_turn_acceleration * seconds
        return Twist(min(max(twist.v, lowest), highest), min(max(twist.w, w - swing), w + swing))

    def _protect(self, twist: Twist, status: BaseStatus, now: float) -> tuple[Twist, str | None]:
        """A disc can always turn on the spot, except where a wheel might go over an edge."""
        if status.cliff:
            if twist.v * self._cliff_side >= 0:
                return STILL, "A cliff sensor sees a drop; the robot may only move away from it."
            twist = Twist(twist.v, 0.0)
        if not twist.v:
            return twist, None
        spin, blind = Twist(0.0, twist.w), self.sensors.blind
        if status.bumper and twist.v > 0:
            return spin, "The bumper is pressed."
        if blind and twist.v > 0:
            return spin, "The range sensor sees nothing: it is covered or too close to something."
        allowed = self._speed_to_stop_in(self.free_distance(twist, now), now)
        if allowed < _P.creep:
            return spin, f"An obstacle is {'ahead' if twist.v > 0 else 'behind'}."
        if blind or status.cliff:
            allowed = min(allowed, _P.cautious_speed)
        share = min(allowed / abs(twist.v), 1.0)
        return Twist(twist.v * share, twist.w * share), None

    def _speed_to_stop_in(self, distance: float, now: float) -> float:
        """Solves distance = v * delay + v² / (2 * braking)."""
        safety = self._config.safety
        delay = safety.latency + self.period + self.sensors.age(now)
        braking = safety.braking
        return braking * (math.sqrt(delay**2 + 2 * max(distance, 0.0) / braking) - delay)

    def _on_status(self, status: BaseStatus) -> None:
        if status.cliff and not self.sensors.status.cliff:
            self._cliff_side = -1 if self.velocity.v < 0 else 1
        if status.bumper or status.cliff or status.wheel_drop:
            self._alarm = status  # Heeded at the next tick, even if it is over by then.
        self.sensors.status = status

    def _check_wheels(self, odometry: Odometry) -> None:
        if fault := self._wheels.fault(self.velocity, odometry.twist, odometry.stamp):
            self.latch(fault)

    def _warn(self, fault: str, now: float) -> None:
        if fault != self._reported and self._reports.take(now):
            self._reported = fault
            self._report("hold", fault, "warning")


def _fault(wanted: Twist, status: BaseStatus) -> str | None:
    if not (math.isfinite(wanted.v) and math.isfinite(wanted.w)):
        return "The requested velocity is not a finite number."
    return "A wheel has dropped: the robot is lifted or on an edge." if status.wheel_drop else None
