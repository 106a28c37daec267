"""Odometry: distance from the wheels, and heading from a gyro whenever one is working."""

import math
from collections import deque
from typing import NamedTuple

from ..._common.geometry import Pose, Twist, wrap
from ...drivers._readings import Odometry
from .gyro import Gyro


class OdometerParams(NamedTuple):
    """Tuning of ``Odometer`` and its wheels.

    The values were chosen by judgement, and are checked by `make bench-drivers` on emulated bases.
    """

    speed_window: float = 0.08
    """Speed is taken over at least this long (s), to smooth out whole counts."""
    deadband: float = 0.0005
    """A wheel that stays within this (m) is standing."""
    settling_time: float = 0.3
    """Seconds for which both wheels must stand before the robot counts as still."""
    max_drift: float = 0.1
    """A gyro that reads more (rad/s) while the wheels stand is being turned, and is not
    drifting."""
    max_turn_rate: float = 20
    """No robot spins faster (rad/s): such a step is a gyro that has restarted."""
    max_gap: float = 0.25
    """Across a longer gap in odometry (s) the gyro is not used. After twice this, speed starts
    afresh."""
    max_speedup: float = 1.5
    """Steps across a reconnection are believed up to this multiple of the last speed."""
    max_off_arc: float = 0.2
    """They may leave the last arc by this share of their length."""


_P = OdometerParams()


class Wheel:
    """One wheel's travel (m) and speed (m/s), from a counter that may restart."""

    def __init__(self) -> None:
        self.travel = self.speed = 0.0
        self.stamp = self.moved = -math.inf
        self.missed: float | None = None
        """The step that its counter made while the device was closed, until that is judged."""
        self._count: float | None = None
        self._rest = 0.0
        self._opening = 0
        self._history: deque[tuple[float, float]] = deque(maxlen=64)

    def add(self, stamp: float, count: float, opening: int = 0) -> None:
        """``opening`` changes when the device has been opened again."""
        if not math.isfinite(count) or stamp <= self.stamp:
            return
        step = 0.0 if self._count is None else count - self._count
        if opening != self._opening and self._count is not None:
            self.missed, step = step + (self.missed or 0.0), 0.0
        self._count, self._opening, self.stamp = count, opening, stamp
        self.travel += step
        if abs(self.travel - self._rest) > _P.deadband:
            self._rest, self.moved = self.travel, stamp
        history = self._history
        if history and stamp > history[-1][0] + 2 * _P.max_gap:
            history.clear()
        history.append((stamp, self.travel))
        while len(history) > 2 and history[1][0] <= stamp - _P.speed_window:
            history.popleft()
        then, before = history[0]
        self.speed = (self.travel - before) / (stamp - then) if stamp > then else 0.0

    def at(self, stamp: float) -> float:
        """The travel, extrapolated to that time."""
        return self.travel + self.speed * (stamp - self.stamp)


class Odometer:
    """Differential-drive odometry. ``track`` is the distance between the wheels (m)."""

    def __init__(self, track: float, gyro: Gyro | None) -> None:
        self.left, self.right = Wheel(), Wheel()
        self.latest: Odometry | None = None
        self.base_heading: float | None = None
        """From a gyro in the base, measured together with the wheels."""
        self._track, self._gyro = track, gyro
        self._travel = (0.0, 0.0)
        self._headings: tuple[float | None, float | None] = (None, None)

    def is_still(self, now: float) -> bool:
        return now > max(self.left.moved, self.right.moved) + _P.settling_time

    def update(self) -> Odometry | None:
        """None unless both wheels have new counts.

        The twist is the wheels' alone, so that it shows an encoder that is wired backwards.
        """
        left, right, before = self.left, self.right, self.latest
        stamp = min(left.stamp, right.stamp)
        if stamp <= (before.stamp if before else -math.inf):
            return None
        travel = (left.at(stamp), right.at(stamp))
        headings = (self._gyro.heading(stamp) if self._gyro else None, self.base_heading)
        pose = Pose()
        if before:
            on_left, on_right = travel[0] - self._travel[0], travel[1] - self._travel[1]
            if left.missed is not None or right.missed is not None:
                steps = (on_left + (left.missed or 0.0), on_right + (right.missed or 0.0))
                on_left, on_right = steps if self._on_arc(steps, before, stamp) else (0.0, 0.0)
            turn = self._gyro_turn(headings, stamp, stamp - before.stamp)
            if turn is None:
                turn = (on_right - on_left) / self._track
            pose = before.pose.advance((on_left + on_right) / 2, turn)
        self._travel, self._headings = travel, headings
        left.missed = right.missed = None
        twist = Twist((left.speed + right.speed) / 2, (right.speed - left.speed) / self._track)
        self.latest = Odometry(stamp, pose, twist)
        return self.latest

    def _on_arc(self, steps: tuple[float, float], before: Odometry, stamp: float) -> bool:
        """Whether the wheels' steps across a reconnection continue the arc that the robot was on.

        Those of a device that was reset do not. Nor do those of two devices, if one of them lost
        count: believing the other alone would swing the heading round.
        """
        v, turn = before.twist.v, before.twist.w * self._track / 2
        if not (v or turn):
            return False
        left, right = v - turn, v + turn
        seconds = (steps[0] * left + steps[1] * right) / (left * left + right * right)
        aside = math.dist(steps, (left * seconds, right * seconds))
        in_time = 0 <= seconds <= _P.max_speedup * (stamp - before.stamp)
        return in_time and aside < _P.max_off_arc * math.hypot(*steps)

    def _gyro_turn(
        self, headings: tuple[float | None, float | None], stamp: float, elapsed: float
    ) -> float | None:
        if elapsed > _P.max_gap:
            return None
        for before, after in zip(self._headings, headings, strict=True):
            if before is not None and after is not None:
                turn = wrap(after - before)
                drifting = self.is_still(stamp) and abs(turn) < _P.max_drift * elapsed
                return None if drifting or abs(turn) > _P.max_turn_rate * elapsed else turn
        return None
