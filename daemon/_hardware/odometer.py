"""Odometry: distance from the wheels, and heading from a gyro whenever one is working."""

from __future__ import annotations

import math
from collections import deque

from ..._common.geometry import Pose, Twist, wrap
from ...drivers._readings import Odometry
from .gyro import Gyro

_SPEED_OVER = 0.08
"""Speed is taken over at least this long (s), to smooth out whole counts."""
_JITTER = 0.0005
"""A wheel that stays within this (m) is standing."""
_SETTLING = 0.3
_HANDLED = 0.1
"""A gyro that reads more (rad/s) while the wheels stand is being turned, and is not drifting."""
_GAP = 0.25


class Wheel:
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
        if abs(self.travel - self._rest) > _JITTER:
            self._rest, self.moved = self.travel, stamp
        history = self._history
        if history and stamp > history[-1][0] + 2 * _GAP:
            history.clear()
        history.append((stamp, self.travel))
        while len(history) > 2 and history[1][0] <= stamp - _SPEED_OVER:
            history.popleft()
        then, before = history[0]
        self.speed = (self.travel - before) / (stamp - then) if stamp > then else 0.0

    def at(self, stamp: float) -> float:
        return self.travel + self.speed * (stamp - self.stamp)


class Odometer:
    def __init__(self, track: float, gyro: Gyro | None) -> None:
        self.left, self.right = Wheel(), Wheel()
        self.latest: Odometry | None = None
        self.base_heading: float | None = None
        """From a gyro in the base, measured together with the wheels."""
        self._track, self._gyro = track, gyro
        self._travel = (0.0, 0.0)
        self._headings: tuple[float | None, float | None] = (None, None)

    def is_still(self, now: float) -> bool:
        return now > max(self.left.moved, self.right.moved) + _SETTLING

    def update(self) -> Odometry | None:
        """None unless both wheels have news.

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
                on_left, on_right = steps if self._ran_on(steps, before, stamp) else (0.0, 0.0)
            turn = self._gyro_turn(headings, stamp, stamp - before.stamp)
            if turn is None:
                turn = (on_right - on_left) / self._track
            pose = before.pose.advance((on_left + on_right) / 2, turn)
        self._travel, self._headings = travel, headings
        left.missed = right.missed = None
        twist = Twist((left.speed + right.speed) / 2, (right.speed - left.speed) / self._track)
        self.latest = Odometry(stamp, pose, twist)
        return self.latest

    def _ran_on(self, steps: tuple[float, float], before: Odometry, stamp: float) -> bool:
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
        return 0 <= seconds <= 1.5 * (stamp - before.stamp) and aside < 0.2 * math.hypot(*steps)

    def _gyro_turn(
        self, headings: tuple[float | None, float | None], stamp: float, elapsed: float
    ) -> float | None:
        if elapsed > _GAP:
            return None
        for before, after in zip(self._headings, headings, strict=True):
            if before is not None and after is not None:
                turn = wrap(after - before)
                drifting = self.is_still(stamp) and abs(turn) < _HANDLED * elapsed
                # No robot spins at 20 rad/s: that is a gyro starting afresh.
                return None if drifting or abs(turn) > 20 * elapsed else turn
        return None
